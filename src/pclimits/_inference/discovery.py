"""How well the data agree with the background alone, and with the best fit.

Nothing here but `expected_significance` makes a fit of its own.
"""

from typing import NamedTuple, cast

import numpy as np
from scipy import special

from pclimits._inference.constraint_terms import ConstraintTerms
from pclimits._inference.study import Study
from pclimits._likelihood.curvature import Differentiable, deviance_at
from pclimits._likelihood.protocol import IMPOSSIBLE, Floats, Search
from pclimits._results.fit import GoodnessOfFit

_PLACEHOLDER = 1e-4  # events
_NO_EVENT = 1e-6  # ATLAS publishes an empty bin as 1e-8 events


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
    return bool((empty & (data[:bins] > _NO_EVENT)).any())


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


def goodness_of_fit(study: Study, constraints: ConstraintTerms) -> GoodnessOfFit:
    floating = np.count_nonzero(~engine_of(study).parameters.fixed)
    dof = int(np.count_nonzero(constraints.searched) + constraints.active - floating)
    fit = study.observed.best
    if mask := study.task.mask:  # the background alone, in the channels that are not blinded
        fit, dof = study.observed.null, dof - mask.bins + mask.unseen + 1
    # The pyhf engine's own value can be off by a constant, from rounding in large counts.
    with np.errstate(all="ignore"):
        exact = deviance_at(engine_of(study), study.observed.data[0], fit.pars)[0]
    deviance = max(float(exact if np.isfinite(exact) else fit.deviance[0]), 0.0)
    return GoodnessOfFit(deviance, dof, float(special.chdtrc(dof, deviance)) if dof > 0 else None)
