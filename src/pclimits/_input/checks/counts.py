"""Whether a limit rests on too few events for the asymptotic formulae.

The test asks how much of the sensitivity is lost without the purest sparse bins. Sensitivity is
the Asimov statistic of a linearised model, which needs no fit and yet knows that a control
region with a free normalisation tells nothing by itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pclimits._errors import Notice
from pclimits._input.checks.uncertainties import Spread
from pclimits._input.checks.yields import Array, Yields, poisson_statistic

# Asymptotics are doubted when bins with fewer background events than this between them
# account for more than this share of the sensitivity.
_FEW_EVENTS = 10.0
_SHARE = 2 / 3
# The Asimov statistic at the median CLs limit, for 95% CL.
_Q_MEDIAN = 1.96**2
# A relative width that leaves a normalisation free.
_FREE_WIDTH = 1e4


@dataclass(frozen=True)
class FreeFactor:
    """Where a free normfactor acts, by sample and bin, and its bounds relative to its start."""

    mask: NDArray[np.bool_]
    least: float
    most: float

    @property
    def width(self) -> float:
        """Bounds count as a constraint only if they are tight."""
        span = self.most - self.least
        return span / 2 if span < 1 else _FREE_WIDTH


@dataclass(frozen=True)
class SparseBins:
    """The bins that a limit rests on, and the few background events that they hold in all."""

    events: float
    where: str


def sparse_bins(
    yields: Yields,
    by_sample: Array,
    spread: Spread,
    factors: Sequence[FreeFactor],
    counts: Array | None,
) -> SparseBins | None:
    """Find the bins with few events on which the limit rests.

    `counts` are NaN in blinded bins. If they are None, the file's normalisations are used.
    """
    rates = by_sample if counts is None else _normalised(by_sample, factors, counts)
    before = by_sample.sum(axis=0)
    ratio = np.divide(rates.sum(axis=0), before, out=np.ones_like(before), where=before > 0)
    background = np.maximum(yields.background * ratio, 1e-12)
    signal = np.maximum(yields.signal, 0)
    if not signal.any() or background.min() >= _FEW_EVENTS:
        return None

    free = [(rates * factor.mask).sum(axis=0) * factor.width for factor in factors]
    shifts = np.column_stack([spread.shifts * ratio[:, None], *free])
    if shifts.shape[1] > shifts.shape[0]:
        shifts = np.linalg.qr(shifts.T)[1].T  # the same covariance, in fewer columns

    def weights(signal: Array) -> Array:
        """Inverse variances, with which a Gaussian bin gives the Poisson bin's statistic."""
        statistic = poisson_statistic(signal, background)
        variance = np.divide(signal**2, statistic, out=background.copy(), where=statistic > 0)
        inverse: Array = 1 / np.maximum(variance + spread.variance * ratio**2, 1e-3)
        return inverse

    signal = signal / signal.max()
    # The statistic grows as the signal to a power of 1 to 2, so this settles in a few steps.
    for _ in range(6):
        signal = signal * np.sqrt(_Q_MEDIAN / _profiled(signal, weights(signal), shifts))

    sparse, events = [], 0.0
    for index in np.argsort(-signal / background, kind="stable"):
        if events + background[index] < _FEW_EVENTS and signal[index] + background[index] > 1e-9:
            sparse.append(index)
            events += background[index]
    kept = weights(signal)
    whole = _profiled(signal, kept, shifts)
    kept[sparse] = 0.0
    if not _profiled(signal, kept, shifts) < (1 - _SHARE) * whole:
        return None
    return SparseBins(events, yields.summary(sparse))


def low_count_notices(sparse: SparseBins | None, *, passed: bool | None = None) -> list[Notice]:
    """The warning for a result from the formulae. `passed` is the check's verdict."""
    if sparse is None or passed:
        return []
    message = (
        f"The limit rests on a background of only {round(sparse.events, 6):.2g} events, in "
        f"{sparse.where}."
    )
    if passed is None:
        message += (
            " The asymptotic formulae can be far off there. --check tests them with toys, and "
            "--calculator auto takes the limits from toys."
        )
    return [Notice("low-counts", message)]


def _profiled(signal: Array, weights: Array, shifts: Array) -> float:
    """The least chi-square that is left when the nuisance parameters imitate the signal."""
    sqrt_weights = np.sqrt(weights)
    design = np.vstack([shifts * sqrt_weights[:, None], np.eye(shifts.shape[1])])
    target = np.concatenate([signal * sqrt_weights, np.zeros(shifts.shape[1])])
    basis = np.linalg.qr(design)[0]
    residuals = target - basis @ (basis.T @ target)
    return max(float(residuals @ residuals), 1e-300)


def _normalised(by_sample: Array, factors: Sequence[FreeFactor], counts: Array) -> Array:
    """Fit the free factors roughly: control regions can move a background far from its nominal."""
    rates = by_sample.copy()
    scales = [1.0] * len(factors)
    visible, counts = ~np.isnan(counts), np.nan_to_num(counts)
    for _ in range(5):
        for index, factor in enumerate(factors):
            own, total = (rates * factor.mask).sum(axis=0) * visible, rates.sum(axis=0)
            if (own < 0).any() or not own.any():
                continue
            share = np.divide(own, total, out=np.zeros_like(own), where=total > 0)
            wanted = scales[index] * (counts @ share) / own.sum()
            scale = min(max(wanted, factor.least, 1e-6), factor.most)
            rates[factor.mask] *= scale / scales[index]
            scales[index] = scale
    return rates
