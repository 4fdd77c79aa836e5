"""Measuring coverage: the whole procedure, on toys drawn at several true values of mu."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pclimits._errors import ComputationError
from pclimits._inference.asymptotic import make_tests, upper_edges
from pclimits._inference.constraint import as_floats, power_constrained
from pclimits._inference.ensembles import (
    Ensemble,
    each_toy,
    failure_notices,
    runner_here,
    without_failures,
)
from pclimits._inference.experiments import Experiments
from pclimits._inference.limits import set_limits
from pclimits._inference.study import Study, Task
from pclimits._inference.tallies import binomial_error, tail_notices
from pclimits._inference.toy_coverage import SKIPPED, ToyVerdicts, coverage_toys, own_mu_min
from pclimits._inference.toy_scan import smallest_point
from pclimits._likelihood.protocol import Flags, Floats, Profiler, Search
from pclimits._results.coverage import MethodCoverage
from pclimits._results.limit import Toys
from pclimits._settings import Settings

_MULTIPLES_OF_MU_MIN = (0.0, 0.3, 0.7, 1.0, 1.4, 2.5, 5.0)


@dataclass(frozen=True)
class _ToyLimits:
    """Each toy's unconstrained limit, mu_min and CLs limit. `settings` are those of one limit."""

    truth: Floats
    mu: float
    sigma: float
    settings: Settings
    ranges: Mapping[int, tuple[float, float]]

    @property
    def key(self) -> str:
        settings = self.settings
        inner = (
            f", {settings.toys} inner toys, mid-p {settings.mid_p}"
            if settings.power == "toys"
            else ""
        )
        ranges = f", ranges {sorted(self.ranges.items())}" if self.ranges else ""
        return f"coverage at {self.mu!r}, power {settings.min_power!r}{inner}{ranges}"

    def compute(self, profiler: Profiler, toys: range) -> Floats:
        data = coverage_toys(profiler, self.truth, self.settings.seed, toys)
        batched = self.settings.power == "asimov" and not self.ranges
        method = self._together if batched else self._one_by_one
        return each_toy(profiler, data, lambda rows, search: method(profiler, rows, search))

    def _together(self, profiler: Profiler, data: Floats, search: Search) -> Floats:
        tests = make_tests(self.settings, two_sided=False)
        negative = self.settings.test_stat == "q"
        toys = Experiments(profiler, data, self.truth, search, negative=negative)
        unconstrained, cls = (upper_edges(toys, t, self.sigma) for t in (tests.base, tests.cls))
        mu_min = own_mu_min(toys, self.settings, self.sigma)
        return np.column_stack([unconstrained, mu_min, cls])

    def _one_by_one(self, profiler: Profiler, data: Floats, search: Search) -> Floats:
        rows = np.full((len(data), 3), np.nan)
        for row, toy in zip(rows, data, strict=True):
            task = Task(profiler, self.settings, runner_here(profiler), ranges=self.ranges)
            try:
                limits = set_limits(Study(task, toy, self.truth))
            except ComputationError:
                continue
            row[:] = limits.pcl.unconstrained, limits.pcl.mu_min, limits.cls.limit
        return rows


def measure_coverage(study: Study, mu: Sequence[float] | None, inner_toys: int) -> dict[str, Any]:
    """The fields of a `CoverageResult` that come from inference."""
    settings, profiler = study.settings, study.profiler
    if mu is None:
        # From the Asimov data, not from toys, so that shards agree on them.
        bands, cls_bands, unit = study.expected
        values = [(unit or bands.median / 2.5) * multiple for multiple in _MULTIPLES_OF_MU_MIN]
        # With few events the coverage is worst just above a likely limit, far beyond mu_min.
        for limit in (bands.median, cls_bands.median, cls_bands.plus_one, cls_bands.plus_two):
            if limit > values[-1]:
                values.append(1.05 * limit)
        mu = [float(f"{value:.3g}") for value in values if np.isfinite(value)]
    true_mu = np.array(sorted({0.0, *mu}))
    study.observed.profile.fit(study.observed.rows, true_mu, Search.THOROUGH)
    study.reconcile()
    truths = study.observed.profile.fit(study.observed.rows, true_mu, Search.THOROUGH)
    study.require(truths, "the true values of mu")
    truths.pars[0] = study.null

    inner = replace(settings, toys=inner_toys, expected="aposteriori", precision=None, check=None)
    with_toys = settings.power == "toys" or settings.calculator == "auto"
    shown = np.isin(true_mu, mu)
    if with_toys and not study.task.ranges:
        samples, drawn = _by_verdicts(study, truths.pars, true_mu, inner, shown)
    else:
        samples = _by_limits(study, truths.pars, true_mu, inner)
        drawn = settings.toys * len(samples)
    failed = drawn - sum(map(len, samples))
    study.notices += failure_notices(failed, drawn)
    study.notices += tail_notices(settings.toys, {"the coverage": 1 - settings.cl})

    mu_min, mu_min_error = study.expected.mu_min, None
    if with_toys:
        task = replace(study.task, settings=inner, run=runner_here(profiler))
        own = set_limits(Study(task, study.observed.data[0], study.null)).pcl
        mu_min, mu_min_error = own.mu_min or 0.0, own.mu_min_error
    return {
        "mu": as_floats(true_mu[shown]),
        "mu_min": mu_min,
        "mu_min_error": mu_min_error,
        "toys": Toys(drawn, failed),
        "inner_toys": inner_toys if with_toys else None,
        **{
            name: _rates([sample[:, :, method] for sample in samples], shown)
            for method, name in enumerate(("unconstrained", "pcl", "cls"))
        },
    }


# Both give, for each true mu, whether it is excluded: by toy, tested value and method. The toys
# without signal test every true mu, and then their own mu_min.


def _by_limits(study: Study, truths: Floats, mu: Floats, inner: Settings) -> list[Floats]:
    ensembles = [
        _ToyLimits(truth, float(value), study.sigma, inner, study.task.ranges)
        for truth, value in zip(truths, mu, strict=True)
    ]
    samples = []
    for value, rows in zip(mu, study.task.run(ensembles, study.settings.toys), strict=True):
        unconstrained, mu_min, cls = without_failures(rows).T
        limits = np.column_stack([unconstrained, power_constrained(unconstrained, mu_min), cls])
        # An empty interval covers nothing.
        excluded = [(limits < tested) | (limits == 0) for tested in (mu if value == 0 else [value])]
        spurious = [limits < mu_min[:, None]] if value == 0 else []
        samples.append(np.stack(excluded + spurious, axis=1).astype(float))
    return samples


def _by_verdicts(
    study: Study, truths: Floats, mu: Floats, inner: Settings, shown: Flags
) -> tuple[list[Floats], int]:
    tested = np.fmax(mu, smallest_point(study)).tolist()
    ensembles: list[Ensemble] = [
        ToyVerdicts(truth, value, tuple([near] if value else tested), study.sigma, inner, wanted)
        for truth, value, near, wanted in zip(truths, mu.tolist(), tested, shown, strict=True)
    ]
    samples = [
        rows[rows[:, 0] != SKIPPED] for rows in study.task.run(ensembles, study.settings.toys)
    ]
    worked = [without_failures(rows) for rows in samples]
    return [rows.reshape(len(rows), -1, 3) for rows in worked], sum(map(len, samples))


def _rates(excluded: list[Floats], shown: Flags) -> MethodCoverage:
    coverage = np.array([1 - sample[:, 0].mean() for sample in excluded])
    errors = [binomial_error(rate, len(s)) for rate, s in zip(coverage, excluded, strict=True)]
    *background, spurious = excluded[0].mean(axis=0)
    exclusion, toys = np.array(background)[shown], len(excluded[0])
    return MethodCoverage(
        coverage=as_floats(coverage[shown]),
        coverage_error=as_floats(np.array(errors)[shown]),
        background_exclusion=as_floats(exclusion),
        background_exclusion_error=as_floats(binomial_error(exclusion, toys)),
        spurious_exclusion=float(spurious),
        spurious_exclusion_error=as_floats(binomial_error(spurious, toys)),
    )
