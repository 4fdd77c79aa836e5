"""A pool of weighted toys, each with its profile likelihood at a few values of mu."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pclimits._inference.ensembles import MOST_NUMBERS, each_toy
from pclimits._inference.experiments import Experiments
from pclimits._inference.mixture import Mixture
from pclimits._likelihood.protocol import Fits, Floats, Profiler, Search, apart


@dataclass(frozen=True)
class ToyPool:
    """An `Ensemble`. `guides` are the fits to the data at the `knots`, which rise in mu.

    A row is a toy's least deviance and best mu, its deviance at each knot, and the slopes there.
    """

    key: str
    mixture: Mixture
    knots: Floats
    guides: Floats
    negative: bool

    def compute(self, profiler: Profiler, toys: range) -> Floats:
        return self.rows_of(profiler, toys, self.mixture.draw(toys))

    def rows_of(self, profiler: Profiler, toys: range, data: Floats) -> Floats:
        # A toy of counts can repeat, and its fits must not depend on which member drew it.
        starts = self.guides[[0] * len(toys)] if profiler.discrete else self.mixture.starts(toys)

        def fit(rows: Floats, search: Search) -> Floats:
            return self.fit(profiler, rows[:, : data.shape[1]], rows[:, data.shape[1] :], search)

        return each_toy(profiler, np.hstack([data, starts]), fit)

    def fit(self, profiler: Profiler, data: Floats, start: Floats, search: Search) -> Floats:
        rows, along = np.arange(len(data)), self._follow(profiler, data, start, search)
        deviance = np.array([fits.deviance for fits in along])
        lowest = np.argmin(np.nan_to_num(deviance, nan=np.inf), axis=0)
        pars = np.array([fits.pars for fits in along])[lowest, rows]
        first = pars if self.knots[0] == 0 else start
        toys = Experiments(profiler, data, first, search, negative=self.negative)
        toys.ratio(rows, Fits(pars, deviance[lowest, rows], np.zeros(rows.size)))
        slopes = np.nan_to_num([fits.slope for fits in along])
        return np.column_stack([toys.best.deviance, toys.mu_hat, *deviance, *slopes])

    def _follow(
        self, profiler: Profiler, data: Floats, start: Floats, search: Search
    ) -> list[Fits]:
        """Each fit starts from the last, moved as the fit to the data moves between the knots."""
        jumps = apart(profiler, self.guides[:-1], self.guides[1:], widths=0.8)
        along = [profiler.conditional_fit(data, np.full(len(data), self.knots[0]), start, search)]
        for index, knot in enumerate(self.knots[1:]):
            mu, last = np.full(len(data), knot), along[-1].pars
            step = self.guides[index + 1] - self.guides[index]
            fits = profiler.conditional_fit(data, mu, last + step, search)
            if jumps[index]:  # the data change minimum here, which a toy may or may not do
                stayed = profiler.conditional_fit(data, mu, last, search)
                better = ~(fits.deviance <= stayed.deviance) & ~np.isnan(stayed.deviance)
                fits.overwrite(np.flatnonzero(better), stayed, better)
            along.append(fits)
        return along

    def statistics(self, rows: Floats, mu: Floats, test_stat: str) -> Floats:
        """As `ensembles.statistic`, with a row a toy and a column for each `mu`."""
        best, mu_hat = rows[:, :1], rows[:, 1:2]
        deviance, slopes = np.hsplit(rows[:, 2:], 2)
        right = np.minimum(np.searchsorted(self.knots, mu), self.knots.size - 1)
        left = np.maximum(right - 1, 0)
        width = self.knots[right] - self.knots[left]
        t = np.divide(mu - self.knots[left], width, out=np.ones(mu.size), where=width > 0)
        before, after = deviance[:, left], deviance[:, right]
        # The cubic with the right values and slopes at both knots, kept within what is possible.
        cubic = before + (after - before) * t * t * (3 - 2 * t)
        cubic += width * t * (1 - t) * (slopes[:, left] * (1 - t) - slopes[:, right] * t)
        around_best = (self.knots[left] < mu_hat) & (mu_hat < self.knots[right])
        floor = np.where(around_best, best, np.minimum(before, after))
        profile = np.clip(cubic, floor, np.maximum(np.maximum(before, after), floor))
        if test_stat == "lep":
            return np.asarray(profile - deviance[:, :1])
        return np.asarray(np.copysign(np.maximum(profile - best, 0.0), mu - mu_hat))

    def weights(self, toys: int, means: Floats) -> tuple[Floats, Floats]:
        """`Mixture.weights` of the first so many toys, which are drawn again, a few at a time."""
        size = max(MOST_NUMBERS // means.shape[1], 1)
        parts = [
            self.mixture.weights(self.mixture.draw(range(first, min(first + size, toys))), means)
            for first in range(0, toys, size)
        ]
        targets, members = zip(*parts, strict=True)
        return np.hstack(targets), np.hstack(members)


def pool_key(purpose: str, knots: Sequence[float], *details: object) -> str:
    return " ".join([purpose, "at", *(f"{knot:.6g}" for knot in knots), *map(str, details)])
