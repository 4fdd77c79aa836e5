"""The Newton step within bounds.

It solves with the Gauss-Newton matrix and the exact second derivatives on its diagonal. Secant
pairs, as in L-BFGS, supply the cross terms that this leaves out.
"""

from pclimits._likelihood.kernels.algebra import (
    add_from_bins,
    add_multiple,
    assign,
    dot,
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
from pclimits._likelihood.kernels.simd import LANES, load, store
from pclimits._likelihood.protocol import Floats

_LEAST_DAMPING = 1e-10  # keeps the matrix regular where a normalisation has no constraint
_LEAST_CURVATURE = 0.2  # of a Gaussian constraint's own, where a systematic bends the other way
_PINNING_ROUNDS = 6
_BOUND_CURVATURE = 0.8  # below 1, so that a step still reaches the bound
_IF_CONSTRAINED = 1e-4  # of the least damping: a constraint keeps the matrix regular itself


@kernel
def set_diagonal(
    layout: Layout,
    constraints: ConstraintTerms,
    x: Floats,
    lower: Floats,
    upper: Floats,
    point: Point,
    system: System,
    minimiser: MinimiserState,
    damping: float,
) -> None:
    stiffness = minimiser.stiffness
    assign(stiffness, constraints.stiffness)
    for b in range(point.rate.size):
        weight, row = point.weight[b], point.shared_jacobian[b]
        for p in range(0, row.size, LANES):
            store(stiffness, p, load(stiffness, p) + weight * load(row, p) * load(row, p))
        for p in range(layout.bin_locals[b], layout.bin_locals[b + 1]):
            stiffness[p] += weight * point.local_jacobian[p] ** 2
    for p in range(stiffness.size):
        least = _LEAST_CURVATURE * constraints.precision[p]
        diagonal = max(abs(point.curvature[p]), least)
        if diagonal == 0 and not minimiser.held[p]:
            # Without a constraint, this much keeps the step from going far past a bound.
            room = x[p] - lower[p] if point.gradient[p] > 0 else upper[p] - x[p]
            diagonal = _BOUND_CURVATURE * abs(point.gradient[p]) / room
        diagonal += _LEAST_DAMPING * stiffness[p] * (_IF_CONSTRAINED if least else 1.0)
        diagonal += damping * constraints.stiffness[p]
        system.inverse[p] = 0.0 if minimiser.held[p] else 1 / diagonal


@kernel
def secant_step(
    layout: Layout, point: Point, system: System, minimiser: MinimiserState, pairs: int
) -> None:
    """The two-loop recursion around the factorised matrix."""
    force, step = minimiser.force, minimiser.step
    for p in range(force.size):
        force[p] = -point.gradient[p]
    oldest = max(pairs - SECANT_PAIRS, 0)
    for pair in range(pairs - 1, oldest - 1, -1):
        i = pair % SECANT_PAIRS
        minimiser.shares[i] = dot(minimiser.moves[i], force, force.size) / minimiser.products[i]
        add_multiple(force, -minimiser.shares[i], minimiser.changes[i], force.size)
    solve(layout, point, system, force, step)
    for pair in range(oldest, pairs):
        i = pair % SECANT_PAIRS
        share = (
            minimiser.shares[i] - dot(minimiser.changes[i], step, step.size) / minimiser.products[i]
        )
        add_multiple(step, share, minimiser.moves[i], step.size)


@kernel
def moved_by(tau: float, curvature: float, value: float, step: float) -> float:
    """Under a Poisson constraint the force goes as 1 / value, so falls are taken in 1 / value."""
    if step < 0 and tau > 0 and curvature > 0:
        return value / (1 - step / value)
    return value + step


@kernel
def keep_within_bounds(
    layout: Layout,
    constraints: ConstraintTerms,
    x: Floats,
    lower: Floats,
    upper: Floats,
    point: Point,
    system: System,
    minimiser: MinimiserState,
) -> bool:
    """Pin what the step takes past a bound, and solve again for the rest. True if it had to."""
    step, pinned = minimiser.step, minimiser.pinned
    for p in range(x.size):
        pinned[p] = 0.0
    for attempt in range(_PINNING_ROUNDS):
        # The furthest past go first: they may be what drives the others out.
        reach, least_reach = minimiser.reach, 1.0
        for p in range(x.size):
            moved = moved_by(constraints.tau[p], point.curvature[p], x[p], step[p])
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
        to_bins(layout, point, pinned, system.by_bin)
        for b in range(point.weight.size):
            system.by_bin[b] *= point.weight[b]
        for p in range(x.size):
            minimiser.force[p] = -point.gradient[p]
        add_from_bins(layout, point, -1.0, system.by_bin, minimiser.force)
        solve(layout, point, system, minimiser.force, step)
        for p in range(x.size):
            step[p] += pinned[p]
    return True
