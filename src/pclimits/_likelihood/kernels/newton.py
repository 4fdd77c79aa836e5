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
from pclimits._likelihood.kernels.arrays import (
    SECANT_PAIRS,
    ConstraintTerms,
    Layout,
    MinimiserState,
    Point,
    System,
)
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.kernels.kinks import keep_kinks_sharp, round_off_kinks, sharpen_kinks
from pclimits._likelihood.kernels.objective import differentiate, evaluate
from pclimits._likelihood.kernels.positivity import (
    positivity_fails,
    start_positivity,
    stiffen_at_start,
    update_positivity,
)
from pclimits._likelihood.kernels.step import (
    keep_within_bounds,
    moved_by,
    secant_step,
    set_diagonal,
)
from pclimits._likelihood.protocol import Floats

_MAX_STEPS = 150
_SECANT_REGION = 0.3  # secant pairs from steps that gained more than this describe another place
_SAME_PLACE = 0.1  # in widths of each parameter; distinct minima lie several times further apart
_CHEAP_FACTOR = 40  # rows
_CORRECTIONS = 4
_FLAT = 1e-5
_HOPELESS = 0.04  # a step that promises less than this part of the way down to the ceiling
_SHORTEST = 1e-4  # of the full step; if that fails too, damping does better
_ROUNDING = 1e-14
_ARMIJO = 0.05  # the part of the promised gain that a step must deliver
_CORRECTION_HELPS = 0.3  # another is tried if the last has cut the shortfall to this part
# A rejected step is cut to the minimum of its parabola, within these factors.
_SHRINK_MOST, _SHRINK_BLINDLY, _SHRINK_LEAST = 0.25, 0.4, 0.6
# Levenberg damping, in units of 1 / width^2, starts after a step that was cut to _SHORT.
_SHORT, _LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 0.1, 1e-3, 0.1, 1e7


@kernel
def _return_to_valley(
    layout: Layout,
    lower: Floats,
    upper: Floats,
    point: Point,
    system: System,
    minimiser: MinimiserState,
) -> None:
    """Correct `walk.trial` for its rates not being those that the step aimed at.

    Where bins pin the rates tightly, the good points lie in a narrow, curved valley, which any
    straight step of a useful length leaves.
    """
    for b in range(point.weight.size):
        missed = point.rate[b] - minimiser.aim[b] if b < point.rate.size else 0.0
        system.by_bin[b] = point.weight[b] * missed
    for p in range(minimiser.force.size):
        minimiser.force[p] = 0.0
    add_from_bins(layout, point, -1.0, system.by_bin, minimiser.force)
    solve(layout, point, system, minimiser.force, minimiser.correction)
    for p in range(minimiser.trial.size):
        minimiser.trial[p] = min(
            max(minimiser.trial[p] + minimiser.correction[p], lower[p]), upper[p]
        )


@kernel
def _search_line(
    layout: Layout,
    constraints: ConstraintTerms,
    x: Floats,
    lower: Floats,
    upper: Floats,
    point: Point,
    system: System,
    minimiser: MinimiserState,
    value: float,
) -> tuple[float, float]:
    """Leave a better point in `walk.trial`. Returns its value and the step's length, or 0."""
    descent = dot(point.gradient, minimiser.step, x.size)
    assign(minimiser.first_rate, point.rate)
    # No step can gain more than the whole NLL, whatever it promises.
    length = longest = min(1.0, (3 * abs(value) + 1) / max(-descent, 1e-300))
    while descent < 0 and length > _SHORTEST * longest:
        for p in range(x.size):
            moved = moved_by(
                constraints.tau[p], point.curvature[p], x[p], length * minimiser.step[p]
            )
            # A pinned parameter must land on its bound, not a rounding error away.
            slack = _ROUNDING * abs(minimiser.step[p])
            if moved <= lower[p] + slack:
                moved = lower[p]
            elif moved >= upper[p] - slack:
                moved = upper[p]
            minimiser.trial[p] = moved
        wanted = value + _ARMIJO * length * descent
        least = math.inf
        for correction in range(_CORRECTIONS + 1):
            if correction == 1:
                to_bins(layout, point, minimiser.step, minimiser.aim)
                for b in range(minimiser.aim.size):
                    minimiser.aim[b] = minimiser.first_rate[b] + length * minimiser.aim[b]
            if correction:
                _return_to_valley(layout, lower, upper, point, system, minimiser)
            reached = evaluate(layout, constraints, minimiser.trial, point)
            if reached <= wanted:
                return reached, length / longest
            helped = reached - wanted < _CORRECTION_HELPS * (least - wanted)
            least = min(least, reached)
            if correction and not helped:
                break
        shrink = _SHRINK_BLINDLY
        if math.isfinite(least):
            shrink = -0.5 * length * descent / (least - value - length * descent)
        length *= min(max(shrink, _SHRINK_MOST), _SHRINK_LEAST)
    return value, 0.0


@kernel
def _leads_to_best(
    constraints: ConstraintTerms, x: Floats, lower: Floats, upper: Floats, minimiser: MinimiserState
) -> bool:
    furthest = 0.0
    for p in range(x.size):
        # Across a kink, another minimum can lie very near.
        if not lower[p] <= minimiser.best[p] <= upper[p]:
            return False
        furthest = max(
            furthest, constraints.stiffness[p] * (x[p] + minimiser.step[p] - minimiser.best[p]) ** 2
        )
    return furthest < _SAME_PLACE**2


@kernel
def minimise(
    layout: Layout,
    constraints: ConstraintTerms,
    x: Floats,
    lower: Floats,
    upper: Floats,
    point: Point,
    system: System,
    minimiser: MinimiserState,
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
    start_positivity(constraints, point)
    keep_kinks_sharp(point)
    value = evaluate(layout, constraints, x, point)
    if stiffen_at_start(point):
        value = evaluate(layout, constraints, x, point)
    round_off_kinks(layout, point)
    if not math.isfinite(value):
        return math.inf, False
    gradient = point.gradient
    # Only the form with more bins than shared parameters stays positive with an old factor.
    costly = point.weight.size > point.shared_jacobian.shape[1] > _CHEAP_FACTOR
    damping, pairs, remember, tightened, stuck = 0.0, 0, False, False, False
    for _ in range(_MAX_STEPS):
        differentiate(layout, constraints, x, point)
        for p in range(x.size):
            held = (x[p] <= lower[p] and gradient[p] >= 0) or (
                x[p] >= upper[p] and gradient[p] <= 0
            )
            remember &= held == minimiser.held[p]
            minimiser.held[p] = held
        if remember:
            i, product = pairs % SECANT_PAIRS, 0.0
            for p in range(x.size):
                minimiser.changes[i, p] = (
                    0.0 if minimiser.held[p] else gradient[p] - minimiser.last_gradient[p]
                )
                minimiser.moves[i, p] = minimiser.last_move[p]
                product += minimiser.changes[i, p] * minimiser.moves[i, p]
            minimiser.products[i] = product
            remember = product > 0
        pairs = pairs + 1 if remember else 0

        set_diagonal(layout, constraints, x, lower, upper, point, system, minimiser, damping)
        if costly and pairs % SECANT_PAIRS:  # near a minimum, secant pairs make up for its age
            eliminate_locals(layout, point, system)
        else:
            factorise(layout, point, system)
        secant_step(layout, point, system, minimiser, pairs)
        promised = -dot(gradient, minimiser.step, x.size)
        # A multiplier is only as good as the fit to the last one, so a step comes between updates.
        allowed = math.inf if tightened and promised > tolerance else max(tolerance, 3 * promised)
        tightened = update_positivity(point, allowed) | sharpen_kinks(layout, point, allowed)
        if tightened:
            if positivity_fails(point):
                return math.inf, False
            value, remember = evaluate(layout, constraints, x, point), False
            continue
        if abs(promised) < tolerance:
            if damping == 0 or stuck:
                return value - max(promised, 0.0) / 2, True
            damping, remember = 0.0, False
            continue

        cut = keep_within_bounds(layout, constraints, x, lower, upper, point, system, minimiser)
        if value > known and _leads_to_best(constraints, x, lower, upper, minimiser):
            assign(x, minimiser.best)
            return known, False
        if damping == 0 and promised < _HOPELESS * (value - ceiling):
            return value, False
        reached, length = _search_line(
            layout, constraints, x, lower, upper, point, system, minimiser, value
        )
        # Along a direction that is flat, a step can promise a little for ever, and gain nothing.
        stuck = length == 0 and damping == 0 and promised < _FLAT
        if length == 0:
            value = evaluate(layout, constraints, x, point)
            if pairs == 0:
                if damping > _MOST_DAMPING:
                    break
                damping = max(100 * damping, 1.0)
            remember = False
            continue

        if length < _SHORT:
            damping = max(10 * damping, _FIRST_DAMPING)
        elif length == 1:
            damping = damping / 10 if damping > _LEAST_DAMPING else 0.0
        remember = not cut and value - reached < _SECANT_REGION
        for p in range(x.size):
            minimiser.last_move[p] = minimiser.trial[p] - x[p]
            minimiser.last_gradient[p] = gradient[p]
            x[p] = minimiser.trial[p]
        value = reached
    return value, False
