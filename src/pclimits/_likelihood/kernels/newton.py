"""A local minimiser within bounds.

Each step solves with the Gauss-Newton matrix and the exact second derivatives on its diagonal.
Secant pairs, as in L-BFGS, supply the cross terms that this leaves out.
"""

import math

from pclimits._likelihood.kernels.algebra import factorise, solve, subtract_from_bins, to_bins
from pclimits._likelihood.kernels.arrays import SECANT_PAIRS, Layout, Point, Priors, System, Walk
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.kernels.objective import differentiate, evaluate, wall_push
from pclimits._likelihood.protocol import Floats

TOLERANCE = 1e-8  # on the fall in deviance that a Newton step still promises
_MAX_STEPS = 150
_LEAST_DAMPING = 1e-10  # keeps the matrix regular where a normalisation has no constraint
_LEAST_CURVATURE = 0.2  # of a Gaussian constraint's own, where a systematic bends the other way
_SECANT_REGION = 0.3  # secant pairs from steps that gained more than this describe another place
_PINNING_ROUNDS = 6
_WALL = 10.0  # first stiffness of the wall at zero rate, in units of the typical rate


@kernel
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def assign(target: Floats, source: Floats) -> None:
    # Numba takes seconds to compile `target[:] = source`.
    for i in range(source.size):
        target[i] = source[i]


@kernel
def _set_diagonal(
    layout: Layout,
    priors: Priors,
    x: Floats,
    lower: Floats,
    upper: Floats,
    point: Point,
    system: System,
    walk: Walk,
    damping: float,
) -> None:
    stiffness, shared = walk.force, system.by_shared
    for p in range(stiffness.size):
        stiffness[p] = 1 / priors.width[p] ** 2
    for k in range(shared.size):
        shared[k] = 0.0
    for b in range(point.rate.size):
        weight = point.weight[b]
        for k in range(shared.size):
            shared[k] += weight * point.shared_jacobian[b, k] ** 2
        for j in range(layout.bin_locals[b], layout.bin_locals[b + 1]):
            stiffness[layout.local_par[j]] += weight * point.local_jacobian[j] ** 2
    for k in range(shared.size):
        stiffness[layout.shared_par[k]] += shared[k]
    for p in range(stiffness.size):
        least = _LEAST_CURVATURE / priors.sigma[p] ** 2 if priors.sigma[p] > 0 else 0.0
        diagonal = max(abs(point.curvature[p]), least)
        if diagonal == 0 and not walk.held[p]:
            # Without a constraint, this much keeps the step from going far past a bound.
            room = x[p] - lower[p] if point.gradient[p] > 0 else upper[p] - x[p]
            diagonal = 0.8 * abs(point.gradient[p]) / room
        diagonal += _LEAST_DAMPING * stiffness[p] + damping / priors.width[p] ** 2
        system.inverse[p] = 0.0 if walk.held[p] else 1 / diagonal


@kernel
def _secant_step(layout: Layout, point: Point, system: System, walk: Walk, pairs: int) -> None:
    """The two-loop recursion around the factorised matrix."""
    force, step = walk.force, walk.step
    for p in range(force.size):
        force[p] = -point.gradient[p]
    oldest = max(pairs - SECANT_PAIRS, 0)
    for pair in range(pairs - 1, oldest - 1, -1):
        i = pair % SECANT_PAIRS
        total = 0.0
        for p in range(force.size):
            total += walk.moves[i, p] * force[p]
        share = walk.shares[i] = total / walk.products[i]
        for p in range(force.size):
            force[p] -= share * walk.changes[i, p]
    solve(layout, point, system, force, step)
    for pair in range(oldest, pairs):
        i = pair % SECANT_PAIRS
        total = 0.0
        for p in range(step.size):
            total += walk.changes[i, p] * step[p]
        share = walk.shares[i] - total / walk.products[i]
        for p in range(step.size):
            step[p] += share * walk.moves[i, p]


@kernel
def _moved(tau: float, curvature: float, value: float, step: float) -> float:
    """Under a Poisson constraint the force goes as 1 / value, so falls are taken in 1 / value."""
    if step < 0 and tau > 0 and curvature > 0:
        return value / (1 - step / value)
    return value + step


@kernel
def _tighten_walls(data: Floats, point: Point, promised: float) -> bool:
    """Update the walls' multipliers, once their error outweighs what a step promises."""
    error = 0.0
    for b in range(point.rate.size):
        if data[b] == 0:
            error += (
                wall_push(point.wall_force[b], point.wall_stiffness[b], point.rate[b])
                - point.wall_force[b]
            ) ** 2 / point.wall_stiffness[b]
    if error < max(TOLERANCE, 3 * promised):
        return False
    for b in range(point.rate.size):
        if data[b] == 0:
            point.wall_force[b] = wall_push(
                point.wall_force[b], point.wall_stiffness[b], point.rate[b]
            )
            if point.wall_force[b] > 0:
                point.wall_stiffness[b] *= 3
    return True


@kernel
def _keep_within_bounds(
    layout: Layout,
    priors: Priors,
    x: Floats,
    lower: Floats,
    upper: Floats,
    point: Point,
    system: System,
    walk: Walk,
) -> bool:
    """Pin what the step takes past a bound, and solve again for the rest. True if it had to."""
    step, pinned = walk.step, walk.pinned
    for p in range(x.size):
        pinned[p] = 0.0
    for attempt in range(_PINNING_ROUNDS):
        # The furthest past go first: they may be what drives the others out.
        reach, least_reach = walk.force, 1.0
        for p in range(x.size):
            moved = _moved(priors.tau[p], point.curvature[p], x[p], step[p])
            reach[p] = 1.0
            if system.inverse[p] > 0 and not lower[p] <= moved <= upper[p]:
                reach[p] = ((lower[p] if step[p] < 0 else upper[p]) - x[p]) / step[p]
                least_reach = min(least_reach, reach[p])
        if least_reach == 1:
            return attempt > 0
        for p in range(x.size):
            if reach[p] < 1 and (attempt > 1 or reach[p] <= max(2 * least_reach, 0.5)):
                pinned[p] = (lower[p] if step[p] < 0 else upper[p]) - x[p]
                system.inverse[p] = 0.0
        factorise(layout, point, system)
        to_bins(layout, point, pinned, system.by_shared, system.by_bin)
        for b in range(point.rate.size):
            system.by_bin[b] *= point.weight[b]
        for p in range(x.size):
            walk.force[p] = -point.gradient[p]
        subtract_from_bins(layout, point, system.by_bin, system.by_shared, walk.force)
        solve(layout, point, system, walk.force, step)
        for p in range(x.size):
            step[p] += pinned[p]
    return True


@kernel
def _search_line(
    layout: Layout,
    priors: Priors,
    data: Floats,
    x: Floats,
    lower: Floats,
    upper: Floats,
    point: Point,
    walk: Walk,
    value: float,
) -> tuple[float, float]:
    """Leave a better point in `walk.trial`. Returns its value and the step's length, or 0."""
    descent = dot(point.gradient, walk.step)
    length = 1.0
    while descent < 0 and length > 1e-4:
        for p in range(x.size):
            moved = _moved(priors.tau[p], point.curvature[p], x[p], length * walk.step[p])
            # A pinned parameter must land on its bound, not a rounding error away.
            slack = 1e-14 * abs(walk.step[p])
            if moved <= lower[p] + slack:
                moved = lower[p]
            elif moved >= upper[p] - slack:
                moved = upper[p]
            walk.trial[p] = moved
        reached = evaluate(layout, priors, data, walk.trial, point)
        if reached <= value + 0.05 * length * descent:
            return reached, length
        shrink = 0.5
        if math.isfinite(reached):
            shrink = -0.5 * length * descent / (reached - value - length * descent)
        length *= min(max(shrink, 0.2), 0.6)
    return value, 0.0


@kernel
def minimise(
    layout: Layout,
    priors: Priors,
    data: Floats,
    x: Floats,
    lower: Floats,
    upper: Floats,
    point: Point,
    system: System,
    walk: Walk,
) -> tuple[float, bool]:
    """Move `x` downhill. Returns the NLL there, and whether that is a minimum.

    At a minimum, `point` describes it and `walk.step` is the step that was not worth taking.
    """
    for b in range(point.rate.size):
        point.wall_force[b], point.wall_stiffness[b] = 0.0, _WALL / priors.typical_rate[b] ** 2
    value = evaluate(layout, priors, data, x, point)
    if not math.isfinite(value):
        return math.inf, False
    gradient = point.gradient
    damping, pairs, remember = 0.0, 0, False
    for _ in range(_MAX_STEPS):
        differentiate(layout, priors, data, x, point)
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

        _set_diagonal(layout, priors, x, lower, upper, point, system, walk, damping)
        factorise(layout, point, system)
        _secant_step(layout, point, system, walk, pairs)
        promised = -dot(gradient, walk.step)
        if _tighten_walls(data, point, promised):
            value, remember = evaluate(layout, priors, data, x, point), False
            continue
        if abs(promised) < TOLERANCE:
            if damping == 0:
                return value, True
            damping, remember = 0.0, False
            continue

        cut = _keep_within_bounds(layout, priors, x, lower, upper, point, system, walk)
        reached, length = _search_line(layout, priors, data, x, lower, upper, point, walk, value)
        if length == 0:
            value = evaluate(layout, priors, data, x, point)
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
