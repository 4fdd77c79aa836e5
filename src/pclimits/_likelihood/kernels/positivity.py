"""Holding the rate of an empty bin at zero or above, by an augmented Lagrangian.

A bin with a small fraction of an event, as Asimov data have, is treated alike. Its logarithm is
too weak to keep a Newton step from crossing zero, and too stiff once the rate is near it.
"""

import math

from pclimits._likelihood.kernels.arrays import ConstraintTerms, Point
from pclimits._likelihood.kernels.jit import kernel

_NEARLY_EMPTY = 0.02
_FIRST_STIFFNESS = 10.0  # in units of the typical rate
_BRACE = 100.0
_TOUCHING = 1e-10
_BOUNDLESS_FORCE = 1e12


@kernel
def start_positivity(constraints: ConstraintTerms, point: Point) -> None:
    """Give each nearly empty bin a penalty. The others have a `positivity_penalty` of zero."""
    for b in range(point.rate.size):
        count, typical = point.events[b], constraints.typical_rate[b]
        point.positivity_multiplier[b] = min(count / typical, 1.0)
        point.positivity_penalty[b] = (
            _FIRST_STIFFNESS / typical**2 if count < _NEARLY_EMPTY else 0.0
        )


@kernel
def stiffen_at_start(point: Point) -> bool:
    """Raise the penalty of rates that start at zero, or the fit would leave its basin through them.

    True if there are any.
    """
    braced = False
    for b in range(point.rate.size):
        count, rate, stiffness = point.events[b], point.rate[b], point.positivity_penalty[b]
        if stiffness > 0 and (2 * rate < count or stiffness * rate**2 < _TOUCHING):
            force = min(count / rate, _BRACE**2) if rate > 0 else 0.0
            point.positivity_multiplier[b] = max(point.positivity_multiplier[b], force)
            point.positivity_penalty[b] *= _BRACE
            braced = True
    return braced


@kernel
def effective_ratio(
    count: float, force: float, stiffness: float, rate: float
) -> tuple[float, float]:
    """What stands in for count / rate, and how fast it falls as the rate rises."""
    plain = force - stiffness * rate
    if count == 0:
        return (plain, stiffness) if plain > 0 else (0.0, 0.0)
    hypotenuse = math.sqrt(plain**2 + 4 * count * stiffness)
    push = (plain + hypotenuse) / 2 if plain > 0 else 2 * count * stiffness / (hypotenuse - plain)
    return push, stiffness * push / hypotenuse


@kernel
def penalised_poisson(count: float, force: float, stiffness: float, rate: float) -> float:
    """The bin's NLL, which is exact once the push equals the multiplier `force`."""
    push = effective_ratio(count, force, stiffness, rate)[0]
    value = rate + (push**2 - force**2) / (2 * stiffness)
    return value + count * (math.log(push) - 1) if count else value


@kernel
def update_positivity(point: Point, allowed: float) -> bool:
    """Update the multipliers, if their error costs more than is `allowed`."""
    error = 0.0
    for b in range(point.rate.size):
        if point.positivity_penalty[b] > 0:
            error += (
                1 - point.residual[b] - point.positivity_multiplier[b]
            ) ** 2 / point.positivity_penalty[b]
            error += max(-point.rate[b], 0.0)
    if error < allowed:
        return False
    for b in range(point.rate.size):
        if point.positivity_penalty[b] > 0:
            point.positivity_multiplier[b] = 1 - point.residual[b]
            if point.positivity_multiplier[b] > 0:
                point.positivity_penalty[b] *= 3
    return True


@kernel
def positivity_fails(point: Point) -> bool:
    """A multiplier grows without bound if no parameters can keep its rate from being negative."""
    strongest = 0.0
    for b in range(point.rate.size):
        strongest = max(strongest, point.positivity_multiplier[b])
    return strongest > _BOUNDLESS_FORCE
