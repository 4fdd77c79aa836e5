"""The chi-square shortcut: a CLs diagnostic that needs no Asimov fit."""

import numpy as np

from pclimits._errors import ComputationError, Notice
from pclimits._inference.asymptotics.formulae import chi2_log_cls
from pclimits._inference.asymptotics.inversion import Function, solve
from pclimits._inference.calculators.asymptotic import AsymptoticCalculator, scan_points
from pclimits._inference.calculators.base import Limits, Test, nominal_test
from pclimits._inference.experiments import signed_sqrt
from pclimits._inference.power_constraint import Measured, as_floats
from pclimits._inference.study import Study
from pclimits._likelihood.protocol import Flags, Floats, Indices, Search
from pclimits._results.limit import CLsLimit, PowerConstrainedLimit, Scan

_NOTICE = Notice(
    "diagnostic-only",
    "The chi-square shortcut is a quick CLs diagnostic: it can be far from the asymptotic result, "
    "and gives no PCL or bands. Do not publish it.",
)
_STEP = 1e-6  # in sqrt(q), for the slope of the formula


class Chi2Calculator(AsymptoticCalculator):
    def limits(self, study: Study) -> Limits:
        limit = _limit(study)
        mu = scan_points([limit])
        pcl, cls = PowerConstrainedLimit(None, None, None, None, None, None), CLsLimit(limit, None)
        scan = Scan(as_floats(mu), None, as_floats(_cls(study, mu, Search.SCREENED)), None)
        nominal = None
        if study.task.nominal:
            at_one = as_floats(_cls(study, np.ones(1), Search.SCREENED)[0])
            nominal = nominal_test(pcl, cls, Measured(at_one), None)
        return Limits(pcl, cls, scan, nominal=nominal, notices=(_NOTICE,))

    def test(self, study: Study, mu: float) -> Test:
        cls = study.checked(_cls(study, np.array([mu]), Search.THOROUGH), f"mu = {mu:g}")
        return Test(cls=Measured(cls[0]), notices=(_NOTICE,))


def _cls(study: Study, mu: Floats, search: Search) -> Floats:
    return np.exp(_log_cls(study, mu, search)[0])


def _log_cls(study: Study, mu: Floats, search: Search) -> tuple[Floats, Floats]:
    """log CLs by the chi-square shortcut at each mu, and its slope."""
    observed, rows = study.observed, np.zeros(mu.size, dtype=np.intp)
    fits = observed.profile.fit(rows, mu, search)
    sqrt_q, slope = signed_sqrt(observed.signed_ratio(rows, fits), fits.slope)
    sqrt_q0 = float(np.sqrt(observed.ratio(observed.rows, observed.null)[0]))
    here, there = (
        chi2_log_cls(value, sqrt_q0, bounded=study.tests.one_sided.bounded)
        for value in (sqrt_q, sqrt_q + _STEP)
    )
    return here, (there - here) / _STEP * slope


def _limit(study: Study) -> float:
    def inversion(search: Search) -> Function:
        def function(which: Indices, mu: Floats) -> tuple[Floats, Floats, Flags]:
            log_cls, slope = _log_cls(study, mu, search)
            return np.log(1 - study.settings.cl) - log_cls, -slope, np.zeros(mu.size, dtype=bool)

        return function

    guess = np.maximum(study.observed.mu_hat, 0) + 3 * study.profiler.start[study.profiler.poi]
    limit = solve(study.profiler, inversion, guess, np.ones(1), Search.THOROUGH)
    if study.observed.negative and not np.isfinite(limit[0]):
        raise ComputationError(
            "With test_stat 'q', the chi-square CLs of these data never falls to 1 - CL. "
            "Use test_stat 'qtilde', or another calculator."
        )
    return float(study.checked(limit, "the CLs limit")[0])
