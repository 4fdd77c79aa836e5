"""The Hessian of the deviance at a minimum, and the errors that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy import special

from pclimits._likelihood.parameters import Parameters
from pclimits._likelihood.protocol import Flags, Floats, Profiler

Bounds = tuple[Floats, Floats]

_GRADIENT_STEP = 1e-6  # in widths
_VALUE_STEP = 2e-3  # in errors with the other parameters held
_AT_BOUND = 1e-5  # in widths
_FLAT = 1e-8  # a curvature below this, on the scale of the parameters, is rounding
_INVOLVED = 1e-4  # the share of a parameter in the flat directions at which it has no error


class Differentiable(Profiler, Protocol):
    """What the errors and the impacts need beyond a `Profiler`. Both engines have it."""

    @property
    def parameters(self) -> Parameters: ...

    def predict(self, pars: Floats) -> Floats:
        """`expected_data`, in which a rate may be negative."""

    def bounded(self, lower: Floats, upper: Floats) -> Self:
        """The same likelihood within other bounds. Equal ones hold a parameter."""


@dataclass(frozen=True)
class Covariance:
    """The matrix is `factor @ factor.T`. An `unknown` parameter has no curvature to go by."""

    factor: Floats
    unknown: Flags

    @property
    def errors(self) -> Floats:
        """Zero for a fixed parameter, and NaN for an unknown one."""
        return np.where(self.unknown, np.nan, np.linalg.norm(self.factor, axis=1))

    @property
    def correlations(self) -> Floats:
        """Zero throughout for a parameter that has no error."""
        errors = self.errors
        unit = self.factor / np.where(errors > 0, errors, np.inf)[:, None]
        return np.clip(unit @ unit.T, -1.0, 1.0)


def inside(pars: Floats, bounds: Bounds, margin: Floats) -> Floats:
    """Moved off the bounds, beyond which a likelihood can have a kink or no value."""
    margin = np.minimum(margin, (bounds[1] - bounds[0]) / 2)
    return np.clip(pars, bounds[0] + margin, bounds[1] - margin)


def covariance_at(
    profiler: Differentiable, data: Floats, pars: Floats, bounds: Bounds
) -> Covariance:
    """The covariance of the parameters at a minimum.

    From differences of the exact gradient, or of the deviance if the engine has none.
    """
    differentiate = getattr(profiler, "deviance_and_gradient", None)
    if differentiate is None:
        return covariance_of(
            lambda rows: deviance_at(profiler, data, rows), pars, bounds, profiler.width
        )
    free, steps = bounds[0] < bounds[1], _GRADIENT_STEP * profiler.width
    centre, shifts = inside(pars, bounds, 2 * steps), np.diag(steps)[free]
    (above, rising), (below, falling) = (differentiate(data, centre + s) for s in (shifts, -shifts))
    with np.errstate(invalid="ignore"):
        hessian = (rising - falling)[:, free] / (2 * steps[free, None])
    hessian[np.diag(~np.isfinite(above + below))] = np.nan
    return _inverted((hessian + hessian.T) / 2, pars, bounds, profiler.width)


def covariance_of(
    function: Callable[[Floats], Floats], pars: Floats, bounds: Bounds, width: Floats
) -> Covariance:
    """The covariance at a minimum of any function.

    `function` gives 2 NLL, up to a constant, for each row of parameters.
    """
    free = bounds[0] < bounds[1]

    def rises(centre: Floats, shifts: Floats) -> Floats:
        values = function(np.vstack([centre, centre + shifts, centre - shifts]))
        return np.asarray(values[1:].reshape(2, -1).sum(axis=0) - 2 * values[0])

    with np.errstate(all="ignore"):
        steps = 1e-4 * width
        trial = rises(inside(pars, bounds, 2 * steps), np.diag(steps)[free])
        steps[free] *= np.fmin(_VALUE_STEP * np.sqrt(2 / trial), 30.0)
        centre, shifts = inside(pars, bounds, 2 * steps), np.diag(steps)[free]
        alone = rises(centre, shifts)
        hessian = np.diag(alone)
        for row in range(1, alone.size):
            together = rises(centre, shifts[row] + shifts[:row])
            hessian[row, :row] = hessian[:row, row] = (together - alone[row] - alone[:row]) / 2
        # What rounding alone could give is no curvature.
        rounding = 1e-14 * (1 + np.abs(function(centre[None])[0]))
        hessian[np.diag(alone < rounding)] = 0.0
    return _inverted(hessian / np.outer(steps[free], steps[free]), pars, bounds, width)


def deviance_at(profiler: Differentiable, data: Floats, pars: Floats) -> Floats:
    """The deviance at each row of parameters.

    From the rates, since pyhf's logpdf subtracts large terms and so is too noisy.
    """
    sigma, expected = profiler.parameters.data_sigma, profiler.predict(pars)
    excess = expected - data
    relative = excess / np.where(data > 0, data, np.inf)
    poisson = 2 * (excess - special.xlog1py(data, relative))
    return np.asarray(np.where(sigma > 0, (excess / sigma) ** 2, poisson).sum(axis=1))


def _inverted(hessian: Floats, pars: Floats, bounds: Bounds, width: Floats) -> Covariance:
    """`hessian` is that of the free parameters.

    On a bound a minimum need not curve upwards. If it does not, such parameters are held.
    """
    free = np.flatnonzero(bounds[0] < bounds[1])
    on_bound = (np.minimum(pars - bounds[0], bounds[1] - pars) < _AT_BOUND * width)[free]
    diagonal = np.diag(hessian)
    curved = np.isfinite(diagonal) & (diagonal * width[free] ** 2 > _FLAT)
    curved &= np.isfinite(hessian[:, curved]).all(axis=1)
    for kept in (curved, curved & ~on_bound):
        scale = np.sqrt(diagonal[kept])
        values, vectors = np.linalg.eigh(hessian[np.ix_(kept, kept)] / np.outer(scale, scale))
        if (rising := values > _FLAT).all():
            break
    factor = np.zeros((pars.size, np.count_nonzero(rising)))
    factor[free[kept]] = vectors[:, rising] * np.sqrt(2 / values[rising]) / scale[:, None]
    unknown = bounds[0] < bounds[1]
    unknown[free[kept]] = (vectors[:, ~rising] ** 2).sum(axis=1) > _INVOLVED
    return Covariance(factor, unknown)
