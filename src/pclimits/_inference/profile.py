"""The profile likelihood of one data set, built up from every fit that is made to it."""

from bisect import bisect, insort

import numpy as np

from pclimits._likelihood.protocol import IMPOSSIBLE, Fits, Floats, Indices, Profiler, Search, apart

_UNEXPLAINED = 2e-3
# How far a search reaches, relative to its mu.
_SERVED: dict[int, float] = {Search.SCREENED: 0.08, Search.THOROUGH: 0.01}


class Profile:
    """A fit starts from its neighbours in mu, and `reconcile` hands better minima on to them.

    So limits, bands and curves that are read from one profile agree with each other.
    """

    def __init__(self, profiler: Profiler, data: Floats, first: Fits) -> None:
        self.profiler, self.data = profiler, data
        self.mu = np.empty(0)
        self.fits = Fits(np.empty((0, first.pars.shape[1])), np.empty(0), np.empty(0))
        self._search = np.empty(0, dtype=int)
        self._offered: set[tuple[float, float, float]] = set()
        self._improved = False
        self.impossible_from = np.inf  # the least mu found to make a rate negative
        self.failure: Floats | None = None  # where the latest fit that failed had got to
        self.record(first, Search.THOROUGH)

    def fit(self, which: Indices, mu: Floats, search: Search) -> Fits:
        """`which` is ignored: all searches along mu share the one profile."""
        right = np.minimum(np.searchsorted(self.mu, mu), self.mu.size - 1)
        fits = Fits(self.fits.pars[right], self.fits.deviance[right], self.fits.slope[right])
        efforts = self._efforts(mu, search)
        new = (self.mu[right] != mu) | (self._search[right] < efforts)
        starts = self._between(mu, right)
        for effort in sorted(set(efforts[new].tolist()), reverse=True):
            chosen = np.flatnonzero(new & (efforts == effort))
            found = self._fit(mu[chosen], starts[chosen], Search(effort))
            fits.overwrite(chosen, found, slice(None))
            self.record(found, Search(effort))
        return fits

    def _efforts(self, mu: Floats, search: Search) -> Indices:
        """A search serves its close neighbours too, since they get its minima in `reconcile`."""
        efforts = np.full(mu.size, int(search))
        for level in range(search, Search.LOCAL, -1):
            done = sorted([*self.mu[self._search >= level].tolist(), *mu[efforts > level].tolist()])
            for index in np.flatnonzero(efforts == level).tolist():
                value, margin = mu[index], _SERVED[level] * mu[index]
                if bisect(done, value - margin) < bisect(done, value + margin):
                    efforts[index] -= 1
                else:
                    insort(done, value)
        return efforts

    def _fit(self, mu: Floats, start: Floats, search: Search) -> Fits:
        data = np.repeat(self.data[None], mu.size, axis=0)
        return self.profiler.conditional_fit(data, mu, start, search)

    def _between(self, mu: Floats, right: Indices) -> Floats:
        left = np.maximum(right - 1, 0)
        gap = np.where(right > 0, self.mu[right] - self.mu[left], 1.0)
        share = np.clip((self.mu[right] - mu) / gap, 0.0, 1.0)[:, None]
        start: Floats = self.fits.pars[right]
        return start + share * (self.fits.pars[left] - start)

    def nearest(self, mu: float) -> Floats:
        """The parameters of the fit that was made closest to `mu`."""
        pars: Floats = self.fits.pars[np.argmin(np.abs(self.mu - mu))].copy()
        return pars

    def record(self, fits: Fits, search: Search) -> None:
        """Keep the fits that worked; at a mu that is known already, the lower of the two."""
        worked = fits.deviance < IMPOSSIBLE
        beyond = fits.pars[fits.deviance >= IMPOSSIBLE, self.profiler.poi]
        self.impossible_from = beyond.min(initial=self.impossible_from)
        if (failed := np.isnan(fits.deviance)).any():
            self.failure = fits.pars[failed][0]
        mu = np.concatenate([self.mu, fits.pars[worked, self.profiler.poi]])
        deviance = np.concatenate([self.fits.deviance, fits.deviance[worked]])
        order = np.lexsort((deviance, mu))
        first = np.flatnonzero(np.diff(mu[order], prepend=-np.inf))
        kept, efforts = order[first], np.append(self._search, [search] * worked.sum())
        if first.size < mu.size:
            gains = np.maximum.reduceat(deviance[order], first) - deviance[kept]
            self._improved |= bool(((gains > self._noise) & (kept >= self.mu.size)).any())
        self.mu, self._search = mu[kept], np.maximum.reduceat(efforts[order], first)
        self.fits = Fits(
            np.concatenate([self.fits.pars, fits.pars[worked]])[kept],
            deviance[kept],
            np.concatenate([self.fits.slope, fits.slope[worked]])[kept],
        )

    @property
    def _noise(self) -> float:
        return max(1e-5, 100 * self.profiler.noise)

    def reconcile(self) -> bool:
        """Try each minimum at its neighbours, until none gains.

        True if any fit has been lowered since the last call.
        """
        while offers := self._new_offers():
            giver, taker = np.array(offers).T
            tried = self._fit(self.mu[taker], self.fits.pars[giver], Search.LOCAL)
            better = tried.deviance < self.fits.deviance[taker] - self._noise
            if not better.any():
                break
            found = self._fit(self.mu[taker[better]], tried.pars[better], Search.SCREENED)
            self.record(found, Search.SCREENED)
        improved, self._improved = self._improved, False
        return improved

    def _new_offers(self) -> list[tuple[int, int]]:
        offers, pars, slope = [], self.fits.pars, self.fits.slope
        # Within one minimum, the parameters change little and the slopes explain the deviances.
        unexplained = np.diff(self.fits.deviance) - np.diff(self.mu) * (slope[1:] + slope[:-1]) / 2
        differ = apart(self.profiler, pars[:-1], pars[1:]) | (np.abs(unexplained) > _UNEXPLAINED)
        for left in np.flatnonzero(differ).tolist():
            for giver, taker in ((left, left + 1), (left + 1, left)):
                offer = self.mu[giver], self.fits.deviance[giver].round(4), self.mu[taker]
                if offer not in self._offered:
                    self._offered.add(offer)
                    offers.append((giver, taker))
        return offers

    def dips(self) -> Indices:
        """The fits next to which the profile has a local minimum, or is lowest."""
        slope, deviance = self.fits.slope, self.fits.deviance
        turns = np.flatnonzero((slope[:-1] < 0) & (slope[1:] > 0))
        return np.union1d(np.concatenate([turns, turns + 1]), [np.argmin(deviance)])
