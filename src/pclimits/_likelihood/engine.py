"""What the two engines share: the scale of mu, the stages of a search, and toys."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from pclimits._errors import InputError
from pclimits._likelihood.parameters import Parameters
from pclimits._likelihood.protocol import (
    AT_BOUND,
    IMPOSSIBLE,
    Fits,
    Flags,
    Floats,
    Indices,
    Search,
    Simplification,
    apart,
)
from pclimits._likelihood.restarts import SAME_DEVIANCE, Attempts, Scatter, lowest_distinct
from pclimits._likelihood.sampling import sample

# An event in a bin without background makes the likelihood zero at mu = 0. The fit "at zero" is
# then the limit from above, taken at this fraction of the scale of mu.
_NEARLY_ZERO = 1e-9
_CONTENDER = 3.0  # a restart within this deviance of the best fit gets a search of its own
_MOST_CONTENDERS = 2
_MOST_RESUMPTIONS = 6
_WILD = 30.0  # a start that multiplies a bin's rate by more than this is of no use

# For each search, the slack of `kernels/moves.py`, and its patience.
EFFORT = {Search.LOCAL: (0.0, 0), Search.SCREENED: (0.1, 7), Search.THOROUGH: (0.4, 30)}
_LEAST_RATE = 1e-6  # a typical rate is a scale, so it cannot be zero
_ROUNDING = 1e-12


@dataclass(frozen=True)
class TrialFits:
    """Makes fits rough ones, which only serve as starts."""

    pinned: Indices  # for each, a parameter to hold as near zero as its bounds allow, or -1
    rivals: Floats  # the best fit so far; a trial may end once it is falling into that
    rival_deviance: Floats
    allowance: float = _CONTENDER  # or once it cannot get this close to it


class Engine(ABC):
    """A `Profiler`, given `predict`, `sample_yields` and `_minimise`."""

    name: str
    noise: float
    work_a_pass = 1.0  # what one pass through the likelihood adds to `Fits.work`

    def __init__(self, parameters: Parameters, restarts: tuple[int, int]) -> None:
        """`restarts` counts the scattered starts: at first, and if those find other minima."""
        self.parameters = parameters
        self.poi, self.names = parameters.poi, parameters.names
        self.interpolated = parameters.interpolated & ~parameters.fixed
        self.data_sigma = parameters.data_sigma
        self.discrete = not self.data_sigma.any()

        background, signal = self._background_and_signal()
        self.start = parameters.init.copy()
        self.start[self.poi] = scale = _statistical_error(signal, np.maximum(background, 0.0))
        self._signal_only = np.flatnonzero((background <= 0) & (signal > 0))
        self.typical_rate = np.maximum(np.abs(background) + scale * np.abs(signal), _LEAST_RATE)
        self.width = parameters.width
        self.width[self.poi] = scale
        self._restarts = restarts

    @abstractmethod
    def predict(self, pars: Floats) -> Floats:
        """pyhf's `expected_data` for each row, in which a rate may be negative."""

    @abstractmethod
    def sample_yields(self, pars: Floats) -> Floats: ...

    @abstractmethod
    def _minimise(
        self,
        data: Floats,
        start: Floats,
        mu_floor: float | None,
        search: Search,
        trials: TrialFits | None = None,
    ) -> Attempts:
        """Run `kernels/search.py` from `start`, with mu above `mu_floor`, or held if that is None.

        The deviance is infinite where no possible point was found.
        """

    def _background_and_signal(self) -> tuple[Floats, Floats]:
        """At the starting values; the signal for mu = 1."""
        for mu in 1e3 ** np.arange(6):  # rounding or clipping can hide a weak signal
            probes = np.tile(self.parameters.init, (2, 1))
            probes[:, self.poi] = 0.0, mu
            background, total = self.predict(probes)[:, : self.parameters.bins]
            if (np.abs(total - background) > _ROUNDING * np.abs(background)).any():
                break
        return background, (total - background) / mu

    def expected_data(self, pars: Floats) -> Floats:
        # A fit that ends with a rate at zero leaves it there only to within rounding.
        return np.maximum(self.predict(pars), np.where(self.data_sigma > 0, -np.inf, 0.0))

    def fit(self, data: Floats, start: Floats, search: Search, *, negative: bool = False) -> Fits:
        floor = -np.inf if negative else float(self.parameters.lower[self.poi])
        if self.parameters.argument[self.poi]:  # a power of mu has no slope at zero
            start = start.copy()
            start[start[:, self.poi] == 0, self.poi] = self.start[self.poi]
        return self._search(data, start, floor, search)

    def _sibling(self) -> Self:
        """A copy that shares the scratch space."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _scatter=self._scatter)
        return other

    def rough(self) -> Self:
        return self

    def bounded(self, lower: Floats, upper: Floats) -> Self:
        """The same likelihood within other bounds. Equal ones hold a parameter."""
        other = self._sibling()
        other.parameters = replace(self.parameters, lower=lower, upper=upper, fixed=lower == upper)
        return other

    def with_mu_at(self, mu: float) -> Self:
        lower, upper = self.parameters.lower.copy(), self.parameters.upper.copy()
        lower[self.poi] = upper[self.poi] = mu
        return self.bounded(lower, upper)

    def conditional_fit(self, data: Floats, mu: Floats, start: Floats, search: Search) -> Fits:
        start = start.copy()
        start[:, self.poi] = mu
        if self._signal_only.size:
            impossible = (mu == 0) & data[:, self._signal_only].any(axis=1)
            start[impossible, self.poi] = _NEARLY_ZERO * self.start[self.poi]
        fits = self._search(data, start, None, search)
        fits.pars[:, self.poi] = mu
        return fits

    @cached_property
    def _scatter(self) -> Scatter:
        def tame(pars: Floats) -> Flags:
            rates = np.abs(self.predict(pars)[:, : self.parameters.bins])
            return np.asarray((rates < _WILD * (self.typical_rate + 1)).all(axis=1))

        return Scatter(self.parameters, self.start, self._restarts[1], tame)

    def _search(self, data: Floats, start: Floats, mu_floor: float | None, search: Search) -> Fits:
        fits = self._minimise(data, start, mu_floor, search)
        if search != Search.THOROUGH and fits.settled.all():
            return fits
        rows = np.flatnonzero(~fits.settled | (search == Search.THOROUGH))
        few, many = (count + 1 for count in self._restarts)
        for numbers in ((0, few), (few, many)):
            rows = (
                self._restart(data, fits, rows, mu_floor, numbers)
                if rows.size and numbers[0] < numbers[1]
                else rows
            )
        for _ in range(_MOST_RESUMPTIONS):  # a long, curved valley takes more steps than a fit has
            rows = np.flatnonzero(~fits.settled & np.isfinite(fits.deviance))
            if rows.size:
                further = self._minimise(data[rows], fits.pars[rows], mu_floor, Search.LOCAL)
                fits.improve(rows, further, self.noise)
        if not fits.settled.all():
            lost = ~fits.settled
            # If the default start is possible, then so is this mu, and it is the fit that failed.
            plain = np.tile(self.start, (lost.sum(), 1))
            plain[:, self.poi] = fits.pars[lost, self.poi]
            possible = (self.predict(plain)[:, : self.parameters.bins] > 0).all(axis=1)
            impossible = np.isinf(fits.deviance[lost]) & ~possible
            fits.deviance[lost] = np.where(impossible, IMPOSSIBLE, np.nan)
            fits.slope[lost] = np.nan
        return fits

    def _restart(
        self,
        data: Floats,
        fits: Attempts,
        rows: Indices,
        mu_floor: float | None,
        numbers: tuple[int, int],
    ) -> Indices:
        """Improve some rows of `fits`. Returns those that have several minima, or still none.

        Besides the scattered starts with these `numbers`, each free background is removed. The
        signal taking a background's place can be a deep minimum that hardly any start leads to,
        unless the background is held away until the systematics have adjusted.
        """
        starts = self._scatter.starts(fits.pars[rows, self.poi], *numbers)
        pins = np.array(self.parameters.normalisations, dtype=np.intp)
        pinned = np.full(starts.shape[1], -1, dtype=np.intp)
        if numbers[0] == 0:  # from the best fit
            starts = np.hstack([starts, np.repeat(fits.pars[rows, None], pins.size, axis=1)])
            pinned = np.append(pinned, pins)
        elif pins.size:  # from every third start
            pinned[2::3] = np.resize(pins, pinned[2::3].size)
        owners, pinned = np.repeat(rows, pinned.size), np.tile(pinned, rows.size)
        pars = starts.reshape(-1, self.start.size)
        if mu_floor is None:
            pars[:, self.poi] = fits.pars[owners, self.poi]
        rivals = TrialFits(pinned, fits.pars[owners], fits.deviance[owners])
        ceiling = rivals.rival_deviance + _CONTENDER
        if not fits.settled.all():
            rivals.rival_deviance[~fits.settled[owners]] = np.inf
        trial_fits = self._minimise(data[owners], pars, mu_floor, Search.LOCAL, rivals)
        np.add.at(fits.work, owners, trial_fits.work)
        with np.errstate(invalid="ignore"):
            gap = trial_fits.deviance - rivals.rival_deviance
        elsewhere = apart(self, trial_fits.pars, rivals.rivals) | ~fits.settled[owners]
        # A minimum with the very same deviance is a mirror image, and has nothing to add.
        new = (gap < -100 * self.noise) | (elsewhere & (gap > SAME_DEVIANCE))
        contenders = np.flatnonzero(new & (trial_fits.deviance < ceiling))
        if contenders.size:
            order = lowest_distinct(
                owners[contenders], trial_fits.deviance[contenders], _MOST_CONTENDERS
            )
            chosen = contenders[order]
            found = self._minimise(
                data[owners[chosen]], trial_fits.pars[chosen], mu_floor, Search.SCREENED
            )
            fits.improve(owners[chosen], found, 100 * self.noise)
        if not elsewhere[pinned < 0].any():
            return rows[:0]
        rugged = np.zeros(len(data), dtype=bool)
        rugged[owners[elsewhere & (pinned < 0)]] = True
        return rows[rugged[rows] | ~fits.settled[rows]]

    def at_bound(self, pars: Floats) -> list[int]:
        bounds = np.array([self.parameters.lower, self.parameters.upper])
        distance = np.abs(pars[:, None] - bounds).min(axis=(0, 1)) / self.width
        return [index for index in self.parameters.normalisations if distance[index] < AT_BOUND]

    def simplified(self, change: Simplification) -> "Engine | None":
        return None

    def draw(self, pars: Floats, seed: int, stream: int, toys: range) -> Floats:
        return sample(self.expected_data(pars[None])[0], self.data_sigma, seed, stream, toys)

    def bounds(self, pars: Floats, mu_floor: float | None) -> tuple[Floats, Floats]:
        """The bounds of a fit that `_minimise` starts at `pars`."""
        lower, upper = self.parameters.lower.copy(), self.parameters.upper.copy()
        if mu_floor is None:
            lower[self.poi] = upper[self.poi] = pars[self.poi]
        else:
            lower[self.poi] = mu_floor
        return lower, upper


def _statistical_error(signal: Floats, background: Floats) -> float:
    """Within a factor of two, the mu that is 1 sigma from zero without systematics."""
    size = np.abs(signal)
    if not (np.isfinite(size).all() and size.any()):
        raise InputError(
            "The parameter of interest changes no expected yield, so it has no limit. "
            "Check that the signal is not zero, and that the right parameter is the POI."
        )
    # One event in all is the least that can be seen; more background only raises the error.
    trials = 2.0 ** np.arange(-1, 60) / size.sum()
    extra = trials[:, None] * size
    ratio = extra / np.where(background > 0, background, np.inf)
    deviance = 2 * (extra - special.xlog1py(background, ratio)).sum(axis=1)
    return float(trials[np.argmax(deviance >= 0.99)])
