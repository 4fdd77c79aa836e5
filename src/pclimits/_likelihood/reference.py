"""The reference engine: pyhf's own logpdf and fits, with the caller's backend and optimiser."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pyhf

from pclimits._likelihood.backend import (
    Backend,
    adopt_backend,
    call,
    describe_backend,
    quietly,
    to_numpy,
)
from pclimits._likelihood.engine import EFFORT, Engine, TrialFits
from pclimits._likelihood.flatten import tabulate_systematics
from pclimits._likelihood.kernels.arrays import SearchState, allocate_search
from pclimits._likelihood.kernels.moves import KNOTS
from pclimits._likelihood.kernels.search import search_with
from pclimits._likelihood.parameters import Parameters
from pclimits._likelihood.protocol import Floats, Search
from pclimits._likelihood.restarts import Attempts
from pclimits._likelihood.terms import read_terms

_NOT_A_NUMBER = 1e9  # no optimiser recovers from a real NaN
_PENALTY = 1e4
# pyhf's fits take far longer, but a true count would leave no toys within any budget.
_WORK_A_FIT = 2e-3
_MARGINS = (0.1, 1e-3, 1e-6)  # in typical rates: how far above zero a start should put each rate


class _Rescaled:
    """The model as an optimiser likes it: parameters of unit error, and a minimum near zero.

    The saturated 2 NLL rides at the end of the data, so that JAX compiles this only once.
    """

    def __init__(self, model: Any, unit: Floats, penalty: Floats | None) -> None:
        self._model, self._unit, self._penalty = model, unit, penalty
        self.config = SimpleNamespace(npars=unit.size)

    def logpdf(self, scaled: Any, data: Any) -> Any:
        tensors = pyhf.tensorlib
        pars = tensors.astensor(scaled) * tensors.astensor(self._unit)
        value = self._model.logpdf(pars, data[:-1]) + data[-1] / 2
        if self._penalty is not None:
            below = tensors.clip(-self._model.expected_actualdata(pars), 0.0, None)
            value = value - tensors.sum(tensors.astensor(self._penalty) * below * below)
        return tensors.where(tensors.isfinite(value), value, tensors.astensor([-_NOT_A_NUMBER]))


class PyhfEngine(Engine):
    name = "pyhf"
    noise = 1e-6

    def __init__(self, model: Any, parameters: Parameters) -> None:
        self._model = model
        super().__init__(parameters, restarts=(2, 6))
        self._unit = self._conditional_errors()
        self._terms = read_terms(model)
        self._systematics = tabulate_systematics(
            self._terms, np.arange(self.start.size, dtype=np.uint32)
        )
        self._unpenalised = _Rescaled(model, self._unit, None)
        self._penalised = _Rescaled(model, self._unit, _PENALTY / self.typical_rate**2)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._model, self.parameters, describe_backend())

    def predict(self, pars: Floats) -> Floats:
        rows = [call(self._model, "expected_data", row) for row in pars]
        return np.reshape(rows, (len(pars), self.data_sigma.size))

    def sample_yields(self, pars: Floats) -> Floats:
        by_sample, tensor = self._model.main_model.expected_data, pyhf.tensorlib.astensor
        with quietly():
            return np.array([to_numpy(by_sample(tensor(p), return_by_sample=True)) for p in pars])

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
        trials: TrialFits | None = None,
    ) -> Attempts:
        deviance, slope = np.full((2, len(data)), np.nan)
        settled, work = np.zeros(len(data), dtype=bool), np.full(len(data), _WORK_A_FIT)
        fits = Attempts(start.copy(), deviance, slope, settled, work=work)
        search_state = allocate_search(
            self._systematics, self.start.size, self.parameters.bins, KNOTS.size
        )
        find_minimum = search_with(self._descend, self._describe_minimum)
        with quietly():
            for row, dataset in enumerate(data):
                extended = np.append(dataset, self.parameters.saturated(dataset))
                search_state.x[:], search_state.centre[:] = (
                    start[row],
                    dataset[self.parameters.datum],
                )
                search_state.lower[:], search_state.upper[:] = self.bounds(start[row], mu_floor)
                if trials and (pinned := trials.pinned[row]) >= 0:
                    search_state.lower[pinned] = search_state.upper[pinned] = max(
                        search_state.lower[pinned], 0.0
                    )
                least, fits.settled[row] = find_minimum(
                    (extended, search),
                    self._systematics,
                    search_state,
                    *EFFORT[search],
                    10 * self.noise,
                )
                fits.pars[row], fits.deviance[row] = search_state.best, 2 * least
                if fits.settled[row] and not trials:
                    fits.slope[row] = self._slope(extended, search_state.best)
        return fits

    def _descend(
        self, state: tuple[Floats, Search], search_state: SearchState, _: float
    ) -> tuple[float, bool]:
        data, bounds = state[0], (search_state.trial_lower, search_state.trial_upper)
        start = self._possible_start(data, search_state.x, bounds)
        if start is None:
            return np.inf, False
        pars, deviance, converged = self._converge(self._unpenalised, data, start, bounds)
        # pyhf rewards a negative rate in a bin without events.
        if self._rates(pars).min() < 0:
            pars, deviance, converged = self._converge(self._penalised, data, start, bounds)
        search_state.x[:] = pars
        return deviance / 2, converged

    def _rates(self, pars: Floats) -> Floats:
        rates: Floats = self.predict(pars[None])[0, : self.parameters.bins]
        return rates

    def _possible_start(
        self, data: Floats, start: Floats, bounds: tuple[Floats, Floats]
    ) -> Floats | None:
        """`start`, or a point near it at which no rate is negative, if there is one."""
        from scipy.optimize import least_squares

        filled, free = data[: self.parameters.bins] > 0, bounds[0] < bounds[1]
        pars = start.copy()

        def shortfall(values: Floats, margin: float) -> Floats:
            pars[free] = values
            below = np.maximum(margin * filled - self._rates(pars) / self.typical_rate, 0.0)
            return np.append(np.nan_to_num(below), 1e-5 * (pars - start) / self.width)

        for margin in (None, *_MARGINS) if free.any() else (None,):
            if margin:
                limits, scale = (bounds[0][free], bounds[1][free]), self.width[free]
                found = least_squares(
                    shortfall, pars[free], bounds=limits, x_scale=scale, args=(margin,)
                )
                pars[free] = found.x
            if (self._rates(pars) > np.where(filled, 0.0, -1e-6 * self.typical_rate)).all():
                return pars
        return None

    def _describe_minimum(self, state: tuple[Floats, Search], search_state: SearchState) -> None:
        """By asking pyhf for the rates at each knot, so that any interpolation will do."""
        data, search = state
        if search == Search.LOCAL:
            return
        best, terms = search_state.best, self._terms
        rates = self._rates(best)
        search_state.residual[:] = 1 - np.nan_to_num(data[: rates.size] / rates, posinf=0, neginf=0)
        by_sample = self.sample_yields(best[None])[0]
        search_state.useful[:] = useful = np.abs(by_sample).sum(axis=0) + np.abs(
            search_state.residual * rates
        )
        for p in self._systematics.systematics[
            ~self.parameters.fixed[self._systematics.systematics]
        ]:
            varied = np.tile(best, (KNOTS.size, 1))
            varied[:, p] = KNOTS
            changes = self.predict(varied)[:, : rates.size] - rates
            search_state.tangents[:, p] = np.clip(changes, -useful, useful) @ search_state.residual
        alpha = best[terms.shape_par]
        shifts = np.abs(alpha) * np.where(alpha > 0, terms.shape_up, terms.shape_down)
        base = terms.cell_nominal + np.bincount(terms.shape_cell, shifts, terms.cell_nominal.size)
        yields = by_sample[terms.cell_sample, terms.cell_bin]
        search_state.cell_base[:] = base
        search_state.cell_factor[:] = np.divide(
            yields, base, out=np.ones(base.size), where=base != 0
        )

    def _converge(
        self, model: _Rescaled, data: Floats, start: Floats, bounds: tuple[Floats, Floats]
    ) -> tuple[Floats, float, bool]:
        """Restart the optimiser until it gains nothing: one run can stop early and not say so."""
        lower, upper = (bound / self._unit for bound in bounds)
        scaled = np.clip(start / self._unit, lower, upper)
        held = lower == upper
        least = self._deviance(model, data, scaled)
        converged = bool(held.all())
        attempts = self._optimiser_options(data)
        for _ in range(0 if converged or least >= _NOT_A_NUMBER else 8):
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
        # The search asks whether a fit ended on a bound, which rounding must not hide.
        pars = np.where(scaled > upper - 1e-8, bounds[1], scaled * self._unit)
        pars = np.where(scaled < lower + 1e-8, bounds[0], pars)
        return pars, least, converged and least < _NOT_A_NUMBER

    def _optimiser_options(self, data: Floats) -> list[dict[str, Any]]:
        """What to pass to pyhf's fit, and what to try if that fails."""
        optimizer = pyhf.optimizer
        if optimizer.name == "minuit":
            tight = {"tolerance": min(optimizer.tolerance, 1e-4)}
            return [tight, {**tight, "strategy": 2, "do_grad": False}, {}]
        if not isinstance(optimizer, pyhf.optimize.scipy_optimizer):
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
            self._deviance(self._unpenalised, data, pars / self._unit + side * step)
            for side in (-1, 1)
        )
        return float((above - below) / (2e-3 * self._unit[self.poi]))


def _rebuild(model: Any, parameters: Parameters, backend: Backend) -> PyhfEngine:
    """Unpickle in a worker, which starts with pyhf's default backend."""
    adopt_backend(backend)
    return PyhfEngine(model, parameters)
