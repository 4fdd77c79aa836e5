"""Measuring coverage: the whole procedure, on toys drawn at several true values of mu."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from pclimits._errors import ComputationError
from pclimits._inference.asymptotic import asimov_crossings, make_tests, upper_edges
from pclimits._inference.constraint import as_floats, power_constrained
from pclimits._inference.ensembles import (
    COVERAGE_STREAM,
    Ensemble,
    each_toy,
    failure_notices,
    without_failures,
)
from pclimits._inference.experiments import Experiments
from pclimits._inference.limits import set_limits
from pclimits._inference.study import Study, Task
from pclimits._inference.tallies import binomial_error, tail_notices
from pclimits._likelihood.protocol import Floats, Profiler, Search
from pclimits._results.coverage import MethodCoverage
from pclimits._results.limit import Toys
from pclimits._settings import Settings

_MULTIPLES_OF_MU_MIN = (0.0, 0.3, 0.7, 1.0, 1.4, 2.5, 5.0)


@dataclass(frozen=True)
class _Procedure:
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
        # A stream for each true mu: with one for all, a fluctuation would look like a trend.
        stream = COVERAGE_STREAM + (zlib.crc32(repr(self.mu).encode()) << 8)
        data = profiler.draw(self.truth, self.settings.seed, stream, toys)
        batched = self.settings.power == "asimov" and not self.ranges
        method = self._together if batched else self._one_by_one
        return each_toy(profiler, data, lambda rows, search: method(profiler, rows, search))

    def _together(self, profiler: Profiler, data: Floats, search: Search) -> Floats:
        tests = make_tests(self.settings, two_sided=False)
        negative = self.settings.test_stat == "q"
        toys = Experiments(profiler, data, self.truth, search, negative=negative)
        unconstrained, cls = (upper_edges(toys, t, self.sigma) for t in (tests.base, tests.cls))
        target = tests.base.band_sqrt_qa(np.full(len(data), special.ndtri(self.settings.min_power)))
        asimov = toys.follow_asimov(toys.rows)
        mu_min = asimov_crossings(profiler, asimov, target, self.sigma, search)
        return np.column_stack([unconstrained, mu_min, cls])

    def _one_by_one(self, profiler: Profiler, data: Floats, search: Search) -> Floats:
        rows = np.full((len(data), 3), np.nan)
        for row, toy in zip(rows, data, strict=True):
            try:
                limits = set_limits(self.study(profiler, toy, with_errors=False))
            except ComputationError:
                continue
            # Without a toy in its CLb tail, CLs excludes nothing.
            row[:] = limits.pcl.unconstrained, limits.pcl.mu_min, limits.cls.limit or np.inf
        return rows

    def study(self, profiler: Profiler, data: Floats, *, with_errors: bool) -> Study:
        def run(ensembles: Sequence[Ensemble], toys: int) -> list[Floats]:
            return [ensemble.compute(profiler, range(toys)) for ensemble in ensembles]

        task = Task(profiler, self.settings, run, ranges=self.ranges, with_errors=with_errors)
        return Study(task, data, self.truth)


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

    inner = replace(settings, toys=inner_toys, expected="aposteriori")
    procedures = [
        _Procedure(truth, float(value), study.sigma, inner, study.task.ranges)
        for truth, value in zip(truths.pars, true_mu, strict=True)
    ]
    samples = [without_failures(rows) for rows in study.task.run(procedures, settings.toys)]
    drawn = settings.toys * len(samples)
    failed = drawn - sum(map(len, samples))
    study.notices += failure_notices(failed, drawn)
    study.notices += tail_notices(settings.toys, {"the coverage": 1 - settings.cl})

    mu_min, mu_min_error = study.expected.mu_min, None
    if settings.power == "toys":
        own = set_limits(
            procedures[0].study(profiler, study.observed.data[0], with_errors=True)
        ).pcl
        mu_min, mu_min_error = own.mu_min or 0.0, own.mu_min_error
    shown = np.isin(true_mu, mu)
    methods = {
        "unconstrained": [sample[:, 0] for sample in samples],
        "pcl": [power_constrained(sample[:, 0], sample[:, 1]) for sample in samples],
        "cls": [sample[:, 2] for sample in samples],
    }
    return {
        "mu": as_floats(true_mu[shown]),
        "mu_min": mu_min,
        "mu_min_error": mu_min_error,
        "toys": Toys(drawn, failed),
        "inner_toys": inner_toys if settings.power == "toys" else None,
        **{
            name: _rates(limits, true_mu, shown, samples[0][:, 1])
            for name, limits in methods.items()
        },
    }


def _rates(limits: list[Floats], mu: Floats, shown: Any, own_mu_min: Floats) -> MethodCoverage:
    def covers(sample: Floats, value: float) -> float:
        return float(np.mean((sample >= value) & (sample > 0)))  # an empty interval covers nothing

    coverage = np.array([covers(*pair) for pair in zip(limits, mu, strict=True)])
    errors = [
        binomial_error(rate, len(sample)) for rate, sample in zip(coverage, limits, strict=True)
    ]
    background = limits[0]
    excluded = np.array([1 - covers(background, value) for value in mu[shown]])
    spurious = float(np.mean(background < own_mu_min))
    return MethodCoverage(
        coverage=as_floats(coverage[shown]),
        coverage_error=as_floats(np.array(errors)[shown]),
        background_exclusion=as_floats(excluded),
        background_exclusion_error=as_floats(binomial_error(excluded, len(background))),
        spurious_exclusion=spurious,
        spurious_exclusion_error=as_floats(binomial_error(spurious, len(background))),
    )
