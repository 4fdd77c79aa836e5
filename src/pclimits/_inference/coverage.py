"""Measuring coverage: the whole procedure, on toys drawn at several true values of mu."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pclimits._inference.calculators.auto import calculator_for
from pclimits._inference.calculators.base import CoverageTask
from pclimits._inference.ensembles import (
    COVERAGE_STREAM,
    each_toy,
    failure_notices,
    runner_here,
    substream,
    without_failures,
)
from pclimits._inference.experiments import Experiments
from pclimits._inference.power_constraint import as_floats, power_constrained
from pclimits._inference.procedures import set_limits
from pclimits._inference.study import Study
from pclimits._inference.toys.plain_scan import smallest_point
from pclimits._inference.toys.quantiles import binomial_error, tail_notices
from pclimits._likelihood.protocol import Flags, Floats, Profiler, Search
from pclimits._results.base import Header
from pclimits._results.coverage import CoverageResult, MethodCoverage
from pclimits._results.limit import Toys
from pclimits._settings import Settings

_MULTIPLES_OF_MU_MIN = (0.0, 0.3, 0.7, 1.0, 1.4, 2.5, 5.0)
_SKIPPED = -1.0
_MEDIAN_OVER_MU_MIN = 2.5  # for a Gaussian at 95% CL; it gives the scale where mu_min is 0
_JUST_PAST = 1.05  # coverage is lowest just past a limit that many toys share


def _draws_toys(settings: Settings) -> bool:
    return settings.power == "toys" or settings.calculator == "auto"


@dataclass(frozen=True)
class _ToyLimits:
    """An `Ensemble`: the `coverage_limits` of toys whose true signal is `mu`.

    Only one toy in `thinning` is computed, and the others are `_SKIPPED`.
    """

    truth: Floats
    mu: float
    task: CoverageTask
    thinning: int

    @property
    def key(self) -> str:
        settings, ranges, inner = self.task.settings, self.task.ranges, ""
        if _draws_toys(settings):
            inner = (
                f", {settings.toys} inner toys, mid-p {settings.mid_p}, "
                f"{settings.ensemble or 'fitted'}, one in {self.thinning}, for {self.task.tested}"
            )
        within = f", ranges {sorted(ranges.items())}" if ranges else ""
        return f"coverage at {self.mu!r}, power {settings.min_power!r}{inner}{within}"

    def compute(self, profiler: Profiler, toys: range) -> Floats:
        settings = self.task.settings

        def limits(data: Floats, search: Search) -> Floats:
            negative = settings.test_stat == "q"
            experiments = Experiments(profiler, data, self.truth, search, negative=negative)
            return calculator_for(settings).coverage_limits(experiments, self.task)

        # A stream for each true mu: with one for all, a fluctuation would look like a trend.
        stream = substream(COVERAGE_STREAM, repr(self.mu).encode())
        data = profiler.draw(self.truth, settings.seed, stream, toys)
        rows, taken = np.full((len(toys), 3), _SKIPPED), np.array(toys) % self.thinning == 0
        if taken.any():
            rows[taken] = each_toy(profiler, data[taken], limits)
        return rows


def coverage_result(
    study: Study, header: Header, mu: Sequence[float] | None, inner_toys: int
) -> CoverageResult:
    settings, observed = study.settings, study.observed
    mu = _default_true_values(study) if mu is None else mu
    true_mu = np.array(sorted({0.0, *mu}))
    shown = np.isin(true_mu, mu)
    observed.profile.fit(observed.rows, true_mu, Search.THOROUGH)
    study.reconcile()
    truths = observed.profile.fit(observed.rows, true_mu, Search.THOROUGH)
    study.require(truths, "the true values of mu")
    truths.pars[0] = study.null

    inner = replace(
        settings, toys=inner_toys, expected="aposteriori", precision=None, budgeted=None, check=None
    )
    with_toys = _draws_toys(settings)
    # Toys cannot test mu = 0 itself, only the least mu that they can tell from it.
    tested = (np.fmax(true_mu, smallest_point(study)) if with_toys else true_mu).tolist()
    ensembles = []
    for index, value in enumerate(true_mu.tolist()):
        own = (tested[index],) if value else tuple(tested)
        task = CoverageTask(inner, own, not value, study.sigma, study.task.ranges)
        # If 0 is not among the true values, its toys serve only the two rates without signal.
        thinning = 5 if with_toys and not shown[index] else 1
        ensembles.append(_ToyLimits(truths.pars[index], value, task, thinning))
    results = study.task.run([(ensemble, settings.toys) for ensemble in ensembles])
    results = [rows[rows[:, 0] != _SKIPPED] for rows in results]
    excluded = [
        _exclusions(without_failures(rows), ensemble.task)
        for rows, ensemble in zip(results, ensembles, strict=True)
    ]
    drawn = sum(map(len, results))
    failed = drawn - sum(map(len, excluded))
    notices = failure_notices(failed, drawn)
    notices += tail_notices(settings.toys, {"the coverage": 1 - settings.cl})

    mu_min, mu_min_error = study.expected.mu_min, None
    if with_toys:
        own_task = replace(study.task, settings=inner, run=runner_here(study.profiler))
        pcl = set_limits(Study(own_task, observed.data[0], study.null)).pcl
        mu_min, mu_min_error = pcl.mu_min or 0.0, pcl.mu_min_error
    unconstrained, by_pcl, by_cls = (
        _rates([sample[:, :, method] for sample in excluded], shown) for method in range(3)
    )
    return CoverageResult(
        **header.fields(None, notices),
        mu=as_floats(true_mu[shown]),
        mu_min=mu_min,
        mu_min_error=mu_min_error,
        toys=Toys(drawn, failed),
        inner_toys=inner_toys if with_toys else None,
        unconstrained=unconstrained,
        pcl=by_pcl,
        cls=by_cls,
    )


def _default_true_values(study: Study) -> list[float]:
    """From the Asimov data, not from toys, so that shards agree on them."""
    bands, cls_bands, unit = study.expected
    values = [
        (unit or bands.median / _MEDIAN_OVER_MU_MIN) * multiple for multiple in _MULTIPLES_OF_MU_MIN
    ]
    # With few events the coverage is worst just above a likely limit, far beyond mu_min.
    for limit in (bands.median, cls_bands.median, cls_bands.plus_one, cls_bands.plus_two):
        if limit > values[-1]:
            values.append(_JUST_PAST * limit)
    return [float(f"{value:.3g}") for value in values if np.isfinite(value)]


def _exclusions(rows: Floats, task: CoverageTask) -> Floats:
    """By toy, tested value and method, whether that value is excluded.

    For toys without signal, the last value is their own mu_min.
    """
    unconstrained, mu_min, cls = rows.T
    limits = np.column_stack([unconstrained, power_constrained(unconstrained, mu_min), cls])
    # An empty interval covers nothing.
    excluded = [(limits < tested) | (limits == 0) for tested in task.tested]
    spurious = [limits < mu_min[:, None]] if task.without_signal else []
    return np.stack(excluded + spurious, axis=1).astype(float)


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
