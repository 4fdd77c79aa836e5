"""The Hessian of the deviance at a minimum, and the errors that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pclimits._likelihood.differentiable import Differentiable
from pclimits._likelihood.protocol import Flags, Floats
from pclimits._likelihood.rank import Rank, rank_of

Bounds = tuple[Floats, Floats]

_GRADIENT_STEP = 1e-6  # in widths
_VALUE_STEP = 2e-3  # in errors with the other parameters held
_AT_BOUND = 1e-5  # in widths
_PRESSED = 0.01  # the rise over one error that the slope at a bound must give, to count
_FLAT = 1e-8  # a curvature below this, on the scale of the parameters, is rounding
_INVOLVED = 1e-4  # the share of a parameter in the flat directions at which it has no error


@dataclass(frozen=True)
class Covariance:
    """The matrix is `factor @ factor.T`. An `unknown` parameter has no curvature to go by.

    One that the likelihood presses against a bound is held in the matrix. Its error is in `own`,
    which is 0 for all others. That of mu is still the Hessian's. That of a nuisance parameter is
    the distance over which 2 NLL rises by 1, since its impact is measured there.
    """

    factor: Floats
    unknown: Flags
    own: Floats

    @property
    def errors(self) -> Floats:
        """Zero for a fixed parameter, and NaN for an unknown one."""
        return np.where(self.unknown, np.nan, np.linalg.norm(self.factor, axis=1) + self.own)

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
    engine: Differentiable, data: Floats, pars: Floats, bounds: Bounds, ignored: Flags | None = None
) -> Covariance:
    """The covariance of the parameters at a minimum, without the bins that are `ignored`.

    From differences of the exact gradient, or of the deviance if the engine has none.
    """
    seen = np.ones(engine.parameters.bins, dtype=bool) if ignored is None else ~ignored
    hidden = np.flatnonzero(~seen)

    def rank(held: Flags) -> Rank:
        return rank_of(engine.bounded(*(np.where(held, pars, end) for end in bounds)), seen, pars)

    differentiate = getattr(engine, "deviance_and_gradient", None)
    if differentiate is None:
        return covariance_of(
            lambda rows: np.delete(deviance_terms(engine, data, rows), hidden, axis=1).sum(axis=1),
            pars, bounds, engine.width, rank, engine.poi,
        )  # fmt: skip

    def evaluate(rows: Floats) -> tuple[Floats, Floats]:
        if not (hidden.size and len(rows)):
            return differentiate(data, rows)  # type: ignore[no-any-return]
        # A bin that holds just what is expected adds nothing to the gradient.
        datasets = np.tile(data, (len(rows), 1))
        datasets[:, hidden] = engine.expected_data(rows)[:, hidden]
        values, gradients = zip(*map(differentiate, datasets, rows[:, None]), strict=True)
        return np.concatenate(values), np.vstack(gradients)

    free, steps = bounds[0] < bounds[1], _GRADIENT_STEP * engine.width
    centre, shifts = inside(pars, bounds, 2 * steps), np.diag(steps)[free]
    (above, rising), (below, falling) = (evaluate(centre + s) for s in (shifts, -shifts))
    with np.errstate(invalid="ignore"):
        hessian = (rising - falling)[:, free] / (2 * steps[free, None])
        slopes = np.diag((rising + falling)[:, free]) / 2 - hessian @ (centre - pars)[free]
    hessian[np.diag(~np.isfinite(above + below))] = np.nan
    return _inverted(
        (hessian + hessian.T) / 2, slopes, pars, bounds, engine.width, rank, engine.poi
    )


def covariance_of(
    function: Callable[[Floats], Floats],
    pars: Floats,
    bounds: Bounds,
    width: Floats,
    rank: Callable[[Flags], Rank] | None = None,
    poi: int | None = None,
) -> Covariance:
    """The covariance at a minimum of any function.

    `function` gives 2 NLL, up to a constant, for each row of parameters. `rank` tells the free
    factors apart, with some parameters held.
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
        hessian /= np.outer(steps[free], steps[free])
        ends = function(np.vstack([centre + shifts, centre - shifts])).reshape(2, -1)
        slopes = (ends[0] - ends[1]) / (2 * steps[free]) - hessian @ (centre - pars)[free]
    return _inverted(hessian, slopes, pars, bounds, width, rank, poi)


def deviance_terms(engine: Differentiable, data: Floats, pars: Floats) -> Floats:
    """What each datum adds to the deviance, at each row of parameters.

    From the rates, since pyhf's logpdf subtracts large terms and so is too noisy.
    """
    sigma, expected = engine.parameters.data_sigma, engine.predict(pars)
    excess = expected - data
    with np.errstate(all="ignore"):
        relative = excess / np.where(data > 0, data, np.inf)
        poisson = 2 * (excess - special.xlog1py(data, relative))
        return np.asarray(np.where(sigma > 0, (excess / sigma) ** 2, poisson))


def _inverted(
    hessian: Floats,
    slopes: Floats,
    pars: Floats,
    bounds: Bounds,
    width: Floats,
    rank: Callable[[Flags], Rank] | None,
    poi: int | None,
) -> Covariance:
    """`hessian` and `slopes` are those of the free parameters.

    On a bound a minimum need not curve upwards. If it does not, such parameters are held too.
    """
    free = np.flatnonzero(bounds[0] < bounds[1])
    at_lower, at_upper = (np.abs(pars - end)[free] < _AT_BOUND * width[free] for end in bounds)
    diagonal, inwards = np.diag(hessian), np.where(at_lower, slopes, -slopes)
    with np.errstate(all="ignore"):
        alone = np.fmin(np.sqrt(2 / diagonal), width[free])
        pressed = (at_lower | at_upper) & (inwards * alone > _PRESSED)
    held = np.zeros(pars.size, dtype=bool)
    held[free[pressed]] = True
    # Along a valley that is flat but bent, what is left of the gradient would pass for curvature.
    found = rank(held) if rank else Rank(0, *np.zeros((3, pars.size), dtype=bool))

    curved = np.isfinite(diagonal) & (diagonal * width[free] ** 2 > _FLAT)
    curved &= ~pressed & ~found.redundant[free]
    curved &= np.isfinite(hessian[:, curved]).all(axis=1)
    for kept in (curved, curved & ~at_lower & ~at_upper):
        scale = np.sqrt(diagonal[kept])
        values, vectors = np.linalg.eigh(hessian[np.ix_(kept, kept)] / np.outer(scale, scale))
        if (rising := values > _FLAT).all():
            break
    factor = np.zeros((pars.size, np.count_nonzero(rising)))
    factor[free[kept]] = vectors[:, rising] * np.sqrt(2 / values[rising]) / scale[:, None]
    unknown = (bounds[0] < bounds[1]) & ~held
    unknown[free[kept]] = (vectors[:, ~rising] ** 2).sum(axis=1) > _INVOLVED

    # The profile of a pressed parameter is slope * x + bend * x^2.
    coupling = np.nan_to_num(hessian[pressed]) @ factor[free]
    bend = np.fmax(diagonal[pressed] / 2 - (coupling**2).sum(axis=1) / 4, 0.0)
    own = np.zeros(pars.size)
    own[held] = 2 / (inwards[pressed] + np.sqrt(inwards[pressed] ** 2 + 4 * bend))
    if poi is not None and held[poi]:
        mu_bend = bend[np.count_nonzero(held[:poi])]
        unknown[poi] = mu_bend * width[poi] ** 2 < _FLAT
        own[poi] = 0.0 if unknown[poi] else mu_bend**-0.5
    return Covariance(factor, unknown | found.undetermined, own)
