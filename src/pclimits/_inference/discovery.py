"""How well the data agree with the background alone, and with the best fit.

Nothing here but `expected_significance` and the toys makes a fit of its own.
"""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from pclimits._inference.ensembles import (
    BACKGROUND_STREAM,
    SIGNAL_STREAM,
    each_toy,
    failure_notices,
    without_failures,
)
from pclimits._inference.experiments import Experiments
from pclimits._inference.study import Study
from pclimits._inference.tallies import binomial_error, tail_notices
from pclimits._likelihood.curvature import Examinable
from pclimits._likelihood.protocol import IMPOSSIBLE, Floats, Profiler, Search
from pclimits._results.fit import GoodnessOfFit
from pclimits._results.limit import Toys


class Excess(NamedTuple):
    """Local. Where `p0` is 0 for want of toys or of any background, there is no `significance`."""

    p0: float | None = None
    significance: float | None = None
    p0_error: float | None = None
    significance_error: float | None = None


def engine_of(study: Study) -> Examinable:
    return cast(Examinable, study.profiler)


def _q0(experiments: Experiments) -> Floats:
    ratio = experiments.ratio(experiments.rows, experiments.null)
    return np.where(experiments.mu_hat <= 0, 0 * ratio, ratio)  # a failed fit stays NaN


def _needs_signal(engine: Examinable, data: Floats, null: Floats) -> bool:
    """Whether a bin without background has events. The fit "at zero" then stops short of it."""
    bins = engine.parameters.bins
    return bool(((engine.predict(null[None])[0, :bins] <= 0) & (data[:bins] > 1e-6)).any())


def observed_excess(study: Study) -> Excess:
    """By the asymptotic formula for q0."""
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
    data = engine.expected_data(truth[None])
    null = engine.conditional_fit(data, np.zeros(1), truth[None], Search.THOROUGH)
    if not null.deviance[0] < IMPOSSIBLE or _needs_signal(engine, data[0], null.pars[0]):
        return None
    return float(np.sqrt(max(null.deviance[0], 0.0)))


def goodness_of_fit(study: Study) -> GoodnessOfFit:
    parameters = engine_of(study).parameters
    dof = parameters.bins - int(np.count_nonzero(~parameters.fixed & (parameters.datum < 0)))
    fit = study.observed.best
    if mask := study.task.mask:  # the background alone, in the channels that are not blinded
        fit, dof = study.observed.null, dof - mask.bins + mask.unseen + 1
    deviance = max(float(fit.deviance[0]), 0.0)
    return GoodnessOfFit(deviance, dof, float(special.chdtrc(dof, deviance)) if dof > 0 else None)


@dataclass(frozen=True)
class ToyExcesses:
    """q0 of each background-only toy."""

    seed: int
    null: Floats
    key: str = "q0"

    def compute(self, profiler: Profiler, toys: range) -> Floats:
        def q0(data: Floats, search: Search) -> Floats:
            return _q0(Experiments(profiler, data, self.null, search, negative=False))

        return each_toy(profiler, profiler.draw(self.null, self.seed, BACKGROUND_STREAM, toys), q0)


@dataclass(frozen=True)
class ToyDeviances:
    """The deviance of the free fit to each toy of the best fit."""

    seed: int
    best: Floats
    negative: bool
    key: str = "deviance"

    def compute(self, profiler: Profiler, toys: range) -> Floats:
        def deviance(data: Floats, search: Search) -> Floats:
            fits = Experiments(profiler, data, self.best, search, negative=self.negative).best
            return np.where(fits.deviance < IMPOSSIBLE, fits.deviance, np.nan)

        data = profiler.draw(self.best, self.seed, SIGNAL_STREAM, toys)
        return each_toy(profiler, data, deviance)


def from_toys(study: Study) -> tuple[Excess, GoodnessOfFit, Toys]:
    """Ties belong to the tail, so p0 is 1 where the best fit is at 0 or below."""
    settings, observed = study.settings, study.observed
    ensembles = (
        ToyExcesses(settings.seed, study.null),
        ToyDeviances(settings.seed, observed.best.pars[0], observed.negative),
    )
    q0, deviances = (
        without_failures(rows)[:, 0] for rows in study.task.run(ensembles, settings.toys)
    )
    tie = max(1e-5, 30 * study.profiler.noise)

    def tail(sample: Floats, value: float) -> tuple[float, float]:
        fraction = float(np.mean(sample >= value - tie))
        return fraction, float(binomial_error(fraction, sample.size))

    p0, error = tail(q0, float(_q0(observed)[0]))
    excess = Excess(p0, None, error)
    if p0 > 0:
        z = max(-float(special.ndtri(p0)), 0.0) + 0.0
        z_error = error * float(np.sqrt(2 * np.pi) * np.exp(z * z / 2))
        excess = Excess(p0, z, error, z_error if z > 0 else 0.0)
    formula = goodness_of_fit(study)
    goodness = GoodnessOfFit(formula.deviance, formula.dof, *tail(deviances, formula.deviance))

    drawn = 2 * settings.toys
    failed = drawn - q0.size - deviances.size
    tails = {"p0": p0, "the goodness of fit": goodness.p_value or 0.0}
    study.notices += failure_notices(failed, drawn) + tail_notices(settings.toys, tails)
    return excess, goodness, Toys(drawn, failed)
