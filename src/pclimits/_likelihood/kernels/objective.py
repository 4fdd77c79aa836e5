"""The negative log-likelihood (NLL) and its derivatives."""

import math

from pclimits._likelihood.kernels.algebra import add_from_bins
from pclimits._likelihood.kernels.arrays import ConstraintTerms, Layout, Point
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.kernels.kinks import add_kinks
from pclimits._likelihood.kernels.positivity import effective_ratio, penalised_poisson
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
def _softened(count: float, rate: float, floor: float) -> float:
    """The same, going on as a parabola below `floor`, so that any rate is possible."""
    below = (floor - rate) / floor
    return _poisson(count, floor) + (count - floor) * below + 0.5 * count * below**2


@kernel
def evaluate(layout: Layout, constraints: ConstraintTerms, x: Floats, point: Point) -> float:
    """The NLL above the saturated model's.

    A bin with events makes it infinite unless its rate is positive. A bin without would reward
    a negative rate, so during a fit a penalty holds it at zero or above.
    """
    point.passes[0] += 1
    predict(layout, x, point)
    total = 0.0
    for b in range(point.rate.size):
        count, rate, floor = point.events[b], point.rate[b], point.softness[0] * point.events[b]
        if point.positivity_penalty[b] > 0:
            total += penalised_poisson(
                count, point.positivity_multiplier[b], point.positivity_penalty[b], rate
            )
        else:
            total += _softened(count, rate, floor) if rate < floor > 0 else _poisson(count, rate)
    for p in range(x.size):
        if constraints.tau[p] > 0:
            total += _poisson(point.auxiliary[p], constraints.tau[p] * x[p])
        else:
            total += 0.5 * constraints.precision[p] * (x[p] - point.auxiliary[p]) ** 2
    return total


@kernel
def differentiate(layout: Layout, constraints: ConstraintTerms, x: Floats, point: Point) -> None:
    """Fill in the derivatives at `x`, which `evaluate` must have seen last."""
    point.passes[0] += 1
    gradient, curvature = point.gradient, point.curvature
    for b in range(point.rate.size):
        count, rate, stiffness = point.events[b], point.rate[b], point.positivity_penalty[b]
        if stiffness > 0 or count == 0:
            ratio, point.weight[b] = effective_ratio(
                count, point.positivity_multiplier[b], stiffness, rate
            )
        else:
            anchor = max(rate, point.softness[0] * count)
            point.weight[b] = count / anchor**2
            ratio = point.weight[b] * (2 * anchor - rate)
        point.residual[b] = 1 - ratio
    add_derivatives(layout, x, point)
    if point.weight.size > point.rate.size:
        add_kinks(layout, point)

    for p in range(x.size):
        gradient[p] = (x[p] - point.auxiliary[p]) * constraints.precision[p] + constraints.tau[p]
        curvature[p] += constraints.precision[p]
        if constraints.tau[p] > 0 and point.auxiliary[p] > 0:
            ratio = point.auxiliary[p] / x[p]
            gradient[p] -= ratio
            curvature[p] += ratio / x[p]
    add_from_bins(layout, point, 1.0, point.residual, gradient)
