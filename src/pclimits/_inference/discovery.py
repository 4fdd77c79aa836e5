"""How well the data agree with the background alone, and with the best fit.

Nothing here but `expected_significance` makes a fit of its own.
"""

from typing import NamedTuple, cast

import numpy as np
from scipy import special

from pclimits._inference.constraint_terms import ConstraintTerms
from pclimits._inference.study import Study
from pclimits._likelihood.curvature import deviance_terms
from pclimits._likelihood.differentiable import Differentiable
from pclimits._likelihood.protocol import IMPOSSIBLE, Fits, Flags, Floats, Search
from pclimits._likelihood.rank import NO_EVENT, live_bins, rank_of
from pclimits._results.fit import GoodnessOfFit

_PLACEHOLDER = 1e-4  # events


class Excess(NamedTuple):
    """Local. Where `p0` is 0 for want of toys or of any background, there is no `significance`."""

    p0: float | None = None
    significance: float | None = None
    p0_error: float | None = None
    significance_error: float | None = None


def engine_of(study: Study) -> Differentiable:
    return cast(Differentiable, study.profiler)


def _needs_signal(engine: Differentiable, data: Floats, null: Floats) -> bool:
    """Whether a bin without background has events. The fit "at zero" then stops short of it."""
    bins, pars = engine.parameters.bins, np.array([null, engine.start])
    pars[:, engine.poi] = 0.0
    # A fit alone can also empty a bin, if that holds a mere fraction of an event.
    empty = (engine.predict(pars)[:, :bins] <= 0).all(axis=0)
    return bool((empty & (data[:bins] > NO_EVENT)).any())


def observed_excess(study: Study) -> Excess:
    """The local significance of the data, by the asymptotic formula for q0."""
    if study.blind:
        return Excess()
    observed = study.observed
    q0 = float(observed.null.deviance[0] - observed.best.deviance[0])
    if not observed.mu_hat[0] > 0 or q0 <= 0:
        return Excess(0.5, 0.0)
    if _needs_signal(engine_of(study), observed.data[0], study.null):
        return Excess(0.0)
    return Excess(float(special.ndtr(-(q0**0.5))), q0**0.5)


def expected_significance(study: Study) -> float | None:
    """On the Asimov data of the fit at mu = 1; when blind, of the nominal parameters there."""
    engine, observed = engine_of(study), study.observed
    truth = study.null.copy()
    truth[engine.poi] = 1.0
    if not study.blind:
        fitted = observed.profile.fit(observed.rows, np.ones(1), Search.THOROUGH)
        if not fitted.deviance[0] < IMPOSSIBLE:
            return None
        truth = fitted.pars[0]
    data, zero = engine.expected_data(truth[None]), np.zeros(1)
    null = engine.conditional_fit(data, zero, truth[None], Search.THOROUGH)
    if not null.deviance[0] < IMPOSSIBLE:
        # A placeholder in an empty bin bars its rate from zero, yet is too small to guide a fit.
        emptied = np.where((engine.parameters.data_sigma == 0) & (data < _PLACEHOLDER), 0.0, data)
        null = engine.conditional_fit(emptied, zero, study.null[None], Search.THOROUGH)
    if not null.deviance[0] < IMPOSSIBLE or _needs_signal(engine, data[0], null.pars[0]):
        return None
    return float(np.sqrt(max(null.deviance[0], 0.0)))


def hidden_bins(study: Study) -> Flags:
    return np.isin(engine_of(study).parameters.bin_channels, study.task.hidden)


def held_constraints(engine: Differentiable, data: Floats) -> Floats:
    """For each row of data, what the constraints of held parameters add to the deviance."""
    parameters = engine.parameters
    held = parameters.datum[parameters.fixed & (parameters.datum >= 0)]
    if not held.size:
        return np.zeros(len(data))
    pars = np.clip(engine.start, parameters.lower, parameters.upper)
    return np.asarray(deviance_terms(engine, data, pars[None])[:, held].sum(axis=1))


def goodness_of_fit(
    study: Study, constraints: ConstraintTerms, held: Fits | None = None
) -> GoodnessOfFit:
    """Of the best fit, or of one with mu `held`. When blind, of the visible background."""
    engine, data = engine_of(study), study.observed.data
    held = held or (study.observed.null if study.task.hidden else None)
    fit = held or study.observed.best
    if held:
        engine = engine.with_mu_at(float(fit.pars[0, engine.poi]))
    bins = live_bins(engine, data[0]) & ~hidden_bins(study) & ~constraints.idle
    dof = int(np.count_nonzero(bins)) - rank_of(engine, bins).rank
    # The pyhf engine's own value can be off by a constant, from rounding in large counts.
    terms = deviance_terms(engine, data[0], fit.pars)[0]
    total = terms.sum() if np.isfinite(terms).all() else fit.deviance[0]
    total -= held_constraints(engine, data)[0] + terms[np.flatnonzero(constraints.idle)].sum()
    deviance = max(float(total), 0.0)
    return GoodnessOfFit(deviance, dof, float(special.chdtrc(dof, deviance)) if dof > 0 else None)
