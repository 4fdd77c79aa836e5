"""p0 and the goodness of fit from toys, and whether those confirm the formulae."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from pclimits._inference.discovery import Excess
from pclimits._inference.ensembles import (
    BACKGROUND_STREAM,
    SIGNAL_STREAM,
    each_toy,
    failure_notices,
    tie_tolerance,
    without_failures,
)
from pclimits._inference.experiments import Experiments
from pclimits._inference.study import Study
from pclimits._inference.tallies import binomial_error, tail_notices
from pclimits._likelihood.protocol import IMPOSSIBLE, Floats, Profiler, Search
from pclimits._results.check import FACTOR
from pclimits._results.fit import GoodnessOfFit
from pclimits._results.limit import Toys

_FIRST_TOYS = 500
_CLEAR = 2.5  # errors between a p-value and the edge of agreement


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
    key: str = "deviance"

    def compute(self, profiler: Profiler, toys: range) -> Floats:
        def deviance(data: Floats, search: Search) -> Floats:
            fits = Experiments(profiler, data, self.best, search, negative=self.negative).best
            return np.where(fits.deviance < IMPOSSIBLE, fits.deviance, np.nan)

        data = profiler.draw(self.best, self.seed, SIGNAL_STREAM, toys)
        return each_toy(profiler, data, deviance)


class _Tails(NamedTuple):
    """Of q0, and then of the deviance."""

    p: Floats
    error: Floats
    toys: Toys


def _tails(study: Study, toys: int) -> _Tails:
    """Ties belong to the tail, so p0 is 1 where the best fit is at 0 or below."""
    seed, observed = study.settings.seed, study.observed
    ensembles = (
        ToyExcesses(seed, study.null),
        ToyDeviances(seed, observed.best.pars[0], observed.negative),
    )
    samples = [without_failures(rows)[:, 0] for rows in study.task.run(ensembles, toys)]
    values = np.append(_q0(observed), observed.best.deviance) - tie_tolerance(study.profiler)
    p = np.array([np.mean(sample >= value) for sample, value in zip(samples, values, strict=True)])
    sizes = [sample.size for sample in samples]
    error = np.array([binomial_error(*pair) for pair in zip(p, sizes, strict=True)])
    return _Tails(p, error, Toys(2 * toys, 2 * toys - sum(sizes)))


def from_toys(study: Study, formula: GoodnessOfFit) -> tuple[Excess, GoodnessOfFit, Toys]:
    tails = _tails(study, study.settings.toys)
    (p0, p_value), (error, p_value_error) = tails.p.tolist(), tails.error.tolist()
    excess = Excess(p0, None, error)
    if p0 > 0:
        z = max(-float(special.ndtri(p0)), 0.0) + 0.0
        z_error = error * float(np.sqrt(2 * np.pi) * np.exp(z * z / 2))
        excess = Excess(p0, z, error, z_error if z > 0 else 0.0)
    study.notices += failure_notices(tails.toys.failed, tails.toys.drawn)
    study.notices += tail_notices(study.settings.toys, {"p0": p0, "the goodness of fit": p_value})
    return excess, replace(formula, p_value=p_value, p_value_error=p_value_error), tails.toys


def choose_calculator(study: Study, excess: Excess, goodness: GoodnessOfFit) -> None:
    """For "auto": the formulae, unless toys differ from one of them by more than the factor."""
    p0 = None if excess.significance == 0 else excess.p0  # without an excess it is a convention
    formula = np.array([p0, goodness.p_value], dtype=float)
    claimed = ~np.isnan(formula)
    if study.blind or not claimed.any():
        study.computed_by("asymptotic")
        return
    most = study.settings.toys
    toys = min(_FIRST_TOYS, most)
    while True:
        tails = _tails(study, toys)
        outside = np.maximum(tails.p - FACTOR * formula, formula / FACTOR - tails.p)
        worst = (outside / np.maximum(tails.error, 1 / toys))[claimed].max()
        if toys == most or abs(worst) > _CLEAR:
            break
        toys = min(2 * toys, most)
    study.computed_by("toys" if worst > 1 else "asymptotic")
    if study.chosen == "asymptotic":
        names = ("a check of p0", "a check of the goodness of fit")
        checked = {n: p for n, p in zip(names, formula.tolist(), strict=True) if not np.isnan(p)}
        study.notices += failure_notices(tails.toys.failed, tails.toys.drawn)
        study.notices += tail_notices(toys, checked)
