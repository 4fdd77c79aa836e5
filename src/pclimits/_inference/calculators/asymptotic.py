"""The asymptotic calculator, with the power from the Asimov data or from toys."""

from typing import NamedTuple

import numpy as np

from pclimits._errors import ComputationError, Notice
from pclimits._inference.asymptotics.inversion import asimov_mu_min, make_tests, upper_edges
from pclimits._inference.asymptotics.power_ranges import least_sensitive_truth
from pclimits._inference.calculators.base import (
    CoverageTask,
    Discovery,
    Limits,
    Test,
    nominal_test,
)
from pclimits._inference.ensembles import runner_here, substream
from pclimits._inference.experiments import Experiments
from pclimits._inference.power_constraint import ABSENT, Measured, as_floats, constrain
from pclimits._inference.study import MOST_ROUNDS, SIGMAS, UNSTABLE, Band, Study
from pclimits._inference.toys.power import ToyLimits, ToyPower, quantile_tails
from pclimits._inference.toys.quantiles import limit_quantiles, tail_notices
from pclimits._inference.toys.sequential import Need, PlainSampler, doubt, run_until_precise
from pclimits._likelihood.protocol import Floats, Search
from pclimits._results.limit import CLsLimit, Scan

_SCAN_POINTS = 30
_FIRST_INNER_TOYS = 32
_SAME_LIMIT = 1e-4  # two searches for one limit agree this well
_MARGIN = 1.15  # a scan goes this far past its last limit, so that a plot shows the crossing
_FIRST_POINT = 0.05  # of the next: the scan cannot start at 0, where no test is defined
_SAME_POINT = 1e-3  # relative: an even point this near a limit is left out
_FAR_BEYOND = (2, 4, 10, 30, 100)  # to show that a curve levels off
_CLEARLY = 0.01  # in mu and in sqrt(q): a smaller contradiction of a limit is fit noise


class AsymptoticCalculator:
    def limits(self, study: Study) -> Limits:
        found, tests, settings = observed_limits(study), study.tests, study.settings
        mu, sqrt_q, sqrt_qa = found.mu, found.sqrt_q, found.sqrt_qa
        bands, cls_bands, from_asimov = study.expected
        band, notices = _complete_band(study, "unconstrained", bands)
        cls_band, cls_notices = _complete_band(study, "CLs", cls_bands)
        notices = [*found.notices, *notices, *cls_notices]

        toys, mu_min, power = None, Measured(from_asimov), Measured(study.asimov_power(mu, sqrt_qa))
        if settings.power == "toys":
            sampled = ToyPower(study, found.unconstrained)
            toys, mu_min, band = sampled.toys, sampled.mu_min(), sampled.bands()
            power = sampled.power(mu)
            notices += sampled.notices
            notices += tail_notices(settings.toys, quantile_tails(settings.min_power))

        scan = Scan(
            mu=as_floats(mu),
            p_mu=None if study.blind else as_floats(tests.base.p_value(sqrt_q, sqrt_qa)),
            cls=None if study.blind else as_floats(tests.cls.p_value(sqrt_q, sqrt_qa)),
            power=as_floats(power.value),
            expected_p_mu=as_floats(tests.base.expected_p_value(SIGMAS[:, None], sqrt_qa)),
            expected_cls=as_floats(tests.cls.expected_p_value(SIGMAS[:, None], sqrt_qa)),
            power_error=as_floats(power.error),
        )
        lower = Measured(None if study.blind else study.lower_edge())
        pcl = constrain(Measured(found.unconstrained), mu_min, band, lower)
        cls = CLsLimit(found.cls, as_floats(cls_band.value))
        clb, nominal = ABSENT, None
        if cls.limit and cls.limit < np.inf:
            at_limit = study.curves(np.full(1, cls.limit), Search.LOCAL)
            clb = Measured(tests.one_sided.clb(*at_limit)[0])
        if study.task.nominal:
            sqrt_q, sqrt_qa = study.curves(np.ones(1), Search.THOROUGH)
            at_one = None if study.blind else as_floats(tests.cls.p_value(sqrt_q, sqrt_qa)[0])
            expected = as_floats(tests.cls.expected_p_value(np.zeros(1), sqrt_qa)[0])
            nominal = nominal_test(pcl, cls, Measured(at_one), expected)
        return Limits(pcl, cls, scan, clb, nominal, toys=toys, notices=tuple(notices))

    def test(self, study: Study, mu: float) -> Test:
        tests, settings, at = study.tests, study.settings, np.array([mu])
        sqrt_q, sqrt_qa = study.checked(study.curves(at, Search.THOROUGH), f"mu = {mu:g}")
        power, toys, notices = Measured(study.asimov_power(at, sqrt_qa)[0]), None, []
        if settings.power == "toys":
            sampled = ToyPower(study, None)
            power, toys = Measured(*(part[0] for part in sampled.power(at))), sampled.toys
            notices = sampled.notices
            notices += tail_notices(settings.toys, {"the power": settings.min_power or 1})
        return Test(
            p_mu=Measured(tests.one_sided.p_value(sqrt_q, sqrt_qa)[0]),
            clb=Measured(tests.one_sided.clb(sqrt_q, sqrt_qa)[0]),
            cls=Measured(tests.cls.p_value(sqrt_q, sqrt_qa)[0]),
            power=power,
            expected_p_mu=Measured(tests.one_sided.expected_p_value(SIGMAS, sqrt_qa)),
            expected_cls=Measured(tests.cls.expected_p_value(SIGMAS, sqrt_qa)),
            toys=toys,
            notices=tuple(notices),
        )

    def discovery(self, study: Study, formulae: Discovery) -> Discovery:
        return formulae

    def coverage_limits(self, toys: Experiments, task: CoverageTask) -> Floats:
        profiler, settings, sigma = toys.profiler, task.settings, task.sigma
        tests = make_tests(settings, two_sided=False)
        unconstrained, cls = (upper_edges(toys, test, sigma) for test in (tests.base, tests.cls))
        fitted = np.flatnonzero(~np.isnan(unconstrained)).tolist()
        truths = toys.null.pars.copy()
        for toy in fitted if task.ranges else ():
            try:
                truths[toy] = least_sensitive_truth(
                    profiler, truths[toy], task.ranges, tests.power_target, sigma
                )
            except ComputationError:
                unconstrained[toy] = np.nan
        if settings.power == "asimov":
            mu_min = asimov_mu_min(profiler, truths, tests.power_target, sigma, toys.search)
        else:
            mu_min = np.zeros(len(truths))  # it plays no part where the true mu is accepted
            for toy in fitted:
                if task.without_signal or unconstrained[toy] < task.tested[0]:
                    deciding = unconstrained[toy] if task.without_signal else task.tested[0]
                    mu_min[toy] = _toy_mu_min(toys, toy, truths[toy], task, deciding)
        return np.column_stack([unconstrained, mu_min, cls])


def _toy_mu_min(
    toys: Experiments, toy: int, truth: Floats, task: CoverageTask, deciding: float
) -> float:
    """One toy's mu_min from toys of its own, until it clearly lies on one side of `deciding`."""
    settings, level = task.settings, task.settings.min_power
    test = make_tests(settings, two_sided=False).base
    # A seed of its own: if all toys shared theirs, the errors would not average out.
    seed = substream(settings.seed, toys.data[toy].tobytes())
    inner, run = (
        ToyLimits("", seed, truth, test, task.sigma, toys.negative),
        runner_here(toys.profiler),
    )

    def read(count: int) -> Floats:
        limits = run([(inner, count)])[0][:, 0]
        return limits[~np.isnan(limits)] if not np.isnan(limits).all() else limits

    def needs(limits: Floats) -> list[Need]:
        error = np.sqrt(level * (1 - level) / limits.size)
        return [Need(doubt(float(np.mean(limits <= deciding)), error, level))]

    limits = run_until_precise(PlainSampler(read, _FIRST_INNER_TOYS, settings.toys), needs)
    found = float(limit_quantiles(limits, np.array([level]))[0])
    # A toy of counts that repeats has the same limit, whatever the root search rounded.
    return (
        deciding
        if toys.profiler.discrete and np.isclose(found, deciding, rtol=_SAME_LIMIT)
        else found
    )


def _complete_band(study: Study, name: str, band: Band) -> tuple[Measured, list[Notice]]:
    """No band if an edge failed, since a null in a file would be read as an infinite edge."""
    if not np.isnan(band).any():
        return Measured(np.array(band)), []
    edges = ", ".join("failed" if np.isnan(edge) else f"{edge:.4g}" for edge in band)
    message = (
        f"The expected {name} band is left out; from -2 to +2 sigma its edges are {edges}. The "
        f"observed limits and mu_min are not affected. {study.failure('that band')}"
    )
    return ABSENT, [Notice("failed-band", message)]


class ObservedLimits(NamedTuple):
    unconstrained: float | None
    cls: float | None
    mu: Floats
    sqrt_q: Floats
    sqrt_qa: Floats
    notices: list[Notice]


def scan_points(limits: list[float | None]) -> Floats:
    """Even steps past the largest limit, and the limits themselves."""
    marks = np.array([limit for limit in limits if limit and np.isfinite(limit)])
    if not marks.size:
        return marks
    # A band that is far out must not take all the points from the part that matters.
    top = _MARGIN * min(marks.max(), 6 * np.median(marks))
    even = np.linspace(0, top, _SCAN_POINTS + 1)
    even[0] = _FIRST_POINT * min(even[1], marks.min())
    apart = np.abs(even[:, None] - marks).min(axis=1) > _SAME_POINT * even
    # Where the test saturates, a p-value can rise again far out.
    beyond = [_MARGIN, *_FAR_BEYOND] if np.inf in limits else [_MARGIN]
    return np.unique(np.concatenate([even[apart], marks, marks.max() * np.array(beyond)]))


def observed_limits(study: Study) -> ObservedLimits:
    """Limits, bands and scan are found again until they all belong to one profile."""
    tests = (study.tests.base, study.tests.cls)
    names = ("the unconstrained limit", "the CLs limit")
    limits: list[float | None] = [None, None]
    guesses: list[float | None] = [None, None]
    for _ in range(MOST_ROUNDS):
        bands, cls_bands, mu_min = study.expected
        if not study.blind:
            limits = list(map(study.upper_edge, tests, names, guesses))
        mu = scan_points([*limits, mu_min, bands.median, cls_bands.median, cls_bands.plus_two])
        sqrt_q, sqrt_qa = study.curves(mu, Search.SCREENED)
        guesses = [None, None]
        if study.reconcile() and limits != [np.inf, np.inf]:
            continue
        notices = []
        # The limit is the largest accepted mu, and a p-value need not fall steadily.
        for index, (test, limit) in enumerate(zip(tests, limits, strict=True)):
            if limit is not None:
                excess = test.significance(sqrt_q, sqrt_qa) - test.threshold
                accepted = mu[(mu > (1 + _CLEARLY) * limit) & (excess < -_CLEARLY)]
                guesses[index] = accepted[-1] if accepted.size else None
                if (rejected := mu[(mu < (1 - _CLEARLY) * limit) & (excess > _CLEARLY)]).size:
                    message = (
                        f"The test behind {names[index]} rejects mu near {rejected[-1]:.3g}, but "
                        "accepts larger values. The limit is the largest value that it accepts."
                    )
                    notices.append(Notice("non-monotonic", message))
        if guesses == [None, None]:
            fitted = ~np.isnan(sqrt_q + sqrt_qa)
            curves = mu[fitted], sqrt_q[fitted], sqrt_qa[fitted]
            return ObservedLimits(limits[0], limits[1], *curves, notices[:1])
    raise ComputationError(UNSTABLE)
