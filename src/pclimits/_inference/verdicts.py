"""Whether a toy calculator excludes one value of mu, from as few toys as it takes to be sure."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pclimits._inference.asymptotic import Curves, make_tests
from pclimits._inference.check import tail_probability
from pclimits._inference.ensembles import VERDICT_STREAM, ensemble_truths, tie_tolerance
from pclimits._inference.experiments import Experiments
from pclimits._inference.mixture import Member, Mixture
from pclimits._inference.pool import ToyPool
from pclimits._inference.tallies import exact_alpha
from pclimits._likelihood.protocol import Flags, Floats, Profiler, Search
from pclimits._settings import Settings

_FIRST_TOYS = 16  # for each member
_SURE = 2.5  # errors between an estimate and its threshold


class Excluded(NamedTuple):
    unconstrained: bool
    pcl: bool
    cls: bool


@dataclass(frozen=True)
class Judge:
    """For one data set, whose fit at mu = 0 is `null`. An ensemble ends at `settings.toys`."""

    profiler: Profiler
    settings: Settings
    data: Floats
    null: Floats

    @property
    def _stream(self) -> int:
        # Its own toys: if all data sets shared theirs, the errors would not average out.
        return VERDICT_STREAM + (zlib.crc32(self.data.tobytes()) << 8)

    def by_toys(self, fitted: Floats, observed: float) -> Excluded:
        """`fitted` is the fit at the tested mu, and `observed` the statistic there."""
        settings, alpha = self.settings, exact_alpha(self.settings.cl)
        if observed <= 0 and settings.test_stat != "lep":
            return Excluded(False, False, False)
        for tails in self._tails(fitted, observed):
            surely_accepted = tails.p - _SURE * tails.p_error > alpha
            sure = [
                abs(tails.p - alpha) > _SURE * tails.p_error,
                abs(tails.p - alpha * tails.clb) > _SURE * tails.p_error,
                abs(tails.power - settings.min_power) > _SURE * tails.power_error,
            ]
            if surely_accepted or all(sure):
                break
        rejected = tails.p < alpha
        return Excluded(
            rejected, rejected and tails.power >= settings.min_power, tails.p < alpha * tails.clb
        )

    def below_mu_min(self, fitted: Floats, observed: float) -> Excluded:
        """Whether each limit lies below mu_min, from the fit at roughly that mu.

        The unconstrained one does if fewer than the minimum power of experiments without signal
        have a deficit as large, which hardly depends on the exact mu.
        """
        settings, alpha = self.settings, exact_alpha(self.settings.cl)
        if observed <= 0 and settings.test_stat != "lep":
            return Excluded(False, False, False)
        for tails in self._tails(fitted, observed):
            if abs(tails.clb - settings.min_power) > _SURE * tails.power_error:
                break
        return Excluded(tails.clb < settings.min_power, False, tails.p < alpha * tails.clb)

    def _tails(self, fitted: Floats, observed: float) -> "Iterator[_Tails]":
        """Ever better estimates, each from twice the toys."""
        profiler, settings, mu = self.profiler, self.settings, fitted[self.profiler.poi]
        truths = np.vstack([self.null, *ensemble_truths(profiler, fitted[None], settings.ensemble)])
        means = profiler.expected_data(truths)
        members = list(map(Member, means, truths))
        mixture = Mixture(members, profiler.data_sigma, settings.seed, self._stream)
        lep = settings.test_stat == "lep"
        knots, guides = ([0.0, mu], [self.null, fitted]) if lep else ([mu], [fitted])
        pool = ToyPool("", mixture, np.array(knots), np.array(guides), settings.test_stat == "q")
        values, weights, done = np.empty(0), np.empty((len(members), 0)), 0
        while done < settings.toys:
            more = min(max(done, _FIRST_TOYS), settings.toys - done)
            toys = range(done * len(members), (done + more) * len(members))
            data = mixture.draw(toys)
            rows = pool.rows_of(profiler, toys, data)
            new = pool.statistics(rows, np.array([mu]), settings.test_stat)
            worked = ~np.isnan(new[:, 0])
            values = np.append(values, new[worked, 0] if lep else np.maximum(new[worked, 0], 0.0))
            weights = np.hstack([weights, mixture.weights(data, means)[0][:, worked]])
            done += more
            yield self._read(values, weights, observed, done)

    def _read(self, values: Floats, weights: Floats, observed: float, each: int) -> "_Tails":
        settings, tie = self.settings, tie_tolerance(self.profiler)
        in_tail = (values >= observed - tie) * 1.0
        if settings.mid_p:
            in_tail = (in_tail + (values >= observed + tie)) / 2
        p, error = tail_probability(weights[1:], in_tail)
        # With few toys in the tail, their scatter says little: count one more, of a fair weight.
        fair = min(float(p) * 2 + exact_alpha(settings.cl) * 4, 1.0) / each
        order = np.argsort(-values, kind="stable")
        above = np.cumsum(weights[:, order], axis=1) / values.size
        ends = np.searchsorted(-values[order], tie - values[order], side="right") - 1
        own_p = above[1:, ends].max(axis=0)
        if settings.mid_p:
            starts = np.searchsorted(-values[order], -tie - values[order], side="right")
            own_p = (own_p + np.pad(above[1:], ((0, 0), (1, 0)))[:, starts].max(axis=0)) / 2
        rejected = order[own_p < exact_alpha(settings.cl)]
        return _Tails(
            p=float(p),
            p_error=float(np.hypot(error, fair)),
            clb=float(np.mean(weights[0] * in_tail)),
            power=float(weights[0, rejected].sum() / values.size),
            power_error=1.3 * float(np.sqrt(max(settings.min_power, 0.05) / each)),
        )

    def has_power(self, mu: float) -> bool:
        """Whether the asymptotic test rejects `mu` often enough, among toys without signal."""
        settings, rejected, done = self.settings, 0, 0
        while done < settings.toys:
            toys = range(done, min(max(2 * done, _FIRST_TOYS), settings.toys))
            data = self.profiler.draw(self.null, settings.seed, self._stream, toys)
            negative = settings.test_stat == "q"
            experiments = Experiments(
                self.profiler, data, self.null, Search.SCREENED, negative=negative
            )
            rejected += int(by_formulae(experiments, np.full(len(toys), mu), settings)[0].sum())
            done, level = toys.stop, settings.min_power
            if abs(rejected - level * done) > _SURE * np.sqrt(done * level * (1 - level)) + 1:
                break
        return rejected >= settings.min_power * done


class _Tails(NamedTuple):
    p: float
    p_error: float
    clb: float
    power: float
    power_error: float


def by_formulae(
    experiments: Experiments, mu: Floats, settings: Settings
) -> tuple[Flags, Flags, Flags]:
    """For each experiment and its mu: the three verdicts of `Excluded`, with the Asimov power."""
    tests, rows = make_tests(settings, two_sided=False), experiments.rows
    sqrt_q, sqrt_qa = Curves(experiments, rows).at(rows, mu, experiments.search)[0]
    alpha = exact_alpha(settings.cl)
    rejected = tests.one_sided.p_value(sqrt_q, sqrt_qa) < alpha
    powerful = tests.one_sided.power(sqrt_qa) >= settings.min_power
    return rejected, rejected & powerful, tests.cls.p_value(sqrt_q, sqrt_qa) < alpha
