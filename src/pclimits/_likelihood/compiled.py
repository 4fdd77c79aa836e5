"""The fast engine: pyhf's likelihood, minimised in Numba kernels."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pclimits._likelihood.engine import Engine
from pclimits._likelihood.kernels.arrays import Layout, Point, Priors, System, Walk, allocate
from pclimits._likelihood.kernels.packs import padded
from pclimits._likelihood.kernels.search import evaluate_rows, fit_rows
from pclimits._likelihood.parameters import Parameters
from pclimits._likelihood.protocol import Fits, Floats, Search

# When to try a systematic's other side: the least downward bend, and the most that it may cost.
# A second minimum needs a bend of 0.27 and a cost below 0; the rest allows for cross terms.
_SCREEN = {
    Search.LOCAL: (np.inf, 0.0),
    Search.SCREENED: (0.15, 0.05),
    Search.THOROUGH: (0.05, 0.3),
}
_TOLERANCE = 1e-8  # on the fall in deviance that a Newton step still promises
_SCATTERED_STARTS = 24
_PATIENCE = 2
_ROUGH = 1e-3  # the tolerance of a pinned fit, which only serves as a start


class CompiledEngine(Engine):
    """Holds only arrays, so a worker that receives it needs no pyhf model."""

    name = "compiled"
    noise = _TOLERANCE

    def __init__(self, layout: Layout, parameters: Parameters) -> None:
        self._layout = layout
        self._threads = threading.local()
        sigma = parameters.sigma
        precision = np.divide(1, sigma**2, out=np.zeros(sigma.size), where=sigma > 0)
        self._priors = Priors(
            self._arranged(parameters.datum, -1),
            self._arranged(precision),
            self._arranged(parameters.tau),
            np.empty(0),
            np.empty(0),
        )
        super().__init__(parameters)  # which predicts, to find the two scales below
        self._priors = self._priors._replace(
            stiffness=self._arranged(self.width**-2.0, 1), typical_rate=self.typical_rate
        )
        self._bounds = self._arranged(np.array([parameters.lower, parameters.upper]))
        self._safe = self._arranged(self.start)
        self._scattered = self._arranged(self.scattered_starts(_SCATTERED_STARTS))

    def _arranged(self, values: NDArray[Any], dummy: int = 0) -> NDArray[Any]:
        """With the last axis in the kernels' order of parameters."""
        slot = self._layout.slot
        size = padded(max(int(slot.max()) + 1, int(self._layout.bin_locals[0])))
        arranged = np.full((*values.shape[:-1], size), dummy, dtype=values.dtype)
        arranged[..., slot] = values
        return arranged

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_threads"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _threads=threading.local())
        # Dask may deliver read-only arrays, for which Numba would compile a second time.
        for name in ("_layout", "_priors"):
            bundle = state[name]
            setattr(self, name, bundle._make(f.copy() if np.ndim(f) else f for f in bundle))
        self._safe, self._scattered = self._safe.copy(), self._scattered.copy()

    def _scratch(self) -> tuple[Point, System, Walk]:
        if not hasattr(self._threads, "scratch"):
            self._threads.scratch = allocate(self._layout, self._priors.tau.size)
        scratch: tuple[Point, System, Walk] = self._threads.scratch
        return scratch

    def _evaluate(
        self, data: Floats, pars: Floats, *, with_gradient: bool
    ) -> tuple[Floats, Floats, Floats]:
        rates, deviance = np.empty((len(pars), self.parameters.bins)), np.empty(len(pars))
        gradient = np.empty((len(pars) if with_gradient else 0, pars.shape[1]))
        point, _, walk = self._scratch()
        evaluate_rows(
            (self._layout, self._priors), point, walk.x,
            _plain(data), _plain(pars), rates, deviance, gradient,
        )  # fmt: skip
        return rates, deviance, gradient

    def deviance_and_gradient(self, data: Floats, pars: Floats) -> tuple[Floats, Floats]:
        """For one data set, at each row of `pars`."""
        return self._evaluate(data, pars, with_gradient=True)[1:]

    def predict(self, pars: Floats) -> Floats:
        bins, datum, tau = self.parameters.bins, self.parameters.datum, self.parameters.tau
        expected = np.empty((len(pars), self.data_sigma.size))
        no_data = np.zeros(self.data_sigma.size)
        expected[:, :bins] = self._evaluate(no_data, pars, with_gradient=False)[0]
        constrained = datum >= 0
        expected[:, datum[constrained]] = (pars * np.where(tau > 0, tau, 1.0))[:, constrained]
        return expected

    def _minimise(
        self,
        data: Floats,
        start: Floats,
        mu_floor: float | None,
        search: Search,
        pinned: int | None = None,
    ) -> Fits:
        scattered = self._scattered if search == Search.THOROUGH else self._scattered[:0]
        fits, settled = self._run(data, start, mu_floor, search, scattered, pinned)
        if pinned is not None:  # often impossible, so not worth a retry
            fits.deviance[~settled] = np.nan
        if pinned is not None or settled.all():
            return fits
        rows = np.flatnonzero(~settled)
        more = np.vstack([self._safe, self._scattered[:6]])
        again, settled = self._run(data[rows], fits.pars[rows], mu_floor, search, more)
        fits.overwrite(rows, again, slice(None))
        fits.deviance[rows[~settled]] = np.nan
        has_kinks = max(self._layout.clip_sample, self._layout.clip_bin) > -np.inf
        for row in rows[~settled] if has_kinks else ():
            fits.pars[row], fits.deviance[row], fits.slope[row] = self._rescue(
                data[row], fits.pars[row], mu_floor
            )
        return fits

    def _run(
        self,
        data: Floats,
        start: Floats,
        mu_floor: float | None,
        search: Search,
        more: Floats,
        pinned: int | None = None,
    ) -> tuple[Fits, Any]:
        fits = Fits(np.array(start, dtype=float, order="C"), *np.empty((2, len(data))))
        settled = np.empty(len(data), dtype=bool)
        (lower, upper), slot = self._bounds.copy(), self._layout.slot
        lower[slot[self.poi]] = mu_floor or 0.0
        if pinned is not None:
            upper[slot[pinned]] = lower[slot[pinned]]
        fit_rows(
            (self._layout, self._priors), self._scratch(),
            _plain(data), fits.pars, self._safe, more, _PATIENCE, lower, upper,
            int(slot[self.poi]), mu_floor is None, *_SCREEN[search],
            _TOLERANCE if pinned is None else _ROUGH,
            fits.deviance, fits.slope, settled,
        )  # fmt: skip
        return fits, settled

    def _rescue(
        self, data: Floats, pars: Floats, mu_floor: float | None
    ) -> tuple[Floats, float, float]:
        """Finish with a quasi-Newton method, which copes with the kinks that clipping makes."""
        from scipy.optimize import minimize

        lower, upper = self.bounds(pars, mu_floor)

        def objective(scaled: Floats) -> tuple[float, Floats]:
            (value,), (gradient,) = self.deviance_and_gradient(data, (scaled * self.width)[None])
            return (value, gradient * self.width) if np.isfinite(value) else (1e30, 0 * scaled)

        scaled = pars / self.width
        least = objective(scaled)[0]
        for _ in range(6 if least < 1e30 else 0):
            found = minimize(
                objective,
                scaled,
                jac=True,
                method="SLSQP",
                bounds=np.column_stack([lower, upper]) / self.width[:, None],
                options={"ftol": 1e-12, "maxiter": 200},
            )
            gain = least - found.fun
            if gain > 0:
                scaled, least = found.x, found.fun
            if found.success and abs(gain) < 1e-6:
                slope = objective(scaled)[1][self.poi] / self.width[self.poi]
                return np.clip(scaled * self.width, lower, upper), least, slope
        return pars, np.nan, np.nan


def _plain(array: Floats) -> Floats:
    """The one array type that the kernels are compiled for."""
    plain = np.ascontiguousarray(array, dtype=float)
    return plain if plain.flags.writeable else plain.copy()
