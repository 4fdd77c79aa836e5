"""The parts of the error of mu, from its interval with some parameters held at their best fit."""

from collections.abc import Mapping, Sequence

import numpy as np

from pclimits._errors import InputError
from pclimits._inference.constraint_terms import ConstraintTerms
from pclimits._inference.discovery import engine_of
from pclimits._inference.power_constraint import as_floats
from pclimits._inference.study import Study
from pclimits._likelihood.protocol import IMPOSSIBLE, Flags, Floats, Search
from pclimits._results.fit import ErrorPart
from pclimits._support.conventions import FLAT_GROUP
from pclimits._support.patterns import selected

Groups = Mapping[str, Sequence[str]]
OWN_PARTS = ("total", "statistical", "systematic")

_TOLERANCE = 1e-7  # of the whole error; a small part is the root of a difference of squares


def error_parts(
    study: Study, constraints: ConstraintTerms, interval: Floats, groups: Groups
) -> tuple[ErrorPart, ...]:
    """The source's groups come first, and then the caller's `groups`, which hold patterns."""
    engine, mu_hat = engine_of(study), study.observed.mu_hat[0]
    names = np.array(engine.names)
    sets = np.array([name.rpartition("[")[0] if name.endswith("]") else name for name in names])
    movable = ~engine.parameters.fixed & (np.arange(names.size) != engine.poi)

    def members(wanted: Sequence[str]) -> Flags:
        return np.asarray((np.isin(names, wanted) | np.isin(sets, wanted)) & movable)

    held = {name: members(own) for name, own in study.task.groups}
    systematic = held.pop(FLAT_GROUP, members([])) | constraints.variations().any(axis=1) & movable
    held = {name: own for name, own in held.items() if own.any() and name not in OWN_PARTS}
    for name, patterns in groups.items():
        known = {*names.tolist(), *sets.tolist()}
        held[name] = members(list(selected(f"--group {name}", patterns, "parameter", known)))
        if not held[name].any():
            raise InputError(f"--group {name}: none of these is a nuisance parameter that floats.")

    # An edge that a bound of mu sets is no error.
    open_side = np.isfinite(interval) & ((interval != 0) | study.observed.negative)
    reach = np.where(open_side, interval - mu_hat, np.nan)
    total, statistical = (_errors(study, own, reach) for own in (members([]), systematic))

    def removed(left: Floats) -> Floats:
        return np.sqrt(np.maximum(total**2 - left**2, 0.0))

    errors = [total, statistical, removed(statistical)]
    errors += [removed(_errors(study, own, reach)) for own in held.values()]
    flags = [members([]), members([]), systematic, *held.values()]
    return tuple(
        ErrorPart(name, as_floats(pair[0]), as_floats(pair[1]), tuple(names[own].tolist()))
        for name, pair, own in zip([*OWN_PARTS, *held], errors, flags, strict=True)
    )


def _errors(study: Study, held: Flags, reach: Floats) -> Floats:
    """How far below and above the best fit the profile rises by 1. It does within `reach`."""
    from scipy.optimize import brentq

    observed, whole = study.observed, engine_of(study)
    best, least = observed.best.pars[0], observed.best.deviance[0]
    bounds = whole.parameters.lower, whole.parameters.upper
    engine = whole.bounded(*(np.where(held, best, bound) for bound in bounds))

    def excess(part: float, step: float) -> float:
        mu = np.full(1, best[engine.poi] + part * step)
        start = np.where(held, best, observed.profile.nearest(float(mu[0])))
        fit = engine.conditional_fit(observed.data, mu, start[None], Search.SCREENED)
        rise = fit.deviance[0] - least if fit.deviance[0] < IMPOSSIBLE else IMPOSSIBLE
        return float(np.sqrt(max(rise, 0.0)) - 1)

    def error(step: float) -> float:
        # A little beyond, since the interval's own edges are found less exactly.
        end = 1.01 if step > 0 or observed.negative else min(1.01, -best[engine.poi] / step)
        if np.isnan(step) or excess(end, step) <= 0:
            return abs(step)
        return abs(step) * float(brentq(excess, 0.0, end, args=(step,), xtol=_TOLERANCE))

    return np.array([error(step) if step else 0.0 for step in reach.tolist()])
