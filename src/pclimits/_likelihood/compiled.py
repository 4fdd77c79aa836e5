"""The fast engine: pyhf's likelihood, minimised in Numba kernels."""

import threading
from typing import Any

import numpy as np

from pclimits._likelihood.engine import Engine
from pclimits._likelihood.kernels.arrays import Layout, Point, Priors, System, Walk, allocate
from pclimits._likelihood.kernels.newton import TOLERANCE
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
_SCATTERED_STARTS = 24
_PATIENCE = 2


class CompiledEngine(Engine):
    """Holds only arrays, so a worker that receives it needs no pyhf model."""

    name = "compiled"
    noise = TOLERANCE

    def __init__(self, layout: Layout, parameters: Parameters) -> None:
        self._layout = layout
        self._priors = Priors(
            parameters.datum, parameters.sigma, parameters.tau, parameters.width, np.empty(0)
        )
        self._threads = threading.local()
        super().__init__(parameters)
        self._priors = self._priors._replace(width=self.width, typical_rate=self.typical_rate)
        self._scattered = self.scattered_starts(_SCATTERED_STARTS)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_threads"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _threads=threading.local())
        # Dask may deliver read-only arrays, for which Numba would compile a second time.
        for name in ("_layout", "_priors"):
            bundle = state[name]
            setattr(self, name, bundle._make(f.copy() if np.ndim(f) else f for f in bundle))
        self.start, self._scattered = self.start.copy(), self._scattered.copy()

    def _scratch(self) -> tuple[Point, System, Walk]:
        if not hasattr(self._threads, "scratch"):
            self._threads.scratch = allocate(self._layout, self.parameters.init.size)
        scratch: tuple[Point, System, Walk] = self._threads.scratch
        return scratch

    def _evaluate(
        self, data: Floats, pars: Floats, *, with_gradient: bool
    ) -> tuple[Floats, Floats, Floats]:
        rates, deviance = np.empty((len(pars), self.parameters.bins)), np.empty(len(pars))
        gradient = np.empty((len(pars) if with_gradient else 0, pars.shape[1]))
        point = self._scratch()[0]
        evaluate_rows(
            self._layout, self._priors, point, _plain(data), _plain(pars), rates, deviance, gradient
        )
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
        more = np.vstack([self.start, self._scattered[:6]])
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
        lower, upper = self.parameters.lower.copy(), self.parameters.upper.copy()
        lower[self.poi] = mu_floor or 0.0
        if pinned is not None:
            upper[pinned] = lower[pinned]
        fit_rows(
            self._layout, self._priors, *self._scratch(),
            _plain(data), fits.pars, self.start, more, _PATIENCE, lower, upper,
            self.poi, mu_floor is None, *_SCREEN[search],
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
