"""The negative log-likelihood (NLL) and its derivatives."""

import math

from pclimits._likelihood.kernels.algebra import add_from_bins
from pclimits._likelihood.kernels.arrays import Layout, Point, Priors
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.kernels.yields import add_derivatives, predict
from pclimits._likelihood.protocol import Floats


@kernel
def _poisson(count: float, rate: float) -> float:
    """NLL above its value at rate = count, without the cancellation of large terms."""
    if count == 0:
        return rate
    if not rate > 0:
        return math.inf
    excess = (rate - count) / count
    return count * (excess - (math.log1p(excess) if excess > -0.5 else math.log(rate / count)))


@kernel
def wall_push(force: float, stiffness: float, rate: float) -> float:
    return max(force - stiffness * rate, 0.0)


@kernel
def evaluate(layout: Layout, priors: Priors, x: Floats, point: Point) -> float:
    """The NLL above the saturated model's.

    A bin with events makes it infinite unless its rate is positive. A bin without would reward
    a negative rate, so it has an augmented-Lagrangian wall at zero.
    """
    predict(layout, x, point)
    total = 0.0
    for b in range(point.rate.size):
        total += _poisson(point.events[b], point.rate[b])
        if point.events[b] == 0 and point.wall_stiffness[b] > 0:
            push = wall_push(point.wall_force[b], point.wall_stiffness[b], point.rate[b])
            total += (push**2 - point.wall_force[b] ** 2) / (2 * point.wall_stiffness[b])
    for p in range(x.size):
        if priors.tau[p] > 0:
            total += _poisson(point.auxiliary[p], priors.tau[p] * x[p])
        else:
            total += 0.5 * priors.precision[p] * (x[p] - point.auxiliary[p]) ** 2
    return total


@kernel
def differentiate(layout: Layout, priors: Priors, x: Floats, point: Point) -> None:
    """Fill in the derivatives at `x`, which `evaluate` must have seen last."""
    gradient, curvature = point.gradient, point.curvature
    for b in range(point.rate.size):
        rate = point.rate[b]
        if point.events[b] > 0:
            ratio = point.events[b] / rate
            point.weight[b] = ratio / rate
        else:
            ratio = wall_push(point.wall_force[b], point.wall_stiffness[b], rate)
            point.weight[b] = point.wall_stiffness[b] if ratio > 0 else 0.0
        point.residual[b] = 1 - ratio
    add_derivatives(layout, x, point)

    for p in range(x.size):
        gradient[p] = (x[p] - point.auxiliary[p]) * priors.precision[p] + priors.tau[p]
        curvature[p] += priors.precision[p]
        if priors.tau[p] > 0 and point.auxiliary[p] > 0:
            ratio = point.auxiliary[p] / x[p]
            gradient[p] -= ratio
            curvature[p] += ratio / x[p]
    add_from_bins(layout, point, 1.0, point.residual, gradient)
