"""From a study to the result of a limit, an interval or a test, by the settings' calculator."""

from contextlib import suppress
from dataclasses import replace

from pclimits._errors import ComputationError
from pclimits._inference.calculators.asymptotic import observed_limits
from pclimits._inference.calculators.auto import calculator_for
from pclimits._inference.calculators.base import Limits
from pclimits._inference.diagnostics import data_notices, limit_notices
from pclimits._inference.discovery import observed_excess
from pclimits._inference.power_constraint import ABSENT, as_floats
from pclimits._inference.study import Study
from pclimits._inference.toys.quantiles import exact_alpha
from pclimits._results.base import Header
from pclimits._results.hypotest import HypotestResult, Verdicts
from pclimits._results.limit import IntervalResult, LimitResult


def set_limits(study: Study) -> Limits:
    """The calculator's limits, with the warnings that their values give reason for."""
    limits = calculator_for(study.settings).limits(study)
    notices = limit_notices(study, limits.pcl, limits.cls)
    return replace(limits, notices=(*limits.notices, *notices))


def limit_result(study: Study, header: Header) -> LimitResult:
    limits, excess = set_limits(study), observed_excess(study)
    threshold, pcl = study.settings.discovery_threshold, limits.pcl
    if (
        threshold
        and pcl.lower
        and excess.significance is not None
        and excess.significance < threshold
    ):
        pcl = replace(pcl, lower=0.0, lower_error=None)
    kind = IntervalResult if study.task.two_sided else LimitResult
    return kind(
        **header.fields(limits.chosen, [*limits.notices, *data_notices(study, excess)]),
        mu_hat=study.mu_hat,
        pcl=pcl,
        cls=limits.cls,
        scan=limits.scan,
        toys=limits.toys,
        check=limits.check,
        clb=as_floats(limits.clb.value),
        clb_error=as_floats(limits.clb.error),
        p0=excess.p0,
        significance=excess.significance,
        nominal=limits.nominal,
    )


def hypotest_result(study: Study, header: Header, mu: float) -> HypotestResult:
    settings = study.settings
    if settings.calculator != "chi2":
        # Some minima are found only at other mu, and a test must agree with the limit.
        with suppress(ComputationError):
            observed_limits(study)
        study.settle_at(mu)
    test = calculator_for(settings).test(study, mu)
    if study.blind:
        test = replace(test, p_mu=ABSENT, clb=ABSENT, cls=ABSENT)
    p_mu, cls, power = (as_floats(each.value) for each in (test.p_mu, test.cls, test.power))
    alpha = exact_alpha(settings.cl)
    rejected, by_cls = (None if p is None else p < alpha for p in (p_mu, cls))
    return HypotestResult(
        **header.fields(test.chosen, [*test.notices, *data_notices(study)]),
        mu=mu,
        mu_hat=study.mu_hat,
        p_mu=p_mu,
        clb=as_floats(test.clb.value),
        cls=cls,
        power=power,
        excluded=Verdicts(rejected, rejected and power >= settings.min_power, by_cls),
        expected_p_mu=as_floats(test.expected_p_mu.value),
        expected_cls=as_floats(test.expected_cls.value),
        p_mu_error=as_floats(test.p_mu.error),
        clb_error=as_floats(test.clb.error),
        cls_error=as_floats(test.cls.error),
        power_error=as_floats(test.power.error),
        expected_p_mu_error=as_floats(test.expected_p_mu.error),
        expected_cls_error=as_floats(test.expected_cls.error),
        toys=test.toys,
        check=test.check,
    )
