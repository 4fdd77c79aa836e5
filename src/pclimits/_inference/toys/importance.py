"""Importance sampling: toys are drawn where a tail begins, and weighted to stand for a hypothesis.

Toys come from several *proposal* distributions. A toy's weight for a hypothesis is its probability
there, over its probability in the mixture of all proposals (Veach and Guibas' balance heuristic).
So one toy serves the background and every nearby mu, and rare tails can be sampled on purpose.
The hypotheses are among the proposals themselves, which bounds every weight.

All data are Poisson or Gaussian, so a distribution is given by its mean, and the logarithm of a
ratio of two is linear in the data.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclimits._inference.ensembles import MOST_NUMBERS, each_toy
from pclimits._inference.experiments import Experiments
from pclimits._inference.profile import Observed
from pclimits._likelihood.protocol import Fits, Floats, Profiler, Search, apart
from pclimits._likelihood.sampling import sample_stratified

_TINY = 1e-300  # stands in for a mean of zero, in a logarithm
_FEWEST_EVENTS = 1e-3  # added to a mean, so that an empty bin does not take over a direction
_MOST_TILT = 8.0  # times what a Gaussian would need; counts can fall no further than to zero
_MOST_EXPONENT = 30.0
_OTHER_MINIMUM = 0.8  # widths by which a parameter moves, between two knots
# The cost of drawing one datum and weighting it, in units of `Fits.work`.
_WORK_A_COUNT, _WORK_A_GAUSSIAN = 1e-6, 1.5e-7
_TILT_TOLERANCE = 2e-3  # weights are exact for any proposal, so it need not be found exactly


class Tilting:
    """The exponential family through `mean`, along which the test statistic rises fastest.

    The statistic is about the log-likelihood ratio of the means `towards` and `away_from`.
    """

    def __init__(self, mean: Floats, towards: Floats, away_from: Floats, sigma: Floats) -> None:
        self.mean, self._sigma, self._gaussian = mean, sigma, sigma > 0
        counts = np.log((np.abs(towards) + _FEWEST_EVENTS) / (np.abs(away_from) + _FEWEST_EVENTS))
        variance = np.where(self._gaussian, sigma, 1.0) ** 2
        self._slopes = np.where(self._gaussian, (towards - away_from) / variance, counts)
        self._spread = float(np.sqrt((self._pulls(mean) ** 2).sum()))

    def _pulls(self, mean: Floats) -> Floats:
        return self._slopes * np.where(self._gaussian, self._sigma, np.sqrt(np.abs(mean)))

    def _tilted(self, amount: float) -> Floats:
        step = amount * self._slopes
        counts = self.mean * np.exp(np.minimum(step, _MOST_EXPONENT))
        return np.where(self._gaussian, self.mean + step * self._sigma**2, counts)

    def _sigmas(self, amount: float) -> float:
        """How far a tilt goes, as the square root of twice its Kullback-Leibler divergence."""
        step = amount * self._slopes
        mean = self._tilted(amount)
        counts = mean * np.minimum(step, _MOST_EXPONENT) - mean + self.mean
        divergence = np.where(self._gaussian, (step * self._sigma) ** 2 / 2, counts).sum()
        return float(np.sqrt(max(2 * divergence, 0.0)))

    def _amount(self, excess: Callable[[float], float], sigmas: float) -> float:
        """Where `excess` rises through zero, given that a Gaussian's would do so at `sigmas`."""
        from scipy.optimize import brentq

        furthest = _MOST_TILT * sigmas / self._spread
        if excess(furthest) <= 0:
            return furthest
        return float(brentq(excess, 0.0, furthest, xtol=_TILT_TOLERANCE * abs(furthest)))

    def proposal(self, sigmas: float) -> tuple[Floats, Floats]:
        """The mean that lies so far towards large statistics, and the direction to stratify."""
        mean = self.mean
        if sigmas and self._spread:
            mean = self._tilted(self._amount(lambda t: self._sigmas(t) - abs(sigmas), sigmas))
        pulls = self._pulls(mean)
        length = np.sqrt((pulls**2).sum())
        return mean, pulls / length if length else pulls

    def sigmas_to(self, data: Floats) -> float:
        """How far towards large statistics the data lie; 0 if they lie the other way."""

        def excess(amount: float) -> float:
            return float(((self._tilted(amount) - data) * self._slopes).sum())

        if not self._spread or excess(0.0) >= 0:
            return 0.0
        return self._sigmas(self._amount(excess, -excess(0.0) / self._spread))


def distance(first: Floats, second: Floats, sigma: Floats) -> Floats:
    """Between means, in standard deviations. The variance of weights grows as exp(distance^2)."""
    variance = np.where(sigma > 0, sigma**2, np.maximum((first + second) / 2, _TINY))
    return np.asarray(np.sqrt(((first - second) ** 2 / variance).sum(axis=-1)))


def drawing_work(sigma: Floats) -> float:
    """The cost of one toy, apart from its fits."""
    return float(np.where(sigma > 0, _WORK_A_GAUSSIAN, _WORK_A_COUNT).sum())


@dataclass(frozen=True, eq=False)
class WeightedToys:
    """The toys of one proposal, each fitted at a few `knots` in mu. It is an `Ensemble`.

    A row is the work of a toy's fits, its least deviance and best mu, its deviance at each knot,
    and the slopes there. `guides` are the fits to the data at the knots, and `start` is what a free
    fit to the proposal's mean would give, roughly.
    """

    mean: Floats
    direction: Floats
    seed: int
    stream: int
    start: Floats
    knots: Floats
    guides: Floats
    negative: bool

    @cached_property
    def key(self) -> str:
        arrays = self.mean, self.direction, self.start, self.guides
        digest = zlib.crc32(b"".join(array.tobytes() for array in arrays))
        return f"weighted {self.stream:x} {digest:x} at {' '.join(map(repr, self.knots.tolist()))}"

    def draw(self, sigma: Floats, toys: range) -> Floats:
        return sample_stratified(self.mean, sigma, self.seed, self.stream, toys, self.direction)

    def compute(self, profiler: Profiler, toys: range) -> Floats:
        profiler = profiler if profiler.discrete else profiler.rough()

        def fit(data: Floats, search: Search) -> Floats:
            rows, along = np.arange(len(data)), self._follow(profiler, data, search)
            deviance = np.array([fits.deviance for fits in along])
            lowest = np.argmin(np.where(np.isnan(deviance), np.inf, deviance), axis=0)
            pars = np.array([fits.pars for fits in along])[lowest, rows]
            start = pars if self.knots[0] == 0 else pars + self.start - self.guides[lowest]
            free = Experiments(profiler, data, start, search, negative=self.negative)
            free.ratio(rows, Fits(pars, deviance[lowest, rows], np.zeros(rows.size)))
            work = sum((fits.work for fits in along), free.best.work + np.zeros(rows.size))
            slopes = np.nan_to_num([fits.slope for fits in along])
            return np.column_stack([work, free.best.deviance, free.mu_hat, *deviance, *slopes])

        return each_toy(profiler, self.draw(profiler.data_sigma, toys), fit)

    def _follow(self, profiler: Profiler, data: Floats, search: Search) -> list[Fits]:
        """Each fit starts from the last, moved as the fit to the data moves between the knots."""
        jumps = apart(profiler, self.guides[:-1], self.guides[1:], widths=_OTHER_MINIMUM)
        start = np.repeat(self.guides[:1], len(data), axis=0)
        along = [profiler.conditional_fit(data, np.full(len(data), self.knots[0]), start, search)]
        for index, knot in enumerate(self.knots[1:]):
            mu, last = np.full(len(data), knot), along[-1].pars
            step = self.guides[index + 1] - self.guides[index]
            fits = profiler.conditional_fit(data, mu, last + step, search)
            if jumps[index]:  # the data change minimum here, which a toy may or may not do
                stayed = profiler.conditional_fit(data, mu, last, search)
                better = ~(fits.deviance <= stayed.deviance) & ~np.isnan(stayed.deviance)
                fits.overwrite(np.flatnonzero(better), stayed, better)
                fits.work[:] += stayed.work
            along.append(fits)
        return along

    def log_ratios(self, sigma: Floats, toys: int, means: Floats) -> Floats:
        """For each of `means`, the log of each toy's probability there over that in the proposal.

        The toys are drawn again, a few at a time, which costs less than keeping them.
        """
        gaussian = sigma > 0
        variance = np.where(gaussian, sigma, 1.0) ** 2
        counts = np.log(np.maximum(means, _TINY) / np.maximum(self.mean, _TINY))
        shifts = means - self.mean
        slopes = np.where(gaussian, shifts / variance, counts)
        offsets = np.where(gaussian, slopes * (means + self.mean) / 2, shifts).sum(axis=1)
        size = max(MOST_NUMBERS // sigma.size, 1)
        batches = (range(first, min(first + size, toys)) for first in range(0, toys, size))
        # einsum stays out of BLAS, whose sums depend on its number of threads.
        parts = [np.einsum("md,td->mt", slopes, self.draw(sigma, batch)) for batch in batches]
        return np.asarray(np.hstack(parts) - offsets[:, None])


def observed_row(observed: Observed, knots: Floats) -> Floats:
    """The data as one row of `WeightedToys` with these knots."""
    rows = np.zeros(knots.size, dtype=np.intp)
    fits = observed.profile.fit(rows, knots, Search.SCREENED)
    observed.ratio(rows, fits)  # which mends the free fit, if one of these beats it
    parts = [0.0], observed.best.deviance, observed.mu_hat, fits.deviance, np.nan_to_num(fits.slope)
    return np.concatenate(parts)[None]


def interpolated_statistic(rows: Floats, knots: Floats, mu: Floats, test_stat: str) -> Floats:
    """The test statistic of weighted toys, interpolated between their knots: by `mu` and toy.

    Between two knots the profile is the cubic with the right values and slopes at both.
    """
    best, mu_hat = rows[:, 1], rows[:, 2]
    deviance, slopes = rows[:, 3 : 3 + knots.size].T, rows[:, 3 + knots.size :].T
    right = np.minimum(np.searchsorted(knots, mu), knots.size - 1)
    left = np.maximum(right - 1, 0)
    low, high, mu = knots[left, None], knots[right, None], mu[:, None]
    t = np.divide(mu - low, high - low, out=np.ones(mu.shape), where=high > low)
    before, after = deviance[left], deviance[right]
    cubic = before + (after - before) * t * t * (3 - 2 * t)
    cubic += (high - low) * t * (1 - t) * (slopes[left] * (1 - t) - slopes[right] * t)
    floor = np.where((low < mu_hat) & (mu_hat < high), best, np.minimum(before, after))
    profile = np.clip(cubic, floor, np.maximum(np.maximum(before, after), floor))
    if test_stat == "lep":
        return np.asarray(profile - deviance[0])
    return np.asarray(np.copysign(np.maximum(profile - best, 0.0), mu - mu_hat))
