"""The compiled engine's entry points: fits and evaluations, one for each row of a batch."""

import math
from typing import NamedTuple

from pclimits._likelihood.kernels.algebra import assign, to_bins
from pclimits._likelihood.kernels.arrays import (
    ConstraintTerms,
    Layout,
    MinimiserState,
    Point,
    SearchState,
    System,
    SystematicsTable,
)
from pclimits._likelihood.kernels.jit import entry_point, inlined, kernel
from pclimits._likelihood.kernels.kinks import keep_kinks_sharp
from pclimits._likelihood.kernels.newton import minimise
from pclimits._likelihood.kernels.objective import differentiate, evaluate
from pclimits._likelihood.kernels.references import by_reference
from pclimits._likelihood.kernels.search import search_with
from pclimits._likelihood.kernels.tangents import find_tangents
from pclimits._likelihood.protocol import Flags, Floats, Indices

_NEGLIGIBLE_COUNT = 1e-7  # an Asimov count this small is a rate that ended at zero
_SOFTNESS = (0.1, 1e-3, 1e-5, 1e-8)
_SOFT_TOLERANCE = 1e-3  # a softened fit only has to reach a possible point
_LOWEST_START = 0.1  # of a Poisson constraint's centre


class Job(NamedTuple):
    """A batch of fits. Each starts from its row of `pars`, and overwrites it with its best."""

    datasets: Floats
    pars: Floats
    pinned: Indices  # a parameter to hold as near zero as its bounds allow, or -1
    rivals: Floats  # minima that are known already, if it has rows
    rival_deviance: Floats
    allowance: float  # a fit may give up once it cannot get this close to its rival
    bounds: Floats  # two rows, in the kernels' order
    poi: int  # in the kernels' order
    hold_poi: bool
    slack: float
    patience: int
    tolerance: float
    deviance: Floats  # infinite where no point is possible
    slope: Floats
    settled: Flags  # whether the best point is a minimum
    passes: Floats  # through the likelihood or its derivatives


_State = tuple[Layout, ConstraintTerms, SystematicsTable, Point, System, MinimiserState, Job, int]


@kernel
def _load(
    layout: Layout,
    constraints: ConstraintTerms,
    data: Floats,
    pars: Floats,
    least_count: float,
    point: Point,
    x: Floats,
) -> None:
    """Copy data and parameters from pyhf's order into `point` and `x`."""
    for b in range(point.events.size):
        point.events[b] = 0.0 if data[b] < least_count else data[b]
    for p in range(x.size):
        datum = data[constraints.datum[p]] if constraints.datum[p] >= 0 else 0.0
        point.auxiliary[p] = 0.0 if constraints.tau[p] > 0 and datum < least_count else datum
        x[p] = 0.0
    for p in range(pars.size):
        x[layout.slot[p]] = pars[p]


@kernel
def _profile_slope(
    layout: Layout, point: Point, system: System, minimiser: MinimiserState, poi: int
) -> float:
    """d deviance / d mu, corrected for the step that the fit left untaken."""
    to_bins(layout, point, minimiser.step, system.by_bin)
    for p in range(minimiser.poi_direction.size):
        minimiser.poi_direction[p] = 1.0 if p == poi else 0.0
    to_bins(layout, point, minimiser.poi_direction, system.poi_slope)
    slope: float = point.gradient[poi]
    for b in range(point.weight.size):
        slope += system.poi_slope[b] * point.weight[b] * system.by_bin[b]
    return 2 * slope


@inlined
def _descend(state: _State, search_state: SearchState, known: float) -> tuple[float, bool]:
    """From an impossible point, first follow ever less softened likelihoods to a possible one."""
    layout, constraints, _, point, system, minimiser, job, row = state
    lower, upper = search_state.trial_lower, search_state.trial_upper
    value, converged, ceiling = math.inf, False, known
    if job.rivals.shape[0]:
        known = job.rival_deviance[row] / 2
        ceiling = known + job.allowance / 2
    for stage in range(2 * len(_SOFTNESS) + 1):
        soft = stage % 2 == 1
        point.softness[0] = _SOFTNESS[stage // 2] if soft else 0.0
        value, converged = minimise(
            layout, constraints, search_state.x, lower, upper, point, system, minimiser,
            _SOFT_TOLERANCE if soft else job.tolerance, known, ceiling,
        )  # fmt: skip
        if (value >= ceiling) if soft else (value < math.inf):
            break
    return (math.inf, False) if point.softness[0] else (value, converged)


@inlined
def _describe_minimum(state: _State, search_state: SearchState) -> None:
    layout, _, systematics, point, system, minimiser, job, row = state
    job.slope[row] = _profile_slope(layout, point, system, minimiser, job.poi)
    if job.patience:
        assign(minimiser.best, search_state.best)
        find_tangents(layout, systematics, point, search_state)


_search = inlined(search_with(_descend, _describe_minimum))


@entry_point
def fit_rows(
    model: tuple[Layout, ConstraintTerms, SystematicsTable],
    scratch: tuple[Point, System, MinimiserState, SearchState],
    job: Job,
) -> None:
    layout, constraints, systematics = (
        by_reference(model[0]),
        by_reference(model[1]),
        by_reference(model[2]),
    )
    point, system = by_reference(scratch[0]), by_reference(scratch[1])
    minimiser, search_state = by_reference(scratch[2]), by_reference(scratch[3])
    x, slot = search_state.x, layout.slot
    point.pulls_stop[0] = 0.0
    for row in range(job.datasets.shape[0]):
        _load(layout, constraints, job.datasets[row], job.pars[row], _NEGLIGIBLE_COUNT, point, x)
        assign(search_state.centre, point.auxiliary)
        assign(search_state.lower, job.bounds[0])
        assign(search_state.upper, job.bounds[1])
        if job.hold_poi:
            search_state.lower[job.poi] = search_state.upper[job.poi] = x[job.poi]
        if job.pinned[row] >= 0:
            p = slot[job.pinned[row]]
            search_state.lower[p] = search_state.upper[p] = max(search_state.lower[p], 0.0)
        for p in range(x.size):
            if constraints.tau[p] > 0:  # Newton steps climb a logarithm only by doubling
                x[p] = max(x[p], _LOWEST_START * point.auxiliary[p] / constraints.tau[p])

        for p in range(slot.size if job.rivals.shape[0] else 0):
            minimiser.best[slot[p]] = job.rivals[row, p]
        state = layout, constraints, systematics, point, system, minimiser, job, row
        point.passes[0] = 0
        least, job.settled[row] = _search(
            state, systematics, search_state, job.slack, job.patience, 100 * job.tolerance
        )
        job.deviance[row], job.passes[row] = 2 * least, point.passes[0]
        for p in range(slot.size):
            job.pars[row, p] = search_state.best[slot[p]]


@entry_point
def evaluate_rows(
    model: tuple[Layout, ConstraintTerms],
    scratch: Point,
    x: Floats,
    data: Floats,
    pars: Floats,
    rates: Floats,
    deviance: Floats,
    gradient: Floats,
    yields: Floats,
) -> None:
    """The rates and deviance at each row of `pars`; the gradient and yields, if they have rows."""
    layout, constraints, point = (
        by_reference(model[0]),
        by_reference(model[1]),
        by_reference(scratch),
    )
    point.softness[0], point.pulls_stop[0] = 0.0, gradient.shape[0] == 0
    for b in range(point.rate.size):
        point.positivity_multiplier[b] = point.positivity_penalty[b] = 0.0
    keep_kinks_sharp(point)
    for row in range(pars.shape[0]):
        _load(layout, constraints, data, pars[row], -math.inf, point, x)
        deviance[row] = 2 * evaluate(layout, constraints, x, point)
        assign(rates[row], point.rate)
        for cell in range(yields.shape[1] if yields.shape[0] else 0):
            value = point.cell_base[cell] * point.cell_factor[cell]
            value += point.cell_pull_slope[cell] * point.block_factor[layout.cell_block[cell]]
            yields[row, cell] = max(value, layout.clip_sample)
        if gradient.shape[0]:
            differentiate(layout, constraints, x, point)
            for p in range(layout.slot.size):
                gradient[row, p] = 2 * point.gradient[layout.slot[p]]
