"""How the best fit and the expected limit move when one parameter is held off its best value."""

from typing import NamedTuple

import numpy as np

from pclimits._errors import Notice
from pclimits._inference.asymptotics.inversion import asimov_crossings
from pclimits._inference.constraint_terms import ConstraintTerms
from pclimits._inference.discovery import engine_of
from pclimits._inference.experiments import Tracks
from pclimits._inference.study import Study
from pclimits._likelihood.curvature import inside
from pclimits._likelihood.differentiable import Differentiable
from pclimits._likelihood.protocol import IMPOSSIBLE, Floats, Search
from pclimits._support.wording import abbreviate

_OFF_BOUND = 1e-6  # in widths of the constraint


class Impacts(NamedTuple):
    """A row a parameter: the shift with it held below, then above. NaN where there is none."""

    on_best_fit: Floats
    on_limit: Floats
    expected_limit: float
    notices: list[Notice]


def measure_impacts(study: Study, constraints: ConstraintTerms, errors: Floats) -> Impacts:
    """A parameter is held one error from its best value, or at its bound if that is nearer.

    The searches are thorough, since holding a parameter can make another minimum the lowest.
    """
    engine, best = engine_of(study), study.observed.best.pars[0]
    parameters = engine.parameters
    target = study.tests.cls.band_sqrt_qa(np.zeros(1))
    limit = float(study.crossings(target)[0])
    movable = errors > 0
    movable[engine.poi] = False
    # At 0 itself a Poisson constraint is infinite, whatever the other parameters do.
    places = inside(
        best + np.outer((-1, 1), errors),
        (parameters.lower, parameters.upper),
        _OFF_BOUND * np.nan_to_num(constraints.width),
    )
    held = np.full((2, best.size, 2), np.nan)  # the best fit and the limit
    for index in np.flatnonzero(movable):
        for side, place in enumerate(places[:, index]):
            lower, upper = parameters.lower.copy(), parameters.upper.copy()
            lower[index] = upper[index] = place
            narrowed = engine.bounded(lower, upper)
            held[0, index, side] = _best_fit(study, narrowed)
            if np.isfinite(limit):
                held[1, index, side] = _expected_limit(study, narrowed, target, limit)

    held[~np.isfinite(held)] = np.nan
    lost = np.isnan(held[: 1 + np.isfinite(limit)]).any(axis=(0, 2)) & movable
    notices = []
    if lost.any():
        names = abbreviate([repr(engine.names[index]) for index in np.flatnonzero(lost)])
        message = (
            f"An impact is missing for {names}. With it held one error from its best value, a fit "
            "fails or the limit is unbounded, so it may matter more than its rank says."
        )
        notices.append(Notice("failed-impact", message))
    return Impacts(held[0] - best[engine.poi], held[1] - limit, limit, notices)


def _start(engine: Differentiable, pars: Floats) -> Floats:
    parameters = engine.parameters
    return np.where(parameters.fixed, parameters.lower, pars)[None]


def _best_fit(study: Study, engine: Differentiable) -> float:
    observed = study.observed
    start = _start(engine, observed.best.pars[0])
    fit = engine.fit(observed.data, start, Search.THOROUGH, negative=observed.negative)
    return float(fit.pars[0, engine.poi]) if fit.deviance[0] < IMPOSSIBLE else np.nan


def _expected_limit(study: Study, engine: Differentiable, target: Floats, usual: float) -> float:
    """The median CLs limit, from the Asimov data of this engine's own fit at mu = 0."""
    observed, truth = study.observed, _start(engine, study.null)
    if study.sees_data:
        null = engine.conditional_fit(observed.data, np.zeros(1), truth, Search.THOROUGH)
        if not null.deviance[0] < IMPOSSIBLE:
            return np.nan
        truth = null.pars
    start = _start(engine, observed.asimov_profile.nearest(usual) + truth[0] - study.null)
    asimov = Tracks(engine, engine.expected_data(truth), observed.rows, start)
    return float(asimov_crossings(engine, asimov, target, usual / target, Search.THOROUGH)[0])
