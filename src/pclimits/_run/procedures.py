"""What each public function infers from a study, and the kind of result that it gives."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeVar

from pclimits._errors import InputError, Notice
from pclimits._inference.coverage import coverage_result
from pclimits._inference.procedures import hypotest_result, limit_result
from pclimits._inference.study import Study
from pclimits._results.base import Header
from pclimits._results.coverage import CoverageResult
from pclimits._results.fit import FitResult
from pclimits._results.hypotest import HypotestResult
from pclimits._results.limit import IntervalResult, LimitResult
from pclimits._settings import AUTO_PRECISION, Settings, real_number, whole_number

ModelResult = LimitResult | HypotestResult | FitResult | CoverageResult

_Result = TypeVar("_Result", bound=ModelResult, covariant=True)


@dataclass(frozen=True)
class Procedure(Generic[_Result]):
    """What a command computes. `infer` gives a result of this `kind`."""

    kind: type[_Result]
    infer: Callable[[Study, Header], _Result]
    two_sided: bool = False
    nominal: bool = False
    always_toys: bool = False
    checks_by_default: bool = False  # the commands do, unless the engine is slow
    messages: Mapping[str, str] = field(default_factory=dict)  # its own, for some codes

    def worded(self, notices: Iterable[Notice]) -> list[Notice]:
        return [Notice(n.code, self.messages.get(n.code, n.message)) for n in notices]


def limit_procedure(
    settings: Settings, *, two_sided: bool, nominal: bool = False
) -> Procedure[LimitResult]:
    """`nominal` adds the test of mu = 1."""
    if two_sided and (settings.test_stat != "qtilde" or settings.calculator == "chi2"):
        raise InputError(
            "A Feldman-Cousins interval has its own statistic, t-tilde. Leave test_stat out, "
            "and use calculator 'asymptotic' or 'toys'."
        )
    return Procedure(IntervalResult if two_sided else LimitResult, limit_result, two_sided, nominal)


def hypotest_procedure(mu: Any) -> Procedure[HypotestResult]:
    tested = real_number("mu", mu)
    if tested <= 0:
        raise InputError(f"mu is {tested:g}. An exclusion test needs a signal: give mu above 0.")
    return Procedure(HypotestResult, partial(hypotest_result, mu=tested))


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
    infer = partial(coverage_result, mu=values, inner_toys=inner)
    return Procedure(CoverageResult, infer, always_toys=True)
