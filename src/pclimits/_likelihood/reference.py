"""The reference engine: pyhf's own logpdf and fits, with the caller's backend and optimiser."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyhf

from pclimits._likelihood.backend import adopt_backend, call, describe_backend, quietly, to_numpy
from pclimits._likelihood.engine import Engine
from pclimits._likelihood.parameters import Parameters
from pclimits._likelihood.protocol import Fits, Floats, Search

# A systematic is tried on its other side when it bends the NLL down by more than this.
_LEAST_BEND = {Search.LOCAL: np.inf, Search.SCREENED: 0.2, Search.THOROUGH: 0.12}
_IMPOSSIBLE = 1e9  # stands for NaN, from which no optimiser recovers
_WALL = 1e4


class _Rescaled:
    """The model as an optimiser likes it: parameters of unit error, and a minimum near zero.

    The saturated 2 NLL rides at the end of the data, so that JAX compiles this only once.
    """

    def __init__(self, model: Any, unit: Floats, wall: Floats | None) -> None:
        self._model, self._unit, self._wall = model, unit, wall
        self.config = SimpleNamespace(npars=unit.size)

    def logpdf(self, scaled: Any, data: Any) -> Any:
        tensors = pyhf.tensorlib
        pars = tensors.astensor(scaled) * tensors.astensor(self._unit)
        value = self._model.logpdf(pars, data[:-1]) + data[-1] / 2
        if self._wall is not None:
            below = tensors.clip(-self._model.expected_actualdata(pars), 0.0, None)
            value = value - tensors.sum(tensors.astensor(self._wall) * below * below)
        return tensors.where(tensors.isfinite(value), value, tensors.astensor([-_IMPOSSIBLE]))


class PyhfEngine(Engine):
    name = "pyhf"
    noise = 1e-6

    def __init__(self, model: Any, parameters: Parameters) -> None:
        self._model = model
        super().__init__(parameters)
        self._unit = self._conditional_errors()
        self._plain = _Rescaled(model, self._unit, None)
        self._walled = _Rescaled(model, self._unit, _WALL / self.typical_rate**2)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._model, self.parameters, describe_backend())

    def predict(self, pars: Floats) -> Floats:
        rows = [call(self._model, "expected_data", row) for row in pars]
        return np.reshape(rows, (len(pars), self.data_sigma.size))

    def _conditional_errors(self) -> Floats:
        steps = 0.01 * self.width
        rates = self.predict(self.start + np.vstack([0 * steps, np.diag(steps)]))
        slopes = (rates[1:] - rates[0])[:, : self.parameters.bins] / steps[:, None]
        information = (slopes**2 / np.maximum(self.typical_rate, 1.0)).sum(axis=1)
        errors: Floats = 1 / np.sqrt(np.nan_to_num(information) + 1 / self.width**2)
        return errors

    def _minimise(
        self,
        data: Floats,
        start: Floats,
        mu_floor: float | None,
        search: Search,
        pinned: int | None = None,
    ) -> Fits:
        fits = Fits(start.copy(), *np.full((2, len(data)), np.nan))
        with quietly():
            for row, dataset in enumerate(data):
                extended = np.append(dataset, self.parameters.saturated(dataset))
                lower, upper = self.bounds(start[row], mu_floor)
                if pinned is None:
                    pars, deviance = self._global_fit(extended, start[row], (lower, upper), search)
                else:
                    upper[pinned] = lower[pinned]
                    pars, deviance = self._local_fit(extended, start[row], (lower, upper))
                if np.isfinite(deviance):
                    fits.pars[row], fits.deviance[row] = pars, deviance
                    fits.slope[row] = self._slope(extended, pars)
        return fits

    def _global_fit(
        self, data: Floats, start: Floats, bounds: tuple[Floats, Floats], search: Search
    ) -> tuple[Floats, float]:
        best, least = self._local_fit(data, start, bounds)
        if search == Search.THOROUGH or not np.isfinite(least):
            for other in (self.start, *self.scattered_starts(2)):
                pars, deviance = self._local_fit(data, other, bounds)
                if deviance < least - self.noise:
                    best, least = pars, deviance
        improved = search != Search.LOCAL and np.isfinite(least)
        while improved:
            improved = False
            for other in self._other_sides(data, best, _LEAST_BEND[search]):
                pars, deviance = self._local_fit(data, other, bounds)
                if deviance < least - 100 * self.noise:
                    best, least, improved = pars, deviance, True
                    break
        return best, least

    def _other_sides(self, data: Floats, pars: Floats, least_bend: float) -> Iterator[Floats]:
        """Starts across zero, for systematics whose variations both lower the NLL."""
        bins = self.parameters.bins
        residual = 1 - np.nan_to_num(data[:bins] / self.predict(pars[None])[0, :bins])
        for index in np.flatnonzero(self.parameters.interpolated & ~self.parameters.fixed):
            varied = np.tile(pars, (3, 1))
            varied[:, index] = -1.0, 0.0, 1.0
            down, middle, up = self.predict(varied)[:, :bins] @ residual
            if (down + up) / 2 - middle < -least_bend:
                yield from (start for start in varied[::2] if start[index] * pars[index] < 0.4)

    def _local_fit(
        self, data: Floats, start: Floats, bounds: tuple[Floats, Floats]
    ) -> tuple[Floats, float]:
        pars, deviance = self._converge(self._plain, data, start, bounds)
        # pyhf rewards a negative rate in a bin without events.
        if self.predict(pars[None])[0, : self.parameters.bins].min() < 0:
            return self._converge(self._walled, data, start, bounds)
        return pars, deviance

    def _converge(
        self, model: _Rescaled, data: Floats, start: Floats, bounds: tuple[Floats, Floats]
    ) -> tuple[Floats, float]:
        """Restart the optimiser until it gains nothing: one run can stop early and not say so."""
        lower, upper = (bound / self._unit for bound in bounds)
        scaled = np.clip(start / self._unit, lower, upper)
        held = lower == upper
        least = self._deviance(model, data, scaled)
        converged = bool(held.all())
        attempts = self._optimiser_options(data)
        for _ in range(0 if converged or least >= _IMPOSSIBLE else 8):
            try:
                found = pyhf.infer.mle.fit(
                    data.tolist(),
                    model,
                    scaled.tolist(),
                    list(zip(lower, upper, strict=True)),
                    held.tolist(),
                    do_stitch=bool(held.any()),
                    **attempts[0],
                )
            except pyhf.exceptions.FailedMinimization:
                attempts.pop(0)
                if converged or not attempts:
                    break
                continue
            candidate = np.clip(to_numpy(found), lower, upper)
            gain = least - self._deviance(model, data, candidate)
            if gain > 0:
                scaled, least = candidate, least - gain
            converged |= gain > -self.noise
            if gain < self.noise:
                break
        pars = np.where(held, bounds[0], np.clip(scaled * self._unit, *bounds))
        return pars, least if converged and least < _IMPOSSIBLE else np.inf

    def _optimiser_options(self, data: Floats) -> list[dict[str, Any]]:
        """What to pass to pyhf's fit, and what to try if that fails."""
        optimizer = pyhf.optimizer
        if optimizer.name == "minuit":
            tight = {"tolerance": min(optimizer.tolerance, 1e-4)}
            return [tight, {**tight, "strategy": 2, "do_grad": False}, {}]
        if optimizer.name != "scipy":
            return [{}]
        # Finite differences must stay above the rounding error of n log(n).
        step = max(1e-6, float(np.sqrt(1e-14 * np.abs(data).sum())))
        solver = {"solver_options": {"eps": step, **optimizer.solver_options}, "maxiter": 2000}
        return [
            {**solver, "tolerance": 1e-9},
            {**solver, "tolerance": 1e-8, "do_grad": False},
            {**solver, "tolerance": 1e-6, "do_grad": False},
        ]

    def _deviance(self, model: _Rescaled, data: Floats, scaled: Floats) -> float:
        return float(-2 * call(model, "logpdf", scaled, data)[0])

    def _slope(self, data: Floats, pars: Floats) -> float:
        step = np.zeros(pars.size)
        step[self.poi] = 1e-3
        below, above = (
            self._deviance(self._plain, data, pars / self._unit + side * step) for side in (-1, 1)
        )
        return float((above - below) / (2e-3 * self._unit[self.poi]))


def _rebuild(model: Any, parameters: Parameters, backend: tuple[str, str, Any]) -> PyhfEngine:
    """Unpickle in a worker, which starts with pyhf's default backend."""
    adopt_backend(backend)
    return PyhfEngine(model, parameters)
