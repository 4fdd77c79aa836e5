"""What each public function infers from a study, and the kind of result that it gives."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pclimits._errors import InputError
from pclimits._inference.coverage import measure_coverage
from pclimits._inference.hypothesis import judge
from pclimits._inference.limits import set_limits
from pclimits._inference.study import Study
from pclimits._results.base import Result
from pclimits._results.coverage import CoverageResult
from pclimits._results.hypotest import HypotestResult
from pclimits._results.limit import IntervalResult, LimitResult
from pclimits._settings import AUTO_PRECISION, Settings, real_number, whole_number

_Result = TypeVar("_Result", bound=Result, covariant=True)


@dataclass(frozen=True)
class Procedure(Generic[_Result]):
    """`infer` gives the fields of `kind` that are not common to all results."""

    kind: type[_Result]
    infer: Callable[[Study], dict[str, Any]]
    two_sided: bool = False
    always_toys: bool = False
    checks_by_default: bool = False  # the commands do, unless the engine is slow


def _limit_fields(study: Study) -> dict[str, Any]:
    return {**vars(set_limits(study)), "mu_hat": study.mu_hat}


def limit_procedure(settings: Settings, *, two_sided: bool) -> Procedure[LimitResult]:
    if two_sided and (settings.test_stat != "qtilde" or settings.calculator == "chi2"):
        raise InputError(
            "A Feldman-Cousins interval has its own statistic, t-tilde. Leave test_stat out, "
            "and use calculator 'asymptotic' or 'toys'."
        )
    return Procedure(IntervalResult if two_sided else LimitResult, _limit_fields, two_sided)


def hypotest_procedure(mu: Any) -> Procedure[HypotestResult]:
    tested = real_number("mu", mu)
    if tested <= 0:
        raise InputError(f"mu is {tested:g}. An exclusion test needs a signal: give mu above 0.")
    return Procedure(
        HypotestResult, lambda study: {**judge(study, tested), "mu": tested, "mu_hat": study.mu_hat}
    )


def coverage_procedure(settings: Settings, mu: Any, inner_toys: int) -> Procedure[CoverageResult]:
    if settings.calculator == "chi2":
        raise InputError("calculator 'chi2' gives no PCL to measure. Use 'asymptotic' or 'toys'.")
    if settings.check or settings.precision not in (None, AUTO_PRECISION):
        raise InputError(
            "coverage draws as many toys as each verdict needs, up to inner_toys, and is a check "
            "in itself. Leave check and precision out."
        )
    inner = whole_number("inner_toys", inner_toys, 1, 10**9)
    values = None
    if mu is not None:
        given = mu if isinstance(mu, Iterable) and not isinstance(mu, str) else [mu]
        values = [real_number("A true mu", value) for value in given]
        if not values or min(values) < 0:
            raise InputError(f"mu is {values}. Give one or more true values, none below 0.")
    return Procedure(
        CoverageResult, lambda study: measure_coverage(study, values, inner), always_toys=True
    )
