"""The coverage of the procedures that use toys. It needs a verdict at the true mu, not a limit."""

import zlib
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from pclimits._errors import ComputationError
from pclimits._inference.asymptotic import asimov_crossings, make_tests, upper_edges
from pclimits._inference.check import claims_of, formulae_hold, run_check
from pclimits._inference.ensembles import COVERAGE_STREAM, each_toy, runner_here, statistic
from pclimits._inference.experiments import Experiments
from pclimits._inference.formulae import sqrt_qa_for_power
from pclimits._inference.study import Study, Task
from pclimits._inference.verdicts import Excluded, Judge, by_formulae
from pclimits._likelihood.protocol import Floats, Profiler, Search
from pclimits._settings import Settings

SKIPPED = -1.0
_THINNING = 5
_ROUGH_TAIL = 3.2  # toys expected beyond the threshold


def coverage_toys(profiler: Profiler, truth: Floats, seed: int, toys: range) -> Floats:
    # A stream for each true mu: with one for all, a fluctuation would look like a trend.
    mu = float(truth[profiler.poi])
    return profiler.draw(truth, seed, COVERAGE_STREAM + (zlib.crc32(repr(mu).encode()) << 8), toys)


def own_mu_min(toys: Experiments, settings: Settings, sigma: float) -> Floats:
    """Each toy's mu_min, from its own Asimov data."""
    test = make_tests(settings, two_sided=False).base
    target = np.full(toys.rows.size, sqrt_qa_for_power(test, settings.min_power))
    return asimov_crossings(
        toys.profiler, toys.follow_asimov(toys.rows), target, sigma, toys.search
    )


@dataclass(frozen=True)
class ToyVerdicts:
    """An `Ensemble`. A row has the three verdicts of `Excluded` for each `tested` mu, which rise.

    Without signal, three more say whether each limit lies below the toy's own mu_min.
    `settings` are those of one limit. An ensemble whose true mu is not `wanted` serves only the
    other verdicts: it leaves that one out, and most of its toys are `SKIPPED`.
    """

    truth: Floats
    mu: float
    tested: tuple[float, ...]
    sigma: float
    settings: Settings
    wanted: bool = True

    @property
    def key(self) -> str:
        settings = self.settings
        return (
            f"verdicts for {self.mu!r} at {' '.join(map(repr, self.tested))}, power "
            f"{settings.min_power!r}, {settings.toys} inner toys, mid-p {settings.mid_p}, "
            f"{settings.ensemble or 'fitted'}{'' if self.wanted else ', not on itself'}"
        )

    def compute(self, profiler: Profiler, toys: range) -> Floats:
        data = coverage_toys(profiler, self.truth, self.settings.seed, toys)
        rows = np.full((len(toys), 3 * (len(self.tested) + (self.mu == 0))), SKIPPED)
        taken = self.wanted | (np.array(toys) % _THINNING == 0)
        if taken.any():
            rows[taken] = each_toy(profiler, data[taken], partial(self._judge, profiler))
        return rows

    def _judge(self, profiler: Profiler, data: Floats, search: Search) -> Floats:
        settings = self.settings
        toys = Experiments(profiler, data, self.truth, search, negative=settings.test_stat == "q")
        failed = np.isnan(toys.null.deviance + toys.best.deviance)
        places = [np.full(len(data), mu) for mu in self.tested]
        places += [self._near_mu_min(toys)] if self.mu == 0 else []
        tracks = toys.follow(toys.rows)
        fits = [tracks.fit(toys.rows, mu, search) for mu in places]
        # Twice, since a later fit may revise the free fit that an earlier one is measured from.
        for _ in range(2):
            values = np.array([statistic(toys, toys.rows, at, settings.test_stat) for at in fits])
        formulae = np.zeros((len(places), 3, len(data)), dtype=bool)
        if settings.calculator != "toys":
            formulae[:] = [by_formulae(toys, mu, settings) for mu in places]

        # The rates without signal are smooth in mu, so that errors in their verdicts cancel.
        few = min(settings.toys, round(_ROUGH_TAIL / (1 - settings.cl)))
        rough = replace(settings, toys=few)
        rows = np.ones((len(data), len(places), 3))
        rows[failed | np.isnan(values).any(axis=0)] = np.nan
        for toy in np.flatnonzero(~np.isnan(rows[:, 0, 0])):
            careful = Judge(profiler, settings, data[toy], toys.null.pars[toy])
            trusted = cache(lambda judge=careful: self._trusts_formulae(judge))
            rows[toy, 0] = self.wanted
            for index, mu in list(enumerate(places))[0 if self.wanted else 1 :]:
                judge = replace(careful, settings=rough) if index else careful
                spurious = index == len(self.tested)
                if not spurious and index and rows[toy, index - 1].all():
                    continue  # a larger mu is excluded too
                by_formula = Excluded(*formulae[index, :, toy].tolist())
                if settings.calculator == "asymptotic":
                    verdict = self._with_toy_power(judge, by_formula, mu[toy], spurious)
                else:
                    method = judge.below_mu_min if spurious else judge.by_toys
                    verdict = method(fits[index].pars[toy], values[index, toy])
                    by_formula = by_formula._replace(pcl=False) if spurious else by_formula
                    if settings.calculator == "auto" and verdict != by_formula and trusted():
                        verdict = by_formula
                rows[toy, index] = verdict
        return rows.reshape(len(data), -1)

    def _near_mu_min(self, toys: Experiments) -> Floats:
        """The Asimov mu_min; for the power from toys, the limit, whose power then decides."""
        if self.settings.calculator == "asymptotic":
            test = make_tests(self.settings, two_sided=False).base
            mu = 1.001 * upper_edges(toys, test, self.sigma)
        else:
            mu = own_mu_min(toys, self.settings, self.sigma)
        return np.clip(np.nan_to_num(mu, nan=self.sigma), 0.01 * self.sigma, 100 * self.sigma)

    def _with_toy_power(
        self, judge: Judge, verdict: Excluded, mu: float, spurious: bool
    ) -> Excluded:
        powerful = verdict.unconstrained and judge.has_power(mu)
        if spurious:
            below = verdict.unconstrained and not powerful
            return Excluded(below, False, below and verdict.cls)
        return verdict._replace(pcl=powerful)

    def _trusts_formulae(self, judge: Judge) -> bool:
        task = Task(judge.profiler, self.settings, runner_here(judge.profiler))
        try:
            study = Study(task, judge.data, judge.null)
            return formulae_hold(run_check(study, claims_of(study)))
        except ComputationError:
            return False
