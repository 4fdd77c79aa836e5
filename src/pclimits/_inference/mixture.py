"""Toys from a mixture of distributions, weighted to stand for any one of them or any nearby.

A toy's weight for a distribution is its probability there, over its probability in the mixture.
So one toy serves the background and every mu, rare tails can be sampled on purpose, and errors
that two tails share cancel in their ratio. No weight can exceed one over a member's share.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pclimits._likelihood.protocol import Flags, Floats, Indices
from pclimits._likelihood.sampling import sample

_TINY = 1e-300
_MOST_TILT = 30.0


@dataclass(frozen=True)
class Member:
    mean: Floats  # of the main and the auxiliary data
    start: Floats  # for the fits to its toys
    shares: int = 1


class Mixture:
    """The members take turns, by their shares. `sigma` is zero for the data that are counts."""

    def __init__(self, members: Sequence[Member], sigma: Floats, seed: int, stream: int) -> None:
        self._sigma, self._seed, self._stream = sigma, seed, stream
        self._means = np.array([member.mean for member in members])
        self._starts = np.array([member.start for member in members])
        shares = np.array([member.shares for member in members])
        self._turns, self._shares = np.repeat(np.arange(shares.size), shares), shares / shares.sum()

    def whole_turns(self, toys: float) -> int:
        """The least number, from `toys` on, that gives each member its exact share."""
        return int(-(-toys // self._turns.size) * self._turns.size)

    def members_of(self, toys: range) -> Indices:
        return self._turns[np.arange(toys.start, toys.stop) % self._turns.size]

    def draw(self, toys: range) -> Floats:
        means = self._means[self.members_of(toys)]
        return sample(means, self._sigma, self._seed, self._stream, toys)

    def drawn_at(self, mean: Floats, toys: int) -> Flags:
        """Which of the first so many toys come from a member with this mean."""
        return np.asarray((self._means == mean).all(axis=1)[self.members_of(range(toys))])

    def starts(self, toys: range) -> Floats:
        return self._starts[self.members_of(toys)]

    def weights(self, data: Floats, means: Floats) -> tuple[Floats, Floats]:
        """Of each toy (a column), for each of `means`; and the same for the members."""
        logs = self._log_probabilities(data, np.vstack([means, self._means]))
        mixed = special.logsumexp(logs[len(means) :], axis=0, b=self._shares[:, None])
        weights = np.exp(logs - mixed)
        return weights[: len(means)], weights[len(means) :]

    def _log_probabilities(self, data: Floats, means: Floats) -> Floats:
        """Relative to those of the first member, which keeps large counts from cancelling."""
        gaussian, first = self._sigma > 0, self._means[0]
        variance = np.where(gaussian, self._sigma, 1.0) ** 2
        counts = np.log(np.maximum(means, _TINY) / np.maximum(first, _TINY))
        slopes = np.where(gaussian, (means - first) / variance, counts)
        offsets = np.where(gaussian, slopes * (means + first) / 2, means - first).sum(axis=1)
        # einsum stays out of BLAS, whose sums depend on its number of threads.
        return np.asarray(np.einsum("md,td->mt", slopes, data) - offsets[:, None])


def uncovered(means: Floats, members: Floats, sigma: Floats) -> list[int]:
    """Which of `means` must join the members, so that each has one within a standard deviation.

    The variance of the weights grows exponentially with the square of that distance.
    """
    joining: list[int] = []
    for index, mean in enumerate(means):
        others = np.vstack([members, means[joining]])
        variance = np.where(sigma > 0, sigma**2, np.maximum((mean + others) / 2, _TINY))
        if ((others - mean) ** 2 / variance).sum(axis=1).min() > 1:
            joining.append(index)
    return joining


def tilted(mean: Floats, away_from: Floats, amount: float, sigma: Floats) -> Floats:
    """`amount` times as far beyond `mean` as `away_from` lies before it; for counts, in ratio."""
    ratio = np.divide(mean, away_from, out=np.ones(mean.size), where=(sigma == 0) & (away_from > 0))
    return np.where(sigma > 0, mean + amount * (mean - away_from), mean * ratio**amount)


def tilt_to(data: Floats, mean: Floats, away_from: Floats, sigma: Floats) -> float:
    """The amount of `tilted` that makes `data` likeliest, to a tenth."""
    amounts = np.arange(0, _MOST_TILT, 0.1)
    means = np.array([tilted(mean, away_from, amount, sigma) for amount in amounts])
    gaussian = -0.5 * ((data - means) / np.where(sigma > 0, sigma, 1.0)) ** 2
    terms = np.where(sigma > 0, gaussian, special.xlogy(data, np.maximum(means, _TINY)) - means)
    return float(amounts[np.argmax(terms.sum(axis=1))])


def calibrated(counts: Floats, member_weights: Floats) -> Floats:
    """Adjust how often each toy counts, so that every member's weights add up as they must.

    This is the regression estimator of Owen and Zhou, JASA 95 (2000) 135.
    """
    total = counts.sum()
    means = np.einsum("mt,t->m", member_weights, counts) / total
    centred = member_weights - means[:, None]
    covariance = np.einsum("mt,nt->mn", centred * counts, centred) / total
    # The members' weights are linearly dependent, and close members nearly so.
    ridge = 1e-4 * np.eye(means.size)
    slopes = np.linalg.solve(covariance + ridge, 1 - means)
    return np.asarray(counts * np.maximum(1 + np.einsum("m,mt->t", slopes, centred), 0.0))
