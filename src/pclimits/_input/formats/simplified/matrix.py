"""From a published matrix, rounded and perhaps half empty, to independent shifts of the bins."""

from decimal import Decimal

import numpy as np

from pclimits._input.common.binned import Floats
from pclimits._input.common.notes import Notes

# The error that rounding is taken to leave in a correlation: at least that of single precision,
# and at most that of a covariance with two or three digits.
_FINEST, _COARSEST = 2e-7, 0.01
# Eigenvalues of a correlation matrix below this are the noise of our own arithmetic.
_NOISE = 1e-11


def completed(matrix: Floats, what: str, notes: Notes) -> Floats:
    """Fill each missing entry, a NaN, from its mirror image. So too a triangle of zeros."""
    above, below = (np.triu(side, 1) for side in (matrix, matrix.T))
    if not np.isnan(matrix).any() and above.any() != below.any():
        notes.noted(f"One triangle of {what} is all zeros, and is taken to mirror the other.")
        return np.where(matrix == 0, matrix.T, matrix)
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    for row, column in np.argwhere(np.isnan(matrix))[:1]:
        raise notes.refusal(
            f"{what} has no entry for {_cell(row, column)}. Give a whole triangle, with the "
            "diagonal, and 0 for bins that are not correlated."
        )
    return matrix


def as_correlation(matrix: Floats, what: str, notes: Notes) -> Floats:
    """Scale a correlation matrix to ones on its diagonal, from fractions or from percent."""
    diagonal = np.diag(matrix)
    unit = 100 if np.allclose(diagonal, 100, rtol=_COARSEST) else 1
    for index in np.flatnonzero(~np.isclose(diagonal, unit, rtol=_COARSEST))[:1]:
        raise notes.refusal(
            f"{what} has {diagonal[index]:g} in {_cell(index, index)}, where a correlation is 1 "
            "or 100%. If it is a covariance, give it as that."
        )
    return (matrix / unit).round(15)


def shifts_of(matrix: Floats, what: str, notes: Notes) -> Floats:
    """L with L Lᵀ = `matrix`. Each column is the shift of the bins for one unit Gaussian."""
    variances = np.diag(matrix)
    for index in np.flatnonzero((variances < 0) | ((variances == 0) & matrix.any(axis=0)))[:1]:
        raise notes.refusal(
            f"{what} has the variance {variances[index]:g} in {_cell(index, index)}. It must be "
            "positive, unless its whole row is 0. Correct it, or give it with more digits."
        )
    # Correlations, so that a small bin counts as much as a large one.
    widths = np.sqrt(variances)
    scale = np.outer(*[np.where(widths > 0, widths, 1.0)] * 2)
    rounding = np.clip(_rounding(matrix) / scale, _FINEST, _COARSEST)
    correlation = matrix / scale
    for row, column in np.argwhere(abs(correlation - correlation.T) > 2.001 * rounding)[:1]:
        raise notes.refusal(
            f"{what} is not symmetric: {_cell(row, column)} has {matrix[row, column]:g}, and its "
            f"mirror image {matrix[column, row]:g}. Correct one, and check that rows and columns "
            "are in the same order."
        )
    correlation = (correlation + correlation.T) / 2
    values, vectors = np.linalg.eigh(correlation)
    if values[0] > _NOISE:
        factor: Floats = widths[:, None] * np.linalg.cholesky(correlation)
        return factor
    # Errors of either sign move an eigenvalue by less than twice the length of a row of them.
    allowed = 2 * np.linalg.norm(rounding, axis=1).max()
    if values[0] < -allowed:
        worst = sorted(np.argsort(-abs(vectors[:, 0]))[:2] + 1)
        raise notes.refusal(
            f"{what} is not positive definite: as correlations it has the eigenvalue "
            f"{values[0]:.2g}, and rounding explains no more than {-allowed:.2g}. Look for a wrong "
            f"entry or sign, first in rows {worst[0]} and {worst[1]}, or give more digits."
        )
    kept = np.flatnonzero(values > _NOISE)[::-1]
    factor = vectors[:, kept] * np.sqrt(values[kept])
    factor /= np.maximum(np.linalg.norm(factor, axis=1, keepdims=True), _NOISE)
    factor[widths == 0] = 0.0
    if values[0] < -_NOISE:
        notes.approximated(
            f"Rounding has left {what} short of positive definite, with the eigenvalue "
            f"{values[0]:.2g} as correlations. It is mended: the variances stay, and no "
            f"correlation moves by more than {abs(factor @ factor.T - correlation).max():.2g}."
        )
    mended: Floats = widths[:, None] * factor
    return mended


def _rounding(matrix: Floats) -> Floats:
    """Half a unit in the last place, for a table with a fixed number of digits or of decimals."""
    numbers = [Decimal(repr(x)).normalize() for x in np.unique(matrix[matrix != 0]).tolist()]
    digits = max((len(number.as_tuple().digits) for number in numbers), default=1)
    last = min((int(number.as_tuple().exponent) for number in numbers), default=0)
    first = np.floor(np.log10(abs(matrix), out=np.full_like(matrix, -np.inf), where=matrix != 0))
    half: Floats = 10.0 ** np.maximum(first - digits + 1, last) / 2
    return half


def _cell(row: int, column: int) -> str:
    return f"row {row + 1}, column {column + 1} (counting from 1)"
