"""Data sets with their fits, and the profile likelihood followed along mu."""

from typing import Protocol

import numpy as np

from pclimits._likelihood.protocol import IMPOSSIBLE, Fits, Floats, Indices, Profiler, Search


class Follower(Protocol):
    """Follows profile likelihoods along mu, for several searches at once."""

    def fit(self, which: Indices, mu: Floats, search: Search) -> Fits: ...


class Experiments:
    """One data set a row: the observed one, or a batch of toys, which are treated alike."""

    def __init__(
        self,
        profiler: Profiler,
        data: Floats,
        start: Floats,
        search: Search,
        *,
        negative: bool,
        null: Fits | None = None,
        best: Fits | None = None,
    ) -> None:
        """`null` and `best` are the fits, if they are known already."""
        self._null, self._best = null, best
        self.profiler, self.data, self.search, self.negative = profiler, data, search, negative
        self._start = np.array(np.broadcast_to(start, (len(data), start.shape[-1])))
        self.rows = np.arange(len(data))
        self.revised = np.zeros(len(data), dtype=bool)

    @property
    def null(self) -> Fits:
        """The fits at mu = 0, which are made when first needed."""
        if self._null is None:
            zero = np.zeros(len(self.data))
            self._null = self.profiler.conditional_fit(self.data, zero, self._start, self.search)
        return self._null

    @property
    def best(self) -> Fits:
        """The free fits. They start from those at mu = 0, if these have been made."""
        if self._best is None:
            start, null = self._start, self._null
            if null is not None:
                start = np.where(np.isnan(null.deviance)[:, None], start, null.pars)
            self._best = self.profiler.fit(self.data, start, self.search, negative=self.negative)
            if null is not None:
                self._adopt_as_null(self._best)
        return self._best

    @property
    def mu_hat(self) -> Floats:
        return self.best.pars[:, self.profiler.poi]

    def follow(self, rows: Indices) -> Follower:
        """Follow the profile likelihood along mu, with one search for each of `rows`."""
        return Tracks(self.profiler, self.data, rows, self.best.pars)

    def follow_asimov(self, rows: Indices) -> Follower:
        """Follow the profile of each experiment's own background-only Asimov data."""
        return asimov_tracks(self.profiler, self.null.pars, rows)

    def _adopt_as_null(self, best: Fits) -> None:
        """A free fit that ends at mu = 0 is a second attempt at the fit there."""
        better = (best.pars[:, self.profiler.poi] == 0) & (best.deviance < self.null.deviance)
        self.null.overwrite(self.rows[better], best, better)

    def ratio(self, rows: Indices, fits: Fits) -> Floats:
        """The profile likelihood ratio statistic of conditional fits to these rows.

        A conditional fit that beats the free fit shows the free fit to be wrong. It is redone
        from there, and the row is marked as `revised`.
        """
        slack = 10 * self.profiler.noise
        beats = np.flatnonzero(fits.deviance < self.best.deviance[rows] - slack)
        if beats.size:
            # Where several share a row, the lowest is written last.
            beats = beats[np.argsort(-fits.deviance[beats], kind="stable")]
            wrong = rows[beats]
            again = self.profiler.fit(
                self.data[wrong], fits.pars[beats], self.search, negative=self.negative
            )
            self.best.overwrite(wrong, again, slice(None))
            self.revised[wrong] = True
        return np.maximum(fits.deviance - self.best.deviance[rows], 0.0)

    def signed_ratio(self, rows: Indices, fits: Fits) -> Floats:
        """`ratio`, negative where mu is below its best fit."""
        ratio = self.ratio(rows, fits)
        return np.where(fits.pars[:, self.profiler.poi] < self.mu_hat[rows], -ratio, ratio)


class Tracks:
    """Conditional fits that follow mu, each starting where its last one ended."""

    def __init__(self, profiler: Profiler, data: Floats, rows: Indices, start: Floats) -> None:
        self.profiler, self.data, self.rows = profiler, data, rows
        self.pars = start[rows]

    def fit(self, which: Indices, mu: Floats, search: Search) -> Fits:
        data = self.data[self.rows[which]]
        fits = self.profiler.conditional_fit(data, mu, self.pars[which], search)
        worked = fits.deviance < IMPOSSIBLE
        self.pars[which[worked]] = fits.pars[worked]
        return fits


def asimov_tracks(profiler: Profiler, truths: Floats, rows: Indices) -> Tracks:
    return Tracks(profiler, profiler.expected_data(truths), rows, truths)


def signed_sqrt(statistic: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """The square root of a statistic, keeping its sign, and the slope of that in mu."""
    root = np.copysign(np.sqrt(np.abs(statistic)), statistic)
    return root, slope / np.where(root == 0, np.nan, 2 * root)
