"""What the two engines share: the scale of mu, starts, bounds and toys."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from pclimits._errors import InputError
from pclimits._likelihood.parameters import Parameters
from pclimits._likelihood.protocol import Fits, Floats, Search
from pclimits._likelihood.sampling import sample

# An event in a bin without background makes the likelihood zero at mu = 0. The fit "at zero" is
# then the limit from above, taken at this fraction of the scale of mu.
_NEARLY_ZERO = 1e-9
_WORTH_RELEASING = 3.0  # in deviance, above the best fit so far


class Engine(ABC):
    """A `Profiler`, given `predict` and `_minimise`."""

    name: str
    noise: float

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.poi = parameters.poi
        self.data_sigma = parameters.data_sigma
        self.discrete = not self.data_sigma.any()

        background, signal = self._background_and_signal()
        self.start = parameters.init.copy()
        self.start[self.poi] = scale = _statistical_error(signal, np.maximum(background, 0.0))
        self._signal_only = np.flatnonzero((background <= 0) & (signal > 0))
        self.typical_rate = np.maximum(np.abs(background) + scale * np.abs(signal), 1e-6)
        self.width = parameters.width
        self.width[self.poi] = scale

    @abstractmethod
    def predict(self, pars: Floats) -> Floats:
        """pyhf's `expected_data` for each row, in which a rate may be negative."""

    @abstractmethod
    def _minimise(
        self,
        data: Floats,
        start: Floats,
        mu_floor: float | None,
        search: Search,
        pinned: int | None = None,
    ) -> Fits:
        """Minimise from `start`, with mu above `mu_floor`, or held if that is None.

        The parameter `pinned` is held at its lower bound.
        """

    def _background_and_signal(self) -> tuple[Floats, Floats]:
        """At the starting values; the signal for mu = 1."""
        for mu in 1e3 ** np.arange(6):  # rounding or clipping can hide a weak signal
            probes = np.tile(self.parameters.init, (2, 1))
            probes[:, self.poi] = 0.0, mu
            background, total = self.predict(probes)[:, : self.parameters.bins]
            if (np.abs(total - background) > 1e-12 * np.abs(background)).any():
                break
        return background, (total - background) / mu

    def expected_data(self, pars: Floats) -> Floats:
        # A fit that ends with a rate at zero leaves it there only to within rounding.
        return np.maximum(self.predict(pars), np.where(self.data_sigma > 0, -np.inf, 0.0))

    def fit(self, data: Floats, start: Floats, search: Search, *, negative: bool = False) -> Fits:
        return self._search(data, start, -np.inf if negative else 0.0, search)

    def conditional_fit(self, data: Floats, mu: Floats, start: Floats, search: Search) -> Fits:
        start = start.copy()
        start[:, self.poi] = mu
        if self._signal_only.size:
            impossible = (mu == 0) & data[:, self._signal_only].any(axis=1)
            start[impossible, self.poi] = _NEARLY_ZERO * self.start[self.poi]
        fits = self._search(data, start, None, search)
        fits.pars[:, self.poi] = mu
        return fits

    def _search(self, data: Floats, start: Floats, mu_floor: float | None, search: Search) -> Fits:
        """A thorough search also lets the signal take the place of each free background.

        That can be a deep minimum which hardly any start leads to, unless the background is held
        away until the systematics have adjusted.
        """
        fits = self._minimise(data, start, mu_floor, search)
        for index in self.parameters.normalisations if search == Search.THOROUGH else ():
            without = self._minimise(data, fits.pars, mu_floor, Search.LOCAL, pinned=index)
            rows = np.flatnonzero(without.deviance < fits.deviance + _WORTH_RELEASING)
            if rows.size:
                again = self._minimise(data[rows], without.pars[rows], mu_floor, Search.SCREENED)
                better = again.deviance < fits.deviance[rows] - 100 * self.noise
                fits.overwrite(rows[better], again, better)
        return fits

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

    def scattered_starts(self, count: int) -> Floats:
        """Fixed starts, in opposite pairs, with the systematics on either side of zero."""
        movable = self.parameters.interpolated & ~self.parameters.fixed
        if not movable.any():
            return np.empty((0, movable.size))
        offsets = sample(np.zeros(movable.size), self.width, 0, 0, range(count // 2)) * movable
        starts = self.start + np.hstack([offsets, -offsets]).reshape(-1, movable.size)
        return np.clip(starts, self.parameters.lower, self.parameters.upper)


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
