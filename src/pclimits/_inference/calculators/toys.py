"""The toy calculator: with a fixed number of plain toys, or with weighted toys to a precision."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from pclimits._errors import Notice
from pclimits._inference.asymptotics.inversion import asimov_mu_min, make_tests
from pclimits._inference.calculators.asymptotic import observed_limits
from pclimits._inference.calculators.base import (
    CoverageTask,
    Discovery,
    Limits,
    Test,
    nominal_test,
)
from pclimits._inference.ensembles import FailedToysError, failure_notices, runner_here
from pclimits._inference.experiments import Experiments
from pclimits._inference.power_constraint import ABSENT, Measured, as_floats, constrain
from pclimits._inference.profile import Observed
from pclimits._inference.study import Study
from pclimits._inference.toys.discovery import discovery_tails
from pclimits._inference.toys.distributions import ToyScan, measured
from pclimits._inference.toys.plain_scan import PlainScan, smallest_point
from pclimits._inference.toys.power import quantile_tails
from pclimits._inference.toys.precision import (
    MEDIAN,
    limit_needs,
    secondary_needs,
    test_needs,
    verdict_needs,
    wanted_limits,
)
from pclimits._inference.toys.quantiles import BAND_LEVELS, binomial_error, tail_notices
from pclimits._inference.toys.sampler import FOR_A_VERDICT, ImportanceSampler
from pclimits._inference.toys.sequential import Budget, Need, run_until_precise
from pclimits._inference.toys.weighted_scan import WeightedScan
from pclimits._likelihood.protocol import Floats
from pclimits._results.limit import CLsLimit, Curve, Scan, Toys

UNBUDGETED = Budget(work=np.inf, toys=150_000)

_FEWEST_IN_TAIL = 2  # plain toys; with fewer, an empty tail would pass for a CLs below alpha
_AROUND_MU_MIN = np.array([1.0, 2.5])  # times the Asimov one: where the toys' own is looked for


@dataclass(frozen=True)
class ToyRun:
    """A finished scan, and the toys behind it."""

    scan: ToyScan
    toys: Toys
    notices: tuple[Notice, ...]


@dataclass(frozen=True)
class ToyCalculator:
    """The calculator that takes p-values and limits from toys.

    Without a `precision` it draws plain toys, as many as the study's settings say.

    A `budget` makes the precision an aim. It is then also relaxed for a mu_min that does not apply.
    """

    precision: float | None
    budget: Budget | None = None

    def limits(self, study: Study) -> Limits:
        return self.limits_from(study, self.scan(study))

    def scan(
        self,
        study: Study,
        marks: Sequence[float] = (),
        more_needs: Callable[[ToyScan], Sequence[Need]] = lambda scan: (),
        *,
        bands: bool = True,
    ) -> ToyRun:
        """Toys along mu, with points at the `marks`.

        Weighted toys also serve `more_needs`. Without `bands`, they leave those out of account.
        """
        found = observed_limits(study)  # toys are drawn along the profile that this settles
        if self.precision is None:
            plain = PlainScan(study)
            return self._finished(plain.complete(), plain)
        sampler = self._sampler(study)
        unbounded = [np.inf] * (np.inf in (found.unconstrained, found.cls))
        wanted = partial(wanted_limits, study, bands=bands)
        weighted = WeightedScan(
            study, sampler, wanted, self.precision, np.array([*marks, *unbounded]),
            bands=bands,
        )  # fmt: skip
        promised = partial(limit_needs, study, self.precision, relaxed=bool(self.budget))
        secondary = partial(secondary_needs, study, self.precision)

        def needs(scan: ToyScan) -> list[Need]:
            return [*promised(scan), *more_needs(scan), *(secondary(scan) if bands else ())]

        scan = run_until_precise(weighted, needs)
        return self._finished(scan, sampler, promised(scan))

    def _sampler(self, study: Study) -> ImportanceSampler:
        return ImportanceSampler(
            study.observed, study.settings, study.task.run, self.budget or UNBUDGETED,
            two_sided=study.task.two_sided,
        )  # fmt: skip

    def _finished(
        self, scan: ToyScan, toys: PlainScan | ImportanceSampler, needs: Sequence[Need] = ()
    ) -> ToyRun:
        notices = failure_notices(toys.failed, toys.drawn)
        worst = max(needs, default=Need(0.0), key=lambda need: need.shortfall)
        if worst.shortfall > 1:
            remedy = "or give --precision, which has no budget" if self.budget else "or use --toys"
            message = (
                f"After {toys.drawn:,} toys, the Monte Carlo error of {worst.name} is still "
                f"{worst.shortfall:.2g} times what was aimed at. Quote the errors that the result "
                f"gives, {remedy}."
            )
            notices.insert(0, Notice("too-few-toys", message))
        limits = as_floats(toys.toy_limits(scan)) if scan.mu.size > 1 else ()
        return ToyRun(scan, Toys(toys.drawn, toys.failed, limits), tuple(notices))

    def limits_from(self, study: Study, run: ToyRun) -> Limits:
        scan, settings = run.scan, study.settings

        def observed(number: Measured) -> Measured:
            return ABSENT if study.blind else number

        curves = {name: measured(replicas) for name, replicas in scan.curves._asdict().items()}
        cls_limit, clb = observed(scan.measured(scan.cls_limit, of_cls=True)), ABSENT
        if cls_limit.value is not None:
            at_limit = partial(np.interp, cls_limit.value, scan.mu, right=np.nan)
            clb = Measured(*map(at_limit, curves["clb"]))
        notices = list(run.notices)
        if self.precision is None:
            tails = {"the limits": scan.alpha, **quantile_tails(settings.min_power)}
            # Its tail is so thin that the usual rule would warn of nearly every run.
            if (thinnest := scan.alpha * BAND_LEVELS[0]) * settings.toys < _FEWEST_IN_TAIL:
                tails["the -2 sigma CLs band"] = thinnest
            if cls_limit.value is not None:
                at_end = curves["clb"].value[-1] if cls_limit.value == np.inf else 0.0
                tail = scan.alpha * np.nan_to_num(clb.value, nan=at_end)
                tails["the observed CLs limit"] = tail
                if tail * settings.toys < _FEWEST_IN_TAIL:
                    cls_limit = clb = ABSENT
            notices += tail_notices(settings.toys, tails)

        shown = {name: observed(curves[name]) for name in ("p_mu", "cls")}
        shown |= {name: curves[name] for name in ("power", "expected_p_mu", "expected_cls")}
        saved = Scan(
            mu=as_floats(scan.mu),
            **{name: as_floats(curve.value) for name, curve in shown.items()},
            **{f"{name}_error": as_floats(curve.error) for name, curve in shown.items()},
        )
        pcl = constrain(
            observed(scan.measured(scan.unconstrained)),
            scan.measured(scan.mu_min),
            scan.measured(scan.bands),
            observed(scan.measured(scan.lower)) if study.task.two_sided else ABSENT,
        )
        band = scan.measured(scan.cls_bands, of_cls=True)
        cls = CLsLimit(*map(as_floats, (cls_limit.value, band.value, cls_limit.error, band.error)))
        nominal = nominal_test(pcl, cls, *_cls_at_1(saved)) if study.task.nominal else None
        return Limits(pcl, cls, saved, clb, nominal, toys=run.toys, notices=tuple(notices))

    def test(self, study: Study, mu: float) -> Test:
        # Below this the statistic is lost among the ties, and p_mu has all but reached its limit.
        at, toys = np.fmax([mu], smallest_point(study)), study.settings.toys
        if self.precision is None:
            plain = PlainScan(study)
            run = self._finished(plain.add([at.tolist()]), plain)
        else:
            sampler = self._sampler(study)
            sampler.cover([(at, at)])
            needs = partial(test_needs, study, self.precision, relaxed=bool(self.budget))
            scan = run_until_precise(sampler, needs)
            run = self._finished(scan, sampler, needs(scan))
        p_mu, clb, cls, power, *expected = (measured(c[..., 0]) for c in run.scan.curves[:6])
        notices = list(run.notices)
        if self.precision is None:
            tails = {"the power": run.scan.alpha}
            if not study.blind:
                tails |= {"p_mu": p_mu.value, "CLb": clb.value}
                # With no toy in the tail, the replicas do not scatter.
                least = binomial_error(0.0, toys)
                p_mu, clb = (Measured(p.value, np.maximum(p.error, least)) for p in (p_mu, clb))
                cls = Measured(cls.value, np.maximum(cls.error, least / max(clb.value, least)))
                if p_mu.value == 0 and run.scan.alpha * clb.value * toys < _FEWEST_IN_TAIL:
                    cls = ABSENT
            notices += tail_notices(toys, tails)
        return Test(p_mu, clb, cls, power, *expected, toys=run.toys, notices=tuple(notices))

    def discovery(self, study: Study, formulae: Discovery) -> Discovery:
        tails = discovery_tails(study, study.settings.toys)
        notices = failure_notices(tails.toys.failed, tails.toys.drawn)
        thin = {"p0": tails.p0.value, "the goodness of fit": tails.goodness.value}
        notices += tail_notices(study.settings.toys, thin)
        goodness = tails.goodness_of_fit(formulae.goodness)
        return Discovery(tails.excess(), goodness, toys=tails.toys, notices=tuple(notices))

    def coverage_limits(self, toys: Experiments, task: CoverageTask) -> Floats:
        rows = np.full((len(toys.rows), 3), np.nan)
        points = np.tile(task.tested, (len(rows), 1))
        fitted = ~np.isnan(toys.null.deviance + toys.best.deviance)
        if task.without_signal:
            target = make_tests(task.settings, two_sided=False).power_target
            mu_min = asimov_mu_min(toys.profiler, toys.null.pars, target, task.sigma, toys.search)
            mu_min = np.where((mu_min > 0) & np.isfinite(mu_min), mu_min, task.sigma)
            points = np.sort(np.hstack([points, np.outer(mu_min, _AROUND_MU_MIN)]))
        for toy in np.flatnonzero(fitted).tolist():
            try:
                rows[toy] = _coarse_limits(Observed.of(toys, toy), np.unique(points[toy]), task)
            except FailedToysError:
                continue
        return rows


def _coarse_limits(observed: Observed, points: Floats, task: CoverageTask) -> Floats:
    """One toy's limits from a scan of only these points, with a clear verdict at its true mu."""
    settings = task.settings
    accepted = 0.0
    if settings.test_stat != "lep":  # no mu below the best fit is excluded
        below = points <= observed.mu_hat[0]
        accepted, points = points[below].max(initial=0.0), points[~below]
    if not points.size:
        return np.array([np.inf, 0.0, np.inf])
    # Toys of its own: if all data sets shared theirs, the errors would not average out.
    sampler = ImportanceSampler(
        observed, settings, runner_here(observed.profiler), Budget(np.inf, 2 * settings.toys),
        name=observed.data.tobytes(),
    )  # fmt: skip
    for index, point in enumerate(points[:, None]):
        sampler.cover([(point, point)], FOR_A_VERDICT)
        at_true_mu = index == 0 and not accepted
        needs = partial(verdict_needs, settings, sampler) if at_true_mu else lambda _: ()
        scan = run_until_precise(sampler, needs)
        cls = scan.limits(np.nan_to_num(scan.curves.cls[0], nan=1.0))
        limits = np.array([scan.unconstrained[0], scan.mu_min[0], cls])
        if np.isfinite(limits).all():
            break  # a larger mu is excluded too
    return np.maximum(limits, [accepted, 0.0, accepted])


def _cls_at_1(scan: Scan) -> tuple[Measured, float | None]:
    """The observed CLs at mu = 1, and the median expected one. None beyond the end of the scan."""

    def interpolated(curve: Curve | None) -> float | None:
        if not curve or scan.mu[-1] < 1:
            return None
        mu, cls = np.array([(0.0, *scan.mu), (1.0, *curve)], dtype=float)
        right = int(np.searchsorted(mu, 1.0))
        ends, values = mu[right - 1 : right + 1], cls[right - 1 : right + 1]
        if not ((values > 0) & (values < 1)).all():
            found: float | None = as_floats(np.interp(1.0, ends, values))
            return found
        return float(special.ndtr(np.interp(1.0, ends, special.ndtri(values))))  # as limits are

    expected = scan.expected_cls[MEDIAN] if scan.expected_cls else None
    observed, error = interpolated(scan.cls), None
    if observed is not None:
        error = as_floats(np.interp(1.0, scan.mu, np.array(scan.cls_error, dtype=float)))
    return Measured(observed, error), interpolated(expected)
