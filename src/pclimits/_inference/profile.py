"""The profile likelihood of one data set, built up from every fit that is made to it."""

import math
from bisect import bisect, insort
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np

from pclimits._inference.experiments import Experiments, Follower
from pclimits._likelihood.protocol import IMPOSSIBLE, Fits, Floats, Indices, Profiler, Search, apart

_GAIN = 3e-4  # a fit that is lowered by less moves no limit by 0.1%
# How far a search reaches, relative to its mu.
_SERVED: dict[int, float] = {Search.SCREENED: 0.2, Search.THOROUGH: 0.06}
# Neighbours in one minimum differ as their slopes say, but for noise and the cubic term.
_FIT_NOISE, _UNEXPLAINED = 1e-3, 0.02


@dataclass(slots=True)
class _Point:
    pars: Floats
    deviance: float
    slope: float
    search: Search


class Profile:
    """A fit starts from its neighbours in mu, and `reconcile` hands better minima on to them.

    So limits, bands and curves that are read from one profile agree with each other.
    """

    def __init__(self, profiler: Profiler, data: Floats, first: Fits) -> None:
        self.profiler, self.data = profiler, data
        self._points: dict[float, _Point] = {}
        self._mu: list[float] = []  # rising, as are those that have had each search
        self._searched: dict[int, list[float]] = {level: [] for level in _SERVED}
        self._offered: set[tuple[float, float, float]] = set()
        self._improved = False
        self.impossible_from = np.inf  # the least mu found to make a rate negative
        self.failure: Floats | None = None  # where the latest fit that failed had got to
        self.record(first, Search.THOROUGH)

    def fit(self, which: Indices, mu: Floats, search: Search) -> Fits:
        """Fit the data at each mu, and keep the fits.

        `which` is ignored: all searches along mu share the one profile.
        """
        values = mu.tolist()
        answers = [self._points.get(value) for value in values]
        wanted: dict[Search, list[int]] = {}
        for index, effort in enumerate(self._efforts(values, search)):
            if (known := answers[index]) is None or known.search < effort:
                wanted.setdefault(effort, []).append(index)
        for effort in sorted(wanted, reverse=True):
            rows = wanted[effort]
            found = self._fit(mu[rows], np.array([self._start(values[i]) for i in rows]), effort)
            self.record(found, effort)
            if len(rows) == len(values):
                return found
            for row, *fit in zip(rows, found.pars, found.deviance, found.slope, strict=True):
                answers[row] = _Point(fit[0], fit[1], fit[2], effort)
        if not values:
            return Fits(np.empty((0, self.profiler.start.size)), np.empty(0), np.empty(0))
        return _as_fits([point for point in answers if point])

    def _efforts(self, mu: list[float], search: Search) -> list[Search]:
        """A search serves its close neighbours too, since they get its minima in `reconcile`."""
        efforts, searched = [], {level: list(done) for level, done in self._searched.items()}
        for value in mu:
            level = int(search)
            while level and _has_near(searched[level], value, _SERVED[level] * value):
                level -= 1
            efforts.append(Search(level))
            for lower in range(Search.SCREENED, level + 1):
                insort(searched[lower], value)
        return efforts

    def _fit(self, mu: Floats, start: Floats, search: Search) -> Fits:
        data = np.repeat(self.data[None], mu.size, axis=0)
        return self.profiler.conditional_fit(data, mu, start, search)

    def _start(self, mu: float) -> Floats:
        """Between the fits on either side."""
        place = bisect(self._mu, mu)
        left, right = self._mu[max(place - 1, 0)], self._mu[min(place, len(self._mu) - 1)]
        first, second = self._points[left].pars, self._points[right].pars
        return first if left == right else first + (mu - left) / (right - left) * (second - first)

    def nearest(self, mu: float) -> Floats:
        """The parameters of the fit that was made closest to `mu`."""
        return self._points[min(self._mu, key=lambda other: abs(other - mu))].pars

    def record(self, fits: Fits, search: Search = Search.LOCAL) -> None:
        """Keep the fits that worked; at a mu that is known already, the lower of the two."""
        for pars, deviance, slope in zip(
            fits.pars, fits.deviance.tolist(), fits.slope.tolist(), strict=True
        ):
            mu = float(pars[self.profiler.poi])
            if deviance >= IMPOSSIBLE:
                self.impossible_from = min(self.impossible_from, mu)
            elif math.isnan(deviance):
                self.failure = pars.copy()
            elif (known := self._points.get(mu)) is None:
                self._points[mu] = _Point(pars.copy(), deviance, slope, search)
                insort(self._mu, mu)
            else:
                self._improved |= deviance < known.deviance - _GAIN
                if deviance < known.deviance:
                    known.pars, known.deviance, known.slope = pars.copy(), deviance, slope
                known.search = max(known.search, search)
            if deviance < IMPOSSIBLE:
                for level in range(Search.SCREENED, search + 1):
                    insort(self._searched[level], mu)

    @property
    def mu(self) -> Floats:
        return np.array(self._mu)

    @property
    def fits(self) -> Fits:
        """At each of `mu`."""
        return _as_fits([self._points[mu] for mu in self._mu])

    def reconcile(self) -> bool:
        """Try each minimum at its neighbours, until none gains.

        True if any fit has been lowered since the last call.
        """
        searched: list[float] = []  # from a minimum that was handed on
        while offers := self._new_offers():
            givers, takers = (
                [self._points[mu] for mu in side] for side in zip(*offers, strict=True)
            )
            mu = np.array([taker for _, taker in offers])
            tried = self._fit(mu, _as_fits(givers).pars, Search.LOCAL)
            better = tried.deviance < _as_fits(takers).deviance - _GAIN
            if not better.any():
                break
            self.record(Fits(*(a[better] for a in (tried.pars, tried.deviance, tried.slope))))
            for value, pars in zip(mu[better].tolist(), tried.pars[better], strict=True):
                if not _has_near(searched, value, _SERVED[Search.SCREENED] * value):
                    insort(searched, value)
                    found = self._fit(np.array([value]), pars[None], Search.SCREENED)
                    self.record(found, Search.SCREENED)
        improved, self._improved = self._improved, False
        return improved

    def _new_offers(self) -> list[tuple[float, float]]:
        """Pairs of neighbours that may lie in different minima, both ways round."""
        fits, steps, offers = self.fits, np.diff(self.mu), []
        # Within one minimum, the parameters change little and the slopes explain the deviances.
        explained = steps * (fits.slope[1:] + fits.slope[:-1]) / 2
        allowed = _FIT_NOISE + _UNEXPLAINED * np.abs(steps * np.diff(fits.slope))
        differ = np.abs(np.diff(fits.deviance) - explained) > allowed
        differ |= apart(self.profiler, fits.pars[:-1], fits.pars[1:], widths=0.5)
        for left in np.flatnonzero(differ).tolist():
            for giver, taker in permutations(self._mu[left : left + 2]):
                offer = giver, round(self._points[giver].deviance, 4), taker
                if offer not in self._offered:
                    self._offered.add(offer)
                    offers.append((giver, taker))
        return offers

    def dips(self) -> Floats:
        """The parameters of the lowest fit, and of those beside each local minimum in mu."""
        fits = self.fits
        turns = np.flatnonzero((fits.slope[:-1] < 0) & (fits.slope[1:] > 0)).tolist()
        rows = {int(np.argmin(fits.deviance)), *turns, *(turn + 1 for turn in turns)}
        return fits.pars[sorted(rows)]


def _has_near(rising: list[float], value: float, margin: float) -> bool:
    return bisect(rising, value - margin) < bisect(rising, value + margin)


def _as_fits(points: list[_Point]) -> Fits:
    return Fits(
        np.array([point.pars for point in points]),
        np.array([point.deviance for point in points]),
        np.array([point.slope for point in points]),
    )


def asimov_profile(profiler: Profiler, truth: Floats) -> Profile:
    data = profiler.expected_data(truth[None])[0]
    return Profile(profiler, data, Fits(truth[None].copy(), np.zeros(1), np.zeros(1)))


class Observed(Experiments):
    """One data set whose fits are all kept, so that they can share their minima."""

    _asimov_profile: Profile | None = None  # until it is needed, or when `null` has moved

    @classmethod
    def of(cls, toys: Experiments, row: int) -> "Observed":
        """One of a batch of toys, to be treated as data are. It keeps the fits that it has."""
        null, best = (
            Fits(fits.pars[[row]], fits.deviance[[row]], fits.slope[[row]])
            for fits in (toys.null, toys.best)
        )
        arguments = toys.profiler, toys.data[[row]], toys.null.pars[row], toys.search
        return cls(*arguments, negative=toys.negative, null=null, best=best)

    @cached_property
    def profile(self) -> Profile:
        profile = Profile(self.profiler, self.data[0], self.null)
        profile.record(self.best, Search.THOROUGH)
        return profile

    @property
    def asimov_profile(self) -> Profile:
        if self._asimov_profile is None:
            self._asimov_profile = asimov_profile(self.profiler, self.null.pars[0])
        return self._asimov_profile

    def follow(self, rows: Indices) -> Follower:
        return self.profile

    def follow_asimov(self, rows: Indices) -> Follower:
        return self.asimov_profile

    def reconcile(self) -> bool:
        """Reconcile the profile, and with it the free fit and the fit at mu = 0.

        True if any fit has been lowered since the last call.
        """
        profile, slack = self.profile, 100 * self.profiler.noise
        moved = False
        while True:
            profile.record(self.best, Search.SCREENED)
            moved |= profile.reconcile()
            starts = profile.dips()
            starts = starts[starts[:, self.profiler.poi] != self.mu_hat[0]]
            if not len(starts):
                break
            rows = np.zeros(len(starts), dtype=np.intp)
            free = self.profiler.fit(self.data[rows], starts, Search.LOCAL, negative=self.negative)
            least = self.best.deviance[0]
            self.ratio(rows, free)
            if not self.best.deviance[0] < least - slack:
                break
            moved = True
        null = profile.fit(self.rows, np.zeros(1), Search.LOCAL)
        if null.deviance[0] < self.null.deviance[0] - slack:
            self.null.overwrite(self.rows, null, slice(None))
            self._asimov_profile = None
            moved = True
        moved |= bool(self.revised[0])
        self.revised[0] = False
        return moved
