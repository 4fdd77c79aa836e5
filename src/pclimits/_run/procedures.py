"""What each public function infers from a study, and the kind of result that it gives."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeVar

from pclimits._errors import InputError, Notice
from pclimits._inference.coverage import measure_coverage
from pclimits._inference.evidence import evidence
from pclimits._inference.hypothesis import judge
from pclimits._inference.limits import set_limits
from pclimits._inference.remarks import remarks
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
    messages: Mapping[str, str] = field(default_factory=dict)  # its own, for some codes

    def worded(self, notices: Iterable[Notice]) -> list[Notice]:
        return [Notice(n.code, self.messages.get(n.code, n.message)) for n in notices]


def _limit_fields(study: Study, *, nominal: bool) -> dict[str, Any]:
    limits = set_limits(study)
    return vars(limits) | evidence(study, limits, nominal=nominal)


def _hypotest_fields(study: Study, *, mu: float) -> dict[str, Any]:
    fields = judge(study, mu)
    study.notices += remarks(study)
    return {**fields, "mu": mu, "mu_hat": study.mu_hat}


def limit_procedure(
    settings: Settings, *, two_sided: bool, nominal: bool = False
) -> Procedure[LimitResult]:
    """`nominal` adds the test of mu = 1."""
    if two_sided and (settings.test_stat != "qtilde" or settings.calculator == "chi2"):
        raise InputError(
            "A Feldman-Cousins interval has its own statistic, t-tilde. Leave test_stat out, "
            "and use calculator 'asymptotic' or 'toys'."
        )
    infer = partial(_limit_fields, nominal=nominal)
    return Procedure(IntervalResult if two_sided else LimitResult, infer, two_sided)


def hypotest_procedure(mu: Any) -> Procedure[HypotestResult]:
    tested = real_number("mu", mu)
    if tested <= 0:
        raise InputError(f"mu is {tested:g}. An exclusion test needs a signal: give mu above 0.")
    return Procedure(HypotestResult, partial(_hypotest_fields, mu=tested))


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
