"""A simplified likelihood as a pyhf workspace.

A symmetric histosys is linear, so one for each column of a square root of the covariance gives
exactly the multivariate Gaussian.
"""

from dataclasses import dataclass

import numpy as np

from pclimits._input.common.binned import Floats
from pclimits._input.common.notes import Notes
from pclimits._input.formats.conversion import Conversion
from pclimits._input.formats.simplified.matrix import as_correlation, completed, shifts_of
from pclimits._input.size_limits import CELLS
from pclimits._support.wording import count

CHANNEL = "regions"
# The Gaussian has no bounds, and pyhf's default of 5 would be one.
_REACH = 100.0
_LARGEST = 1e60


@dataclass(frozen=True)
class Numbers:
    """A vector or matrix of a simplified likelihood.

    `name` says where they are from. A matrix has NaN where no entry is given.
    """

    name: str
    values: Floats


@dataclass(frozen=True)
class Simplified:
    """Either `covariance`, or `uncertainties` with or without `correlation`."""

    signal: Numbers
    background: Numbers
    data: Numbers
    covariance: Numbers | None = None
    correlation: Numbers | None = None
    uncertainties: Numbers | None = None
    third_moments: Numbers | None = None


def check_size(bins: int, name: str) -> None:
    CELLS.check(2 * bins * bins, name)


def build(model: Simplified, notes: Notes, *, strict: bool) -> Conversion:
    _check(model, notes)
    background = model.background.values
    shifts = _shifts(model, notes)
    if model.third_moments is not None:
        _note_skewness(model.third_moments.values, np.linalg.norm(shifts, axis=1), notes)
    columns = [column for column in shifts.T if column.any()]
    names = [f"theta_{n + 1:0{len(str(len(columns)))}}" for n in range(len(columns))]
    histosys = [
        {
            "name": name,
            "type": "histosys",
            "data": {"hi_data": (background + d).tolist(), "lo_data": (background - d).tolist()},
        }
        for name, d in zip(names, columns, strict=True)
    ]
    strength = {"name": "mu", "type": "normfactor", "data": None}
    samples = [
        {"name": "signal", "data": model.signal.values.tolist(), "modifiers": [strength]},
        {"name": "background", "data": background.tolist(), "modifiers": histosys},
    ]
    settings = [{"name": name, "bounds": [[-_REACH, _REACH]]} for name in names]
    workspace = {
        "channels": [{"name": CHANNEL, "samples": samples}],
        "observations": [{"name": CHANNEL, "data": model.data.values.tolist()}],
        "measurements": [{"name": "simplified", "config": {"poi": "mu", "parameters": settings}}],
        "version": "1.0.0",
    }
    return Conversion(workspace, notices=notes.notices(strict=strict))


def _check(model: Simplified, notes: Notes) -> None:
    bins = len(model.data.values)
    check_size(bins, notes.name)
    for key, numbers in vars(model).items():
        if numbers is None:
            continue
        values = numbers.values
        if len(values) != bins:
            raise notes.refusal(
                f"{numbers.name} has {count(len(values), 'bin')}, but {model.data.name} has "
                f"{bins}. Give the same bins in both, with no row of totals."
            )
        least = 0 if key in ("background", "data", "uncertainties") else -_LARGEST
        for index in np.argwhere((values < least) | (values > _LARGEST))[:1]:
            raise notes.refusal(
                f"{numbers.name} has {values[tuple(index)]:g} in bin {index[0] + 1} (counting "
                f"from 1), which is {'too large' if values[tuple(index)] > 0 else 'negative'}. "
                "Correct it."
            )


def _shifts(model: Simplified, notes: Notes) -> Floats:
    if (covariance := model.covariance) is not None:
        matrix = completed(covariance.values, covariance.name, notes)
        if len(matrix) > 1 and set(np.diag(matrix).round(6)) in ({1}, {100}):
            notes.noted(
                f"The diagonal of {covariance.name} is {matrix[0, 0]:g} throughout. If it holds "
                "correlations, the limit is wrong: give it as those, with the uncertainties."
            )
        return shifts_of(matrix, covariance.name, notes)
    assert model.uncertainties is not None
    widths = model.uncertainties.values
    if (correlation := model.correlation) is None:
        return np.diag(widths)
    name = correlation.name
    matrix = as_correlation(completed(correlation.values, name, notes), name, notes)
    return widths[:, None] * shifts_of(matrix, name, notes)


def _note_skewness(moments: Floats, widths: Floats, notes: Notes) -> None:
    skewness = np.divide(abs(moments), widths**3, out=np.zeros_like(widths), where=widths**3 > 0)
    if skewness.any():
        notes.approximated(
            "pyhf has no form for third moments, so they are left out and the background is "
            f"Gaussian. The skewness is up to {skewness.max():.2g}, in bin {skewness.argmax() + 1} "
            "(counting from 1). In published examples, leaving them out raises the observed "
            "limit by 5% to 12%, and moves the expected one by up to 5%."
        )
