"""Errors and warnings that follow from the signal and background expected in each bin."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import SupportsIndex

import numpy as np
from numpy.typing import NDArray

from pclimits._errors import InputError, Notice
from pclimits._input.checks.places import place
from pclimits._support.wording import abbreviate

Array = NDArray[np.float64]

# The Asimov statistic at the +2 sigma band of the CLs limit, for 95% CL.
_Q_WEAKEST = 3.66**2
_MARGIN = 1e3  # factors can raise a floor of 1e-9, but never to anything that counts
_LISTED_BINS = 5
_LISTED_CHANNELS = 3


@dataclass(frozen=True)
class Yields:
    """Per bin, in pyhf's order, before any fit: the yield at mu = 0, and what mu = 1 adds."""

    bins: list[tuple[str, int]]
    signal: Array
    background: Array

    def where(self, index: SupportsIndex) -> str:
        channel, number = self.bins[index]
        return place(channel, index=number)

    def greatest_strength(self) -> float:
        """About the weakest limit of the band, doubled as a margin for the systematics."""
        signal, background = np.maximum(self.signal, 0), np.maximum(self.background, 1e-12)
        if not signal.any():
            signal = abs(self.signal)
        strength = 1 / float(signal.sum())
        while poisson_statistic(strength * signal, background).sum() < _Q_WEAKEST:
            strength *= 1.2
        return 2 * strength

    def summary(self, indices: Iterable[SupportsIndex]) -> str:
        """Many bins in few words."""
        by_channel: dict[str, list[int]] = {}
        for channel, number in sorted(self.bins[index] for index in indices):
            by_channel.setdefault(channel, []).append(number)
        total = sum(map(len, by_channel.values()))
        if len(by_channel) > 1 or total > _LISTED_BINS:
            channels = [repr(name) for name in by_channel]
            if len(channels) > _LISTED_CHANNELS:
                channels[_LISTED_CHANNELS - 1 :] = [f"{len(channels) - _LISTED_CHANNELS + 1} more"]
            noun = "channel" if len(by_channel) == 1 else "channels"
            return f"{total} bins of {noun} {', '.join(channels)}"
        [(channel, numbers)] = by_channel.items()
        noun = "bin" if total == 1 else "bins"
        return f"{place(channel)}, {noun} {', '.join(map(str, numbers))} (counting from 0)"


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


def yield_notices(yields: Yields, poi: str, floors: Array) -> Iterator[Notice]:
    signal, background = yields.signal, yields.background
    if (
        bare := np.flatnonzero((background <= _MARGIN * floors) & (signal > _MARGIN * floors))
    ).size:
        remedy = (
            "Give such bins a background estimate with its uncertainty, or merge them."
            if background.any()
            else f"No bin has any background: check that {poi!r} scales the signal alone."
        )
        yield Notice(
            "signal-only-bin",
            "Signal but no background is expected in "
            f"{abbreviate([yields.where(i) for i in bare])}. One event there rules out the "
            f"background alone, and weakens the limit. {remedy}",
        )
    if (negative := np.flatnonzero(signal < 0)).size:
        ends = background[negative] / -signal[negative]
        parts = poisson_statistic(ends.min() * np.maximum(signal, 0), np.maximum(background, 1e-12))
        # The other bins must exclude that strength well, with a margin for their systematics.
        if parts.sum() < 4 * _Q_WEAKEST:
            yield Notice(
                "negative-signal",
                f"The signal is negative in {yields.where(negative[ends.argmin()])}, where the "
                f"expected yield reaches zero at {poi} = {ends.min():.3g}: that is near the "
                "range of the limits, which it may decide. If it comes from negative event "
                "weights, merge the bin with a neighbour or set its signal to 0.",
            )


def poisson_statistic(signal: Array, background: Array) -> Array:
    """Each bin's part of the Asimov statistic, were its (positive) background known exactly."""
    ratio = signal / background
    # The difference cancels for a small ratio, where its series takes over.
    parts: Array = background * np.where(ratio < 1e-4, ratio**2, 2 * (ratio - np.log1p(ratio)))
    return parts
