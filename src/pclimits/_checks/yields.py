"""Errors and warnings that follow from the signal and background expected in each bin."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import SupportsIndex

import numpy as np
from numpy.typing import NDArray

from pclimits._checks.places import place, some
from pclimits._errors import InputError, Notice

Array = NDArray[np.float64]

# Asymptotics are doubted when the purest bins, which give this share of the sensitivity,
# expect fewer background events than this between them.
_SHARE = 0.8
_FEW_EVENTS = 5.0
# The Asimov test statistic at the median CLs limit and at its +2 sigma band, for 95% CL.
_Q_MEDIAN = 1.96**2
_Q_WEAKEST = 3.66**2


@dataclass(frozen=True)
class Yields:
    """Per bin, in pyhf's order, before any fit: the yield at mu = 0, and what mu = 1 adds."""

    bins: list[tuple[str, int]]
    signal: Array
    background: Array
    variance: Array

    def where(self, index: SupportsIndex) -> str:
        channel, number = self.bins[index]
        return place(channel, index=number)


@dataclass(frozen=True)
class FreeFactor:
    """Where a free normfactor acts, by sample and bin, and its bounds relative to its start."""

    mask: NDArray[np.bool_]
    least: float
    most: float


def check_yields(yields: Yields, poi: str) -> None:
    signal, background = yields.signal, yields.background
    for index in np.flatnonzero(~np.isfinite(signal + background)):
        raise InputError(
            f"{yields.where(index)}: the expected yield is not finite at the starting values, "
            f"with {poi!r} at 0 or 1. Check the modifiers on this bin, and the starting values."
        )
    for index in np.flatnonzero(background < 0):
        raise InputError(
            f"{yields.where(index)}: the total background is {background[index]:.4g}, and a "
            "Poisson mean cannot be negative. Merge the bin with a neighbour, or correct the "
            "samples with negative yields."
        )
    if not signal.any():
        raise InputError(
            f"there is no signal: the parameter of interest {poi!r} changes the yield of no bin, "
            "so no limit can be set. Check the yields of the signal sample, any factor on it that "
            "is fixed at 0, and the choice of --signal and --poi."
        )
    for index in np.flatnonzero((background == 0) & (signal < 0)):
        raise InputError(
            f"{yields.where(index)}: the signal is {signal[index]:.4g} and there is no "
            "background, so the expected yield is negative for every signal strength. Merge the "
            "bin with a neighbour, or set its signal to 0."
        )


def check_counts(yields: Yields, counts: Array) -> None:
    for index in np.flatnonzero(~(np.isfinite(counts) & (counts >= 0))):
        raise InputError(
            f"{yields.where(index)}: the observed count is {counts[index]:.4g}. Give the number "
            "of events, with no background subtracted; for a blind limit use --expected apriori."
        )
    for index in np.flatnonzero((counts > 0) & (yields.background == 0) & (yields.signal == 0)):
        raise InputError(
            f"{yields.where(index)}: the observed count is {counts[index]:.4g}, but no sample "
            "predicts any event there, so the likelihood is zero. Give the bin a background "
            "estimate, or merge it with a neighbour."
        )


def yield_notices(yields: Yields, poi: str) -> Iterator[Notice]:
    signal, background = yields.signal, yields.background
    if (bare := np.flatnonzero((background == 0) & (signal > 0))).size:
        remedy = (
            "Give such bins a background estimate with its uncertainty, or merge them."
            if background.any()
            else f"No bin has any background: check that {poi!r} scales the signal alone."
        )
        yield Notice(
            "signal-only-bin",
            f"Signal but no background is expected in {some([yields.where(i) for i in bare])}. "
            f"One event there rules out the background alone, and weakens the limit. {remedy}",
        )
    if (negative := np.flatnonzero(signal < 0)).size:
        ends = background[negative] / -signal[negative]
        if not (signal > 0).any() or _sensitivity(yields, ends.min()).sum() < _Q_WEAKEST:
            yield Notice(
                "negative-signal",
                f"The signal is negative in {yields.where(negative[ends.argmin()])}, where the "
                f"expected yield reaches zero at {poi} = {ends.min():.3g}: that is within the "
                "range of the limits, which it may decide. If it comes from negative event "
                "weights, merge the bin with a neighbour or set its signal to 0.",
            )


def _sensitivity(yields: Yields, mu: float) -> Array:
    """Each bin's part of the Asimov statistic, diluted by the uncertainty of its background."""
    signal = mu * np.maximum(yields.signal, 0)
    background = np.maximum(yields.background, 1e-12)
    ratio = signal / background
    # The difference cancels for a small ratio, where its series takes over.
    poisson = background * np.where(ratio < 1e-4, ratio**2, 2 * (ratio - np.log1p(ratio)))
    parts: Array = poisson * (background + signal) / (background + signal + yields.variance)
    return parts


def normalised(
    yields: Yields, by_sample: Array, factors: Sequence[FreeFactor], counts: Array
) -> Yields:
    """`yields`, with the free background factors roughly fitted to the counts.

    Control regions can move a background far from the size that the file gives it.
    """
    rates = by_sample.copy()
    scales = [1.0] * len(factors)
    for _ in range(5):
        for index, factor in enumerate(factors):
            own, total = (rates * factor.mask).sum(axis=0), rates.sum(axis=0)
            if (own < 0).any() or not own.any():
                continue
            share = np.divide(own, total, out=np.zeros_like(own), where=total > 0)
            wanted = scales[index] * (counts @ share) / own.sum()
            scale = min(max(wanted, factor.least, 1e-6), factor.most)
            rates[factor.mask] *= scale / scales[index]
            scales[index] = scale
    before = by_sample.sum(axis=0)
    ratio = np.divide(rates.sum(axis=0), before, out=np.ones_like(before), where=before > 0)
    return replace(
        yields, background=yields.background * ratio, variance=yields.variance * ratio**2
    )


def low_counts(yields: Yields) -> Iterator[Notice]:
    if not (yields.signal > 0).any():
        return
    mu = 1 / yields.signal.max()
    # The statistic grows as mu to a power from 1 to 3, so this settles in a few steps.
    for _ in range(12):
        parts = _sensitivity(yields, mu)
        mu *= np.sqrt(_Q_MEDIAN / parts.sum())
    order = np.argsort(-parts / np.maximum(yields.background, 1e-12), kind="stable")
    needed = order[: np.searchsorted(np.cumsum(parts[order]), _SHARE * parts.sum()) + 1]
    events = yields.background[needed].sum()
    if events < _FEW_EVENTS:
        yield Notice(
            "low-counts",
            f"Most of the sensitivity comes from {some([yields.where(i) for i in needed])}, with "
            f"an expected background of only {events:.2g}. The asymptotic formulae can be far "
            "off, most of all for mu_min. Use --power toys, or --calculator toys.",
        )
