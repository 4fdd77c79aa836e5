"""From a local minimum to the global one: retries, and the other side of systematics."""

import math

from pclimits._likelihood.kernels.algebra import assign, to_bins
from pclimits._likelihood.kernels.arrays import Layout, Point, Priors, System, Walk
from pclimits._likelihood.kernels.jit import entry_point, kernel
from pclimits._likelihood.kernels.newton import minimise
from pclimits._likelihood.kernels.objective import differentiate, evaluate, even_shape
from pclimits._likelihood.protocol import Flags, Floats

_NEGLIGIBLE_COUNT = 1e-7  # an Asimov count this small is a rate that ended at zero
_IMPROVEMENT = 1e-6
_DISTINCT = 1e-4
_MAX_ROUNDS = 12


@kernel
def _make_feasible(
    layout: Layout,
    priors: Priors,
    data: Floats,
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
        if math.isfinite(evaluate(layout, priors, data, x, point)):
            return


@kernel
def _bends(layout: Layout, point: Point, bend: Floats) -> None:
    """How much NLL each systematic's two variations add on average, at today's residuals."""
    assign(bend, point.shape_bend)
    terms = layout.norm_terms
    for block in range(point.block_force.size):
        for n in range(layout.block_norms[block], layout.block_norms[block + 1]):
            even = terms[n, 1] + terms[n, 3] + terms[n, 5]
            bend[layout.norm_par[n]] += point.block_force[block] * even / point.norm_factor[n]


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
    to_bins(layout, point, walk.step, system.by_shared, system.by_bin)
    for p in range(walk.force.size):
        walk.force[p] = 1.0 if p == poi else 0.0
    to_bins(layout, point, walk.force, system.by_shared, system.from_locals)
    slope: float = point.gradient[poi]
    for b in range(point.rate.size):
        slope += system.from_locals[b] * point.weight[b] * system.by_bin[b]
    return 2 * slope


@entry_point
def fit_rows(
    layout: Layout,
    priors: Priors,
    point: Point,
    system: System,
    walk: Walk,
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
    deviance: Floats,
    slope: Floats,
    settled: Flags,
) -> None:
    """Fit each row of `datasets` from that row of `pars`, and overwrite it with the best point.

    A systematic is tried on its other side if it bends the NLL down by more than `least_bend`
    and may cost less than `margin` there. Then come `patience` of the `scattered` starts, or all
    once two minima have been seen. `settled` is false where the best point is no minimum.
    """
    size = safe.size
    data, x, best, bend = walk.data, walk.x, walk.best, walk.bend
    for row in range(datasets.shape[0]):
        for i in range(datasets.shape[1]):
            datum = datasets[row, i]
            data[i] = 0.0 if i < point.rate.size and datum < _NEGLIGIBLE_COUNT else datum
        if hold_poi:
            lower[poi] = upper[poi] = pars[row, poi]
        for p in range(size):
            x[p] = pars[row, p]
            if priors.tau[p] > 0:
                i = priors.datum[p]
                data[i] = data[i] if data[i] >= _NEGLIGIBLE_COUNT else 0.0
                # Newton steps climb a logarithm only by doubling.
                x[p] = max(x[p], 0.1 * data[i] / priors.tau[p])
            best[p] = x[p] = min(max(x[p], lower[p]), upper[p])

        least, settled[row] = math.inf, False
        flip, start, rounds, rugged = 2 * size, 0, 0, False
        while True:
            for last in (False, True):
                value, converged = minimise(
                    layout, priors, data, x, lower, upper, point, system, walk
                )
                if converged or last:
                    break
                _make_feasible(layout, priors, data, x, safe, lower, upper, point)
            rugged |= math.isfinite(least) and not abs(value - least) < _DISTINCT
            confirms = converged and not settled[row] and value < least + _IMPROVEMENT
            if value < least - _IMPROVEMENT or confirms:
                least, settled[row] = value, converged
                assign(best, x)
                slope[row] = _profile_slope(layout, point, system, walk, poi)
                _bends(layout, point, bend)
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
        for p in range(size):
            pars[row, p] = best[p]


@entry_point
def evaluate_rows(
    layout: Layout,
    priors: Priors,
    point: Point,
    data: Floats,
    pars: Floats,
    rates: Floats,
    deviance: Floats,
    gradient: Floats,
) -> None:
    """The rates and deviance at each row of `pars`; the gradient too, if it has rows."""
    for b in range(point.rate.size):
        point.wall_force[b] = point.wall_stiffness[b] = 0.0
    for row in range(pars.shape[0]):
        x = pars[row]
        deviance[row] = 2 * evaluate(layout, priors, data, x, point)
        for b in range(point.rate.size):
            rates[row, b] = point.rate[b]
        if gradient.shape[0]:
            differentiate(layout, priors, data, x, point)
            for p in range(x.size):
                gradient[row, p] = 2 * point.gradient[p]
