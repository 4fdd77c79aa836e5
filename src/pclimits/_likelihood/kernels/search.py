"""From a local minimum to the global one: retries, and the other side of systematics."""

import math

from pclimits._likelihood.kernels.algebra import assign, to_bins
from pclimits._likelihood.kernels.arrays import Layout, Point, Priors, System, Walk
from pclimits._likelihood.kernels.jit import entry_point, kernel
from pclimits._likelihood.kernels.newton import minimise
from pclimits._likelihood.kernels.objective import differentiate, evaluate
from pclimits._likelihood.kernels.references import by_reference
from pclimits._likelihood.kernels.yields import average_bends, even_shape
from pclimits._likelihood.protocol import Flags, Floats

_NEGLIGIBLE_COUNT = 1e-7  # an Asimov count this small is a rate that ended at zero
_IMPROVEMENT = 1e-6
_DISTINCT = 1e-4
_MAX_ROUNDS = 12


@kernel
def _load(
    layout: Layout,
    priors: Priors,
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
        datum = data[priors.datum[p]] if priors.datum[p] >= 0 else 0.0
        point.auxiliary[p] = 0.0 if priors.tau[p] > 0 and datum < least_count else datum
        x[p] = 0.0
    for p in range(pars.size):
        x[layout.slot[p]] = pars[p]


@kernel
def _make_feasible(
    layout: Layout,
    priors: Priors,
    x: Floats,
    safe: Floats,
    lower: Floats,
    upper: Floats,
    point: Point,
) -> None:
    """Move towards `safe` until every bin with events has a positive rate."""
    for share in (0.2, 0.4, 0.6, 1.0):
        for p in range(x.size):
            x[p] = min(max(x[p] + share * (safe[p] - x[p]), lower[p]), upper[p])
        if math.isfinite(evaluate(layout, priors, x, point)):
            return


@kernel
def _other_side(alpha: float, bend: float, side: float) -> tuple[float, float]:
    """The best alpha on one side of zero, and the least that moving there can cost in NLL.

    The Poisson terms are convex in the rates, so their tangent bounds them from below. Along one
    systematic that bound is its constraint, plus `bend` times the even shape, plus a linear term
    that makes the present `alpha` stationary.
    """
    even, even_slope, _ = even_shape(alpha)
    best, least = 0.0, math.inf
    for i in range(13):
        other = side * (0.4 + 0.15 * i)
        if abs(other - alpha) > 0.35:
            excess = even_shape(other)[0] - even - even_slope * (other - alpha)
            cost = 0.5 * (other - alpha) ** 2 + bend * excess
            if cost < least:
                best, least = other, cost
    return best, least


@kernel
def _profile_slope(layout: Layout, point: Point, system: System, walk: Walk, poi: int) -> float:
    """d deviance / d mu, corrected for the step that the fit left untaken."""
    to_bins(layout, point, walk.step, system.by_bin)
    for p in range(walk.force.size):
        walk.force[p] = 1.0 if p == poi else 0.0
    to_bins(layout, point, walk.force, system.from_locals)
    slope: float = point.gradient[poi]
    for b in range(point.rate.size):
        slope += system.from_locals[b] * point.weight[b] * system.by_bin[b]
    return 2 * slope


@entry_point
def fit_rows(
    model: tuple[Layout, Priors],
    scratch: tuple[Point, System, Walk],
    datasets: Floats,
    pars: Floats,
    safe: Floats,
    scattered: Floats,
    patience: int,
    lower: Floats,
    upper: Floats,
    poi: int,
    hold_poi: bool,
    least_bend: float,
    margin: float,
    tolerance: float,
    deviance: Floats,
    slope: Floats,
    settled: Flags,
) -> None:
    """Fit each row of `datasets` from that row of `pars`, and overwrite it with the best point.

    A systematic is tried on its other side if it bends the NLL down by more than `least_bend`
    and may cost less than `margin` there. Then come `patience` of the `scattered` starts, or all
    once two minima have been seen. `settled` is false where the best point is no minimum.
    """
    layout, priors = by_reference(model[0]), by_reference(model[1])
    point, system = by_reference(scratch[0]), by_reference(scratch[1])
    walk, size = by_reference(scratch[2]), safe.size
    x, best, bend, slot = walk.x, walk.best, walk.bend, layout.slot
    for row in range(datasets.shape[0]):
        _load(layout, priors, datasets[row], pars[row], _NEGLIGIBLE_COUNT, point, x)
        if hold_poi:
            lower[poi] = upper[poi] = x[poi]
        for p in range(size):
            if priors.tau[p] > 0:  # Newton steps climb a logarithm only by doubling
                x[p] = max(x[p], 0.1 * point.auxiliary[p] / priors.tau[p])
            best[p] = x[p] = min(max(x[p], lower[p]), upper[p])

        least, settled[row] = math.inf, False
        flip, start, rounds, rugged = 2 * size, 0, 0, False
        while True:
            known = least if settled[row] else math.inf
            for last in (False, True):
                value, converged = minimise(
                    layout, priors, x, lower, upper, point, system, walk, tolerance, known
                )
                if converged or last:
                    break
                _make_feasible(layout, priors, x, safe, lower, upper, point)
            rugged |= math.isfinite(least) and not abs(value - least) < _DISTINCT
            confirms = converged and not settled[row] and value < least + _IMPROVEMENT
            if value < least - _IMPROVEMENT or confirms:
                least, settled[row] = value, converged
                assign(best, x)
                slope[row] = _profile_slope(layout, point, system, walk, poi)
                average_bends(layout, x, point, bend)
                rounds += 1
                flip = 0 if rounds <= _MAX_ROUNDS else 2 * size

            found = False
            while flip < 2 * size and not found:
                p, side = flip // 2, 1.0 if flip % 2 else -1.0
                flip += 1
                if bend[p] < -least_bend and lower[p] < upper[p] and side * best[p] < 0.4:
                    other, cost = _other_side(best[p], bend[p], side)
                    if cost < margin:
                        assign(x, best)
                        x[p] = min(max(other, lower[p]), upper[p])
                        found = True
            if not found:
                if start == scattered.shape[0] or (start >= patience and not rugged):
                    break
                for p in range(size):
                    x[p] = min(max(scattered[start, p], lower[p]), upper[p])
                start += 1

        deviance[row] = 2 * least
        for p in range(slot.size):
            pars[row, p] = best[slot[p]]


@entry_point
def evaluate_rows(
    model: tuple[Layout, Priors],
    scratch: Point,
    x: Floats,
    data: Floats,
    pars: Floats,
    rates: Floats,
    deviance: Floats,
    gradient: Floats,
) -> None:
    """The rates and deviance at each row of `pars`; the gradient too, if it has rows."""
    layout, priors, point = by_reference(model[0]), by_reference(model[1]), by_reference(scratch)
    for b in range(point.rate.size):
        point.wall_force[b] = point.wall_stiffness[b] = 0.0
    for row in range(pars.shape[0]):
        _load(layout, priors, data, pars[row], -math.inf, point, x)
        deviance[row] = 2 * evaluate(layout, priors, x, point)
        assign(rates[row], point.rate)
        if gradient.shape[0]:
            differentiate(layout, priors, x, point)
            for p in range(layout.slot.size):
                gradient[row, p] = 2 * point.gradient[layout.slot[p]]
