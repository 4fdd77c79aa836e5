"""Adding toys until they answer a question well enough, within a budget."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from pclimits._errors import ComputationError

_Estimate = TypeVar("_Estimate", covariant=True)

SURE = 2.5  # errors between an estimate and a threshold, for a verdict to be clear
_MARGIN = 1.3  # on the toys that an error calls for, since one more round costs more than that
_MOST_GROWTH = 6.0  # in one round: the first toys say only roughly where more are needed


class Budget(NamedTuple):
    """The most that a run may spend: in units of `Fits.work`, and in toys."""

    work: float
    toys: int


class OverBudgetError(ComputationError):
    """Even the fewest toys that could give an answer would exceed the budget."""

    def __str__(self) -> str:
        return "On this model, even a few toys take more work than the budget allows."


class Need(NamedTuple):
    """A number whose error is `shortfall` times what it may be, and the toys that decide it.

    Those are toys near the edge of a tail that has these probabilities with and without signal;
    None says that the background plays no part. Given a range of mu, `share` says how much of the
    variance arises there. A number that is only good to have gets at `most` so many blocks of
    toys from each proposal.
    """

    shortfall: float
    signal_tail: float = 0.5
    background_tail: float | None = None
    name: str = ""
    share: Callable[[float, float], float] = lambda low, high: 1.0
    most: float = np.inf

    @property
    def growth(self) -> float:
        """The factor by which those toys should grow in the next round."""
        return min(_MARGIN * self.shortfall**2, _MOST_GROWTH)


class Sampler(Protocol[_Estimate]):
    def estimate(self) -> _Estimate:
        """What the toys so far say."""

    def add_toys(self, needs: Sequence[Need]) -> bool:
        """False if the budget allows no more."""


_Found = TypeVar("_Found")


def run_until_precise(
    sampler: Sampler[_Found], needs_of: Callable[[_Found], Sequence[Need]]
) -> _Found:
    """Add toys until the estimate meets every need, or until no more can be had."""
    while True:
        estimate = sampler.estimate()
        unmet = [need for need in needs_of(estimate) if need.shortfall > 1]
        if not unmet or not sampler.add_toys(unmet):
            return estimate


def doubt(value: float, error: float, threshold: float) -> float:
    """The shortfall of a verdict: above 1 until `value` is clearly on one side of `threshold`."""
    if not error > 0 or np.inf in (value, threshold):
        return 0.0
    return SURE * error / max(abs(value - threshold), 1e-6 * error)


class PlainSampler(Sampler[_Found]):
    """A `Sampler` of plain ensembles, given a function that reads the first so many toys."""

    def __init__(self, read: Callable[[int], _Found], first: int, most: int) -> None:
        self._read, self._most, self.toys = read, most, min(first, most)

    def estimate(self) -> _Found:
        return self._read(self.toys)

    def add_toys(self, needs: Sequence[Need]) -> bool:
        before = self.toys
        wanted = int(np.ceil(before * max(need.growth for need in needs)))
        self.toys = max(min(wanted, self._most), before)
        return self.toys > before
