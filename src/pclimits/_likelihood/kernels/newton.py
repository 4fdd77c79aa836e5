"""A local minimiser within bounds: damped Newton steps and a line search."""

import math

from pclimits._likelihood.kernels.algebra import (
    add_from_bins,
    assign,
    dot,
    eliminate_locals,
    factorise,
    solve,
    to_bins,
)
from pclimits._likelihood.kernels.arrays import SECANT_PAIRS, Layout, Point, Priors, System, Walk
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.kernels.kinks import keep_kinks_sharp, round_off_kinks, sharpen_kinks
from pclimits._likelihood.kernels.objective import differentiate, evaluate
from pclimits._likelihood.kernels.step import (
    keep_within_bounds,
    moved_by,
    secant_step,
    set_diagonal,
)
from pclimits._likelihood.kernels.walls import (
    brace_walls,
    raise_walls,
    tighten_walls,
    walls_give_way,
)
from pclimits._likelihood.protocol import Floats

_MAX_STEPS = 150
_SECANT_REGION = 0.3  # secant pairs from steps that gained more than this describe another place
_SAME_PLACE = 0.1  # in widths of each parameter; distinct minima lie several times further apart
_CHEAP_FACTOR = 40  # rows
_CORRECTIONS = 4
_FLAT = 1e-5
_HOPELESS = 0.04  # a step that promises less than this part of the way down to the ceiling


@kernel
def _return_to_valley(
    layout: Layout, lower: Floats, upper: Floats, point: Point, system: System, walk: Walk
) -> None:
    """Correct `walk.trial` for its rates not being those that the step aimed at.

    Where bins pin the rates tightly, the good points lie in a narrow, curved valley, which any
    straight step of a useful length leaves.
    """
    for b in range(point.weight.size):
        missed = point.rate[b] - walk.aim[b] if b < point.rate.size else 0.0
        system.by_bin[b] = point.weight[b] * missed
    for p in range(walk.force.size):
        walk.force[p] = 0.0
    add_from_bins(layout, point, -1.0, system.by_bin, walk.force)
    solve(layout, point, system, walk.force, walk.pinned)
    for p in range(walk.trial.size):
        walk.trial[p] = min(max(walk.trial[p] + walk.pinned[p], lower[p]), upper[p])


@kernel
def _search_line(
    layout: Layout,
    priors: Priors,
    x: Floats,
    lower: Floats,
    upper: Floats,
    point: Point,
    system: System,
    walk: Walk,
    value: float,
) -> tuple[float, float]:
    """Leave a better point in `walk.trial`. Returns its value and the step's length, or 0."""
    descent = dot(point.gradient, walk.step, x.size)
    assign(walk.first_rate, point.rate)
    # No step can gain more than the whole NLL, whatever it promises.
    length = longest = min(1.0, (3 * abs(value) + 1) / max(-descent, 1e-300))
    while descent < 0 and length > 1e-4 * longest:
        for p in range(x.size):
            moved = moved_by(priors.tau[p], point.curvature[p], x[p], length * walk.step[p])
            # A pinned parameter must land on its bound, not a rounding error away.
            slack = 1e-14 * abs(walk.step[p])
            if moved <= lower[p] + slack:
                moved = lower[p]
            elif moved >= upper[p] - slack:
                moved = upper[p]
            walk.trial[p] = moved
        wanted = value + 0.05 * length * descent
        least = math.inf
        for correction in range(_CORRECTIONS + 1):
            if correction == 1:
                to_bins(layout, point, walk.step, walk.aim)
                for b in range(walk.aim.size):
                    walk.aim[b] = walk.first_rate[b] + length * walk.aim[b]
            if correction:
                _return_to_valley(layout, lower, upper, point, system, walk)
            reached = evaluate(layout, priors, walk.trial, point)
            if reached <= wanted:
                return reached, length / longest
            helped = reached - wanted < 0.3 * (least - wanted)
            least = min(least, reached)
            if correction and not helped:
                break
        shrink = 0.4
        if math.isfinite(least):
            shrink = -0.5 * length * descent / (least - value - length * descent)
        length *= min(max(shrink, 0.25), 0.6)
    return value, 0.0


@kernel
def _leads_to_best(priors: Priors, x: Floats, walk: Walk) -> bool:
    furthest = 0.0
    for p in range(x.size):
        furthest = max(furthest, priors.stiffness[p] * (x[p] + walk.step[p] - walk.best[p]) ** 2)
    return furthest < _SAME_PLACE**2


@kernel
def minimise(
    layout: Layout,
    priors: Priors,
    x: Floats,
    lower: Floats,
    upper: Floats,
    point: Point,
    system: System,
    walk: Walk,
    tolerance: float,
    known: float,
    ceiling: float,
) -> tuple[float, bool]:
    """Move `x` downhill. Returns the NLL there, and whether that is a minimum.

    At a minimum, `point` describes it and `walk.step` promises less than `tolerance` in deviance.
    That gain is counted in, which leaves a far smaller error.
    `known` is the NLL of the minimum `walk.best`, or infinite. A fit that is falling back into
    that minimum, or is settling far above `ceiling`, ends early. The NLL is infinite if `x` is
    impossible.
    """
    raise_walls(priors, point)
    keep_kinks_sharp(point)
    value = evaluate(layout, priors, x, point)
    if brace_walls(point):
        value = evaluate(layout, priors, x, point)
    round_off_kinks(layout, point)
    if not math.isfinite(value):
        return math.inf, False
    gradient = point.gradient
    # Only the form with more bins than shared parameters stays positive with an old factor.
    costly = point.weight.size > point.shared_jacobian.shape[1] > _CHEAP_FACTOR
    damping, pairs, remember, tightened, stuck = 0.0, 0, False, False, False
    for _ in range(_MAX_STEPS):
        differentiate(layout, priors, x, point)
        for p in range(x.size):
            held = (x[p] <= lower[p] and gradient[p] >= 0) or (
                x[p] >= upper[p] and gradient[p] <= 0
            )
            remember &= held == walk.held[p]
            walk.held[p] = held
        if remember:
            i, product = pairs % SECANT_PAIRS, 0.0
            for p in range(x.size):
                walk.changes[i, p] = 0.0 if walk.held[p] else gradient[p] - walk.last_gradient[p]
                walk.moves[i, p] = walk.pinned[p]
                product += walk.changes[i, p] * walk.moves[i, p]
            walk.products[i] = product
            remember = product > 0
        pairs = pairs + 1 if remember else 0

        set_diagonal(layout, priors, x, lower, upper, point, system, walk, damping)
        if costly and pairs % SECANT_PAIRS:  # near a minimum, secant pairs make up for its age
            eliminate_locals(layout, point, system)
        else:
            factorise(layout, point, system)
        secant_step(layout, point, system, walk, pairs)
        promised = -dot(gradient, walk.step, x.size)
        # A multiplier is only as good as the fit to the last one, so a step comes between updates.
        allowed = math.inf if tightened and promised > tolerance else max(tolerance, 3 * promised)
        tightened = tighten_walls(point, allowed) | sharpen_kinks(layout, point, allowed)
        if tightened:
            if walls_give_way(point):
                return math.inf, False
            value, remember = evaluate(layout, priors, x, point), False
            continue
        if abs(promised) < tolerance:
            if damping == 0 or stuck:
                return value - max(promised, 0.0) / 2, True
            damping, remember = 0.0, False
            continue

        cut = keep_within_bounds(layout, priors, x, lower, upper, point, system, walk)
        if value > known and _leads_to_best(priors, x, walk):
            assign(x, walk.best)
            return known, False
        if damping == 0 and promised < _HOPELESS * (value - ceiling):
            return value, False
        reached, length = _search_line(layout, priors, x, lower, upper, point, system, walk, value)
        # Along a direction that is flat, a step can promise a little for ever, and gain nothing.
        stuck = length == 0 and damping == 0 and promised < _FLAT
        if length == 0:
            value = evaluate(layout, priors, x, point)
            if pairs == 0:
                if damping > 1e7:
                    break
                damping = max(100 * damping, 1.0)
            remember = False
            continue

        if length < 0.1:
            damping = max(10 * damping, 0.1)
        elif length == 1:
            damping = damping / 10 if damping > 1e-3 else 0.0
        remember = not cut and value - reached < _SECANT_REGION
        for p in range(x.size):
            walk.pinned[p] = walk.trial[p] - x[p]
            walk.last_gradient[p] = gradient[p]
            x[p] = walk.trial[p]
        value = reached
    return value, False
