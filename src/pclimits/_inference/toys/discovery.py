"""p0 and the goodness of fit from toys."""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from pclimits._inference.discovery import Excess, engine_of, held_constraints
from pclimits._inference.ensembles import (
    BACKGROUND_STREAM,
    SIGNAL_STREAM,
    each_toy,
    tie_tolerance,
    without_failures,
)
from pclimits._inference.experiments import Experiments
from pclimits._inference.power_constraint import Measured
from pclimits._inference.study import Study
from pclimits._inference.toys.distributions import Tails, plain_sample
from pclimits._inference.toys.importance import drawing_work
from pclimits._inference.toys.quantiles import binomial_error
from pclimits._inference.toys.sequential import Budget, OverBudgetError
from pclimits._likelihood.differentiable import Differentiable
from pclimits._likelihood.protocol import IMPOSSIBLE, Floats, Profiler, Search
from pclimits._results.fit import GoodnessOfFit
from pclimits._results.limit import Toys

_TRIAL_TOYS, _FEWEST_TOYS = 16, 100
_FITS_A_PAIR = 3  # two for q0, and one for the deviance


def _q0(experiments: Experiments) -> Floats:
    ratio = experiments.ratio(experiments.rows, experiments.null)
    return np.where(experiments.mu_hat <= 0, 0 * ratio, ratio)  # a failed fit stays NaN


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
    has_held_constraints: bool

    @property
    def key(self) -> str:
        return "deviance without held constraints" if self.has_held_constraints else "deviance"

    def compute(self, profiler: Profiler, toys: range) -> Floats:
        def deviance(data: Floats, search: Search) -> Floats:
            fits = Experiments(profiler, data, self.best, search, negative=self.negative).best
            held = held_constraints(cast(Differentiable, profiler), data)
            return np.where(fits.deviance < IMPOSSIBLE, fits.deviance - held, np.nan)

        data = profiler.draw(self.best, self.seed, SIGNAL_STREAM, toys)
        return each_toy(profiler, data, deviance)


class DiscoveryTails(NamedTuple):
    """How often toys have as large a q0 as the data, and as large a deviance."""

    p0: Measured
    goodness: Measured
    toys: Toys

    def excess(self) -> Excess:
        p0, error = self.p0
        if p0 == 0:
            return Excess(p0, None, error)
        z = max(-float(special.ndtri(p0)), 0.0) + 0.0
        z_error = error * float(np.sqrt(2 * np.pi) * np.exp(z * z / 2))
        return Excess(p0, z, error, z_error if z > 0 else 0.0)

    def goodness_of_fit(self, formula: GoodnessOfFit) -> GoodnessOfFit:
        return replace(formula, p_value=self.goodness.value, p_value_error=self.goodness.error)


def discovery_tails(study: Study, toys: int) -> DiscoveryTails:
    """Ties belong to the tail, so p0 is 1 where the best fit is at 0 or below."""
    seed, observed = study.settings.seed, study.observed
    engine = engine_of(study)
    has_held = bool((engine.parameters.fixed & (engine.parameters.datum >= 0)).any())
    deviance = observed.best.deviance - held_constraints(engine, observed.data)
    ensembles = (
        ToyExcesses(seed, study.null),
        ToyDeviances(seed, observed.best.pars[0], observed.negative, has_held),
    )
    results = study.task.run([(ensemble, toys) for ensemble in ensembles])
    samples = [without_failures(rows)[:, 0] for rows in results]

    def tail(sample: Floats, value: Floats) -> Measured:
        p = Tails(plain_sample([sample]), tie_tolerance(study.profiler)).at(value).item()
        return Measured(p, float(binomial_error(p, sample.size)))

    p0, goodness = map(tail, samples, (_q0(observed), deviance))
    return DiscoveryTails(p0, goodness, Toys(2 * toys, 2 * toys - sum(map(len, samples))))


def affordable_toys(study: Study, budget: Budget) -> int:
    """The settings' toys in each ensemble, or as many as the budget allows, to judge by a few."""
    profiler, settings = study.profiler, study.settings
    data = profiler.draw(study.null, settings.seed, BACKGROUND_STREAM, range(_TRIAL_TOYS))
    fits = Experiments(profiler, data, study.null, Search.SCREENED, negative=False).null
    work = _FITS_A_PAIR * float(fits.work.mean()) + 2 * drawing_work(profiler.data_sigma)
    if budget.work < work * min(settings.toys, _FEWEST_TOYS):
        raise OverBudgetError
    return int(min(settings.toys, budget.work / work))
