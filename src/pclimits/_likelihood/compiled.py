"""The fast engine: pyhf's likelihood, minimised in Numba kernels."""

import threading
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pclimits._likelihood.engine import EFFORT, Engine, TrialFits
from pclimits._likelihood.flatten import Flattened, flatten
from pclimits._likelihood.folding import Folding, can_fold
from pclimits._likelihood.kernels.arrays import (
    ConstraintTerms,
    Layout,
    MinimiserState,
    Point,
    SearchState,
    System,
    SystematicsTable,
    allocate,
    allocate_search,
)
from pclimits._likelihood.kernels.moves import KNOTS
from pclimits._likelihood.kernels.rows import Job, evaluate_rows, fit_rows
from pclimits._likelihood.kernels.simd import padded
from pclimits._likelihood.parameters import Parameters
from pclimits._likelihood.protocol import Floats, Indices, Search, Simplification
from pclimits._likelihood.restarts import Attempts
from pclimits._likelihood.terms import simplify

_TOLERANCE = 1e-8  # on the fall in deviance that a Newton step still promises
_ROUGH = 1e-3
_TOY_TOLERANCE = 1e-4  # with the promised fall counted in, what is left is far below a tie
_MOST_TURNS = 5
_NUDGE = 1e-9
_STIFF = 1e4  # typical rates for each sigma of a systematic
_RESCUE_WORK = 3.0  # the rough cost of a fit that needs a rescue, over that of its first attempt
_RESTART_WORK = 18_000  # the number of restarts, times the terms that each one evaluates
_NOT_FINITE = 1e30  # SLSQP does not recover from a real infinity
_KINK_TOLERANCE = 1e-6
_BY_ROW = (
    "datasets",
    "pars",
    "pinned",
    "rivals",
    "rival_deviance",
    "deviance",
    "slope",
    "settled",
    "passes",
)
_FOLDING_WORK = 1e-4  # of each fit on a folded model

_Scratch = tuple[Point, System, MinimiserState, SearchState]


class CompiledEngine(Engine):
    """Holds only arrays, so a worker that receives it needs no pyhf model."""

    name = "compiled"
    noise = _TOLERANCE

    def __init__(self, model: Flattened, parameters: Parameters) -> None:
        self._layout, self._systematics, self._terms = model
        self._threads = threading.local()
        self.work_a_pass = _work_a_pass(self._layout)
        sigma = parameters.sigma
        precision = np.divide(1, sigma**2, out=np.zeros(sigma.size), where=sigma > 0)
        self._constraints = ConstraintTerms(
            self._arranged(parameters.datum, -1),
            self._arranged(precision),
            self._arranged(parameters.tau),
            np.empty(0),
            np.empty(0),
        )
        # This predicts, to find the two scales below.
        super().__init__(parameters, _affordable_restarts(self._layout))
        self._constraints = self._constraints._replace(
            stiffness=self._arranged(self.width**-2.0, 1), typical_rate=self.typical_rate
        )
        self._bounds = self._arranged(np.array([parameters.lower, parameters.upper]))
        self._folding = Folding(model, self.typical_rate) if can_fold(model, parameters) else None

    def rough(self) -> Self:
        other = self._sibling()
        other.noise = _TOY_TOLERANCE
        return other

    def bounded(self, lower: Floats, upper: Floats) -> Self:
        other = super().bounded(lower, upper)
        other._bounds = self._arranged(np.array([lower, upper]))
        if (lower[self._terms.scalar_par] < 0).any():
            other._folding = None
        return other

    def _arranged(self, values: NDArray[Any], dummy: int = 0) -> NDArray[Any]:
        """With the last axis in the kernels' order of parameters."""
        slot = self._layout.slot
        arranged = np.full((*values.shape[:-1], _slots(self._layout)), dummy, dtype=values.dtype)
        arranged[..., slot] = values
        return arranged

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_threads"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _threads=threading.local())
        # Dask may deliver read-only arrays, for which Numba would compile a second time.
        for name in ("_layout", "_constraints", "_systematics"):
            bundle = state[name]
            setattr(self, name, bundle._make(f.copy() if np.ndim(f) else f for f in bundle))

    def _scratch(self) -> _Scratch:
        if not hasattr(self._threads, "scratch"):
            self._threads.scratch = _allocated(self._layout, self._constraints, self._systematics)
        scratch: _Scratch = self._threads.scratch
        return scratch

    def _evaluate(
        self, data: Floats, pars: Floats, *, gradient: bool = False, yields: bool = False
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The rates and the deviance; the gradient and the cells' yields if they are wanted."""
        found = (
            np.empty((len(pars), self.parameters.bins)),
            np.empty(len(pars)),
            np.empty((len(pars) * gradient, pars.shape[1])),
            np.empty((len(pars) * yields, self._terms.cell_sample.size)),
        )
        point, _, minimiser, _ = self._scratch()
        model = self._layout, self._constraints
        evaluate_rows(model, point, minimiser.x, _kernel_array(data), _kernel_array(pars), *found)
        return found

    def deviance(self, data: Floats, pars: Floats) -> Floats:
        """The deviance of one data set, at each row of `pars`."""
        return self._evaluate(data, pars)[1]

    def deviance_and_gradient(self, data: Floats, pars: Floats) -> tuple[Floats, Floats]:
        """The deviance of one data set and its gradient, at each row of `pars`."""
        return self._evaluate(data, pars, gradient=True)[1:3]

    def predict(self, pars: Floats) -> Floats:
        bins, datum, tau = self.parameters.bins, self.parameters.datum, self.parameters.tau
        expected = np.empty((len(pars), self.data_sigma.size))
        no_data = np.zeros(self.data_sigma.size)
        expected[:, :bins] = self._evaluate(no_data, pars)[0]
        constrained = datum >= 0
        expected[:, datum[constrained]] = (pars * np.where(tau > 0, tau, 1.0))[:, constrained]
        return expected

    def sample_yields(self, pars: Floats) -> Floats:
        yields = np.zeros((len(pars), len(self.parameters.samples), self.parameters.bins))
        cells = self._evaluate(np.zeros(self.data_sigma.size), pars, yields=True)[3]
        yields[:, self._terms.cell_sample, self._systematics.cell_bin] = cells
        return yields

    def simplified(self, change: Simplification) -> Engine:
        terms, parameters = simplify(self._terms, self.parameters, change)
        return CompiledEngine(flatten(terms), parameters)

    def _minimise(
        self,
        data: Floats,
        start: Floats,
        mu_floor: float | None,
        search: Search,
        trials: TrialFits | None = None,
    ) -> Attempts:
        fits = self._run_kernels(data, start, mu_floor, search, trials)
        if trials or fits.settled.all():
            return fits
        has_kinks = self._layout.has_kinks or self._layout.clip_bin > -np.inf
        for row in np.flatnonzero(~fits.settled & np.isfinite(fits.deviance)):
            fits.work[row] *= _RESCUE_WORK
            rescued = self._finish_on_a_ridge(data[row], fits.pars[row], mu_floor)
            if not rescued and has_kinks:
                rescued = self._finish_on_a_kink(data[row], fits.pars[row], mu_floor)
            if rescued:
                fits.pars[row], fits.deviance[row], fits.slope[row] = rescued
                fits.settled[row] = True
        return fits

    def _run_kernels(
        self,
        data: Floats,
        start: Floats,
        mu_floor: float | None,
        search: Search,
        trials: TrialFits | None = None,
    ) -> Attempts:
        count, poi = len(data), int(self._layout.slot[self.poi])
        pars = np.array(start, dtype=float, order="C")
        deviance, slope, work = np.empty((3, count))
        fits = Attempts(pars, deviance, slope, np.empty(count, dtype=bool), work=work)
        bounds = self._bounds.copy()
        bounds[0, poi] = mu_floor or 0.0
        limits = trials or TrialFits(np.full(count, -1, dtype=np.intp), pars[:0], fits.slope)
        job = Job(
            _kernel_array(data), pars, limits.pinned,
            limits.rivals, limits.rival_deviance, limits.allowance, bounds, poi, mu_floor is None,
            *EFFORT[search], _ROUGH if trials else self.noise,
            deviance, slope, fits.settled, work,
        )  # fmt: skip
        whole = self._layout, self._constraints, self._systematics
        if self._folding is None or bounds[0, poi] < 0 or (pars[:, self.poi] < 0).any():
            fit_rows(whole, self._scratch(), job)
            work *= self.work_a_pass
            return fits
        for row in range(count):
            own = job._replace(**{name: getattr(job, name)[row : row + 1] for name in _BY_ROW})
            if (kept := self._folding.kept_bins(data[row])) is None:
                fit_rows(whole, self._scratch(), own)
                work[row] *= self.work_a_pass
            else:
                work[row] = self._fit_folded(self._folding, kept, own)
        return fits

    def _fit_folded(self, folding: Folding, kept: list[Indices], job: Job) -> float:
        """Do a job of one fit on a small model. Returns its work."""
        known = vars(self._threads).setdefault("folded", {})
        if (sizes := tuple(bins.size for bins in kept)) not in known:
            folded = folding.small_model(kept)
            layout, systematics, terms = folded.model
            # The parameters may stand in another order there.
            order = np.zeros(_slots(layout), dtype=np.intp) + self._constraints.tau.size
            order[layout.slot] = self._layout.slot
            datum, *others = (
                np.append(values, dummy)[order]
                for values, dummy in zip(self._constraints[:4], (-1, 0, 0, 1), strict=True)
            )
            datum[datum >= 0] += terms.bins - self.parameters.bins
            model = (
                layout,
                ConstraintTerms._make([datum, *others, folded.typical_rate]),
                systematics,
            )
            known[sizes] = folded, model, _allocated(*model), _work_a_pass(layout)
        folded, model, scratch, work_a_pass = known[sizes]
        bounds = np.zeros((2, model[1].tau.size))
        bounds[:, model[0].slot] = job.bounds[:, self._layout.slot]
        data, poi = folding.fill(folded, kept, job.datasets[0]), int(model[0].slot[self.poi])
        fit_rows(model, scratch, job._replace(datasets=data[None], bounds=bounds, poi=poi))
        return float(job.passes[0] * work_a_pass + _FOLDING_WORK)

    def _finish_on_a_ridge(
        self, data: Floats, pars: Floats, mu_floor: float | None
    ) -> tuple[Floats, float, float] | None:
        """Fit in turn with and without the parameters that are too stiff for a Newton step.

        Where one normsys passes through zero, it can cancel a factor of 1e15 from the others. The
        valley is then narrower than the rounding of that parameter, or of the step.
        """
        for _ in range(_MOST_TURNS):
            nudges = _NUDGE * self.width * self.interpolated
            rates = self.predict(np.vstack([pars, pars + np.diag(nudges)]))[
                :, : self.parameters.bins
            ]
            stiff = (np.abs(rates[1:] - rates[0]) > _STIFF * _NUDGE * self.typical_rate).any(axis=1)
            if not stiff.any():
                return None
            bounds = self.parameters.lower, self.parameters.upper
            held = self.bounded(*(np.where(stiff, pars, bound) for bound in bounds))
            along = held._run_kernels(data[None], pars[None], mu_floor, Search.LOCAL)
            free = self._run_kernels(data[None], along.pars, mu_floor, Search.LOCAL)
            pars, gain = free.pars[0], along.deviance[0] - free.deviance[0]
            if free.settled[0]:
                return pars, free.deviance[0], free.slope[0]
            if along.settled[0] and gain < _ROUGH:
                return along.pars[0], along.deviance[0], along.slope[0]
        return None

    def _finish_on_a_kink(
        self, data: Floats, pars: Floats, mu_floor: float | None
    ) -> tuple[Floats, float, float] | None:
        """Finish with a quasi-Newton method, for kinks that the kernels do not model."""
        from scipy.optimize import minimize

        lower, upper = self.bounds(pars, mu_floor)

        def objective(scaled: Floats) -> tuple[float, Floats]:
            (value,), (gradient,) = self.deviance_and_gradient(data, (scaled * self.width)[None])
            return (
                (value, gradient * self.width) if np.isfinite(value) else (_NOT_FINITE, 0 * scaled)
            )

        scaled = pars / self.width
        least = objective(scaled)[0]
        earlier_gain = np.inf
        for _ in range(_MOST_TURNS + 1 if least < _NOT_FINITE else 0):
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
            # Among many kinks each run gains a little, so two such runs in a row will do.
            stalled = found.success and max(abs(gain), abs(earlier_gain)) < _TOY_TOLERANCE
            earlier_gain = gain
            if stalled or (found.success and abs(gain) < _KINK_TOLERANCE):
                slope = objective(scaled)[1][self.poi] / self.width[self.poi]
                return np.clip(scaled * self.width, lower, upper), least, slope
        return None


def _slots(layout: Layout) -> int:
    """The number of parameters in the kernels, with the dummies."""
    return padded(max(int(layout.slot.max()) + 1, int(layout.bin_locals[0])))


def _allocated(
    layout: Layout, constraints: ConstraintTerms, systematics: SystematicsTable
) -> _Scratch:
    sizes = constraints.tau.size, layout.bin_offset.size, KNOTS.size
    search_state = allocate_search(systematics, *sizes)
    return *allocate(layout, search_state), search_state


def _model_size(layout: Layout) -> tuple[int, int, int]:
    """The cells, the packs of systematics, and the operations of one factorisation."""
    packs = np.diff(layout.block_norms)[layout.cell_block].sum() + layout.shape_first.size
    short, long = sorted((layout.bin_offset.size, int(layout.bin_locals[0])))
    return layout.cell_nominal.size, int(packs), short**2 * long


def _affordable_restarts(layout: Layout) -> tuple[int, int]:
    """Small models get more, for the same time."""
    cells, packs, factorisation = _model_size(layout)
    fits = _RESTART_WORK / (cells + packs + factorisation / 40)
    return int(np.clip(fits / 18, 2, 16)), int(np.clip(fits, 2, 120))


def _work_a_pass(layout: Layout) -> float:
    """The cost of one pass through the likelihood or its derivatives, in units of `Fits.work`.

    The coefficients, in nanoseconds, describe 25 real models within a factor of two.
    """
    cells, packs, factorisation = _model_size(layout)
    return 1e-9 * (600 + 10 * cells + 5 * packs + 15 * layout.slot.size + 0.06 * factorisation)


def _kernel_array(array: Floats) -> Floats:
    """The one array type that the kernels are compiled for."""
    contiguous = np.ascontiguousarray(array, dtype=float)
    return contiguous if contiguous.flags.writeable else contiguous.copy()
