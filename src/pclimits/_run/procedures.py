"""What each command computes from a study, once its options have been checked."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from pclimits._errors import InputError, Notice
from pclimits._inference.coverage import coverage_result
from pclimits._inference.fit.best_fit import fit_result, held_fit_result
from pclimits._inference.fit.breakdown import OWN_PARTS
from pclimits._inference.procedures import hypotest_result, limit_result
from pclimits._inference.study import Study
from pclimits._options import GridOptions, LimitOptions
from pclimits._origin import NO_EVENTS
from pclimits._results.base import Header
from pclimits._results.coverage import CoverageResult
from pclimits._results.fit import FitResult
from pclimits._results.hypotest import HypotestResult
from pclimits._results.limit import IntervalResult, LimitResult
from pclimits._run.option_rules import Request, apply_rules
from pclimits._settings import Blinding, Settings, real_number, whole_number
from pclimits._support.patterns import as_names

ModelResult = LimitResult | HypotestResult | FitResult | CoverageResult

# In place of the usual messages, which speak of limits.
_FIT_MESSAGES = {
    "low-counts": "Few events are expected where the signal is, so the asymptotic significance and "
    "goodness of fit can be far off, and the errors are rough. Use --calculator auto.",
    "fractional-counts": "The observations are not whole numbers, but toys are, so p0 and the "
    "goodness of fit are off. For Asimov data, use the asymptotic calculator.",
}


@dataclass(frozen=True)
class Procedure:
    """A command with its settings. `infer` gives a result of this `kind`."""

    command: str
    kind: type[ModelResult]
    infer: Callable[[Study, Header], ModelResult]
    settings: Settings
    notices: tuple[Notice, ...] = ()  # on the options
    in_grid: bool = False  # the points of a grid also test mu = 1
    checks_by_default: bool = False  # unless the engine is slow
    messages: Mapping[str, str] = field(default_factory=dict)  # its own, for some codes

    def for_source(self, notices: Iterable[Notice]) -> "Procedure":
        """Itself; or its blind form, if a source's notices say that it has no data."""
        if all(notice.code != NO_EVENTS for notice in notices):
            return self
        settings = replace(self.settings, expected="apriori")
        apply_rules(Request(self.command, None, settings), {"calculator": "The calculator"})
        return replace(self, settings=settings, checks_by_default=False)

    def worded(self, notices: Iterable[Notice]) -> list[Notice]:
        return [Notice(n.code, self.messages.get(n.code, n.message)) for n in notices]


def procedure_for(command: str, options: LimitOptions, *, checking: bool = False) -> Procedure:
    """Check the options of "limit", "interval", "hypotest", "fit" or "coverage".

    With `checking`, the check of the formulae is on unless the options say otherwise.
    """
    settings, in_grid = options.settings(), isinstance(options, GridOptions)
    sees_data = not Blinding.of(settings) and settings.inject is None
    checking &= sees_data and settings.check is None and settings.calculator == "asymptotic"
    request = Request(command, options, settings, in_grid, checking)
    notices = tuple(apply_rules(request, options.chosen()))
    if options.jobs is not None:
        whole_number("jobs", options.jobs, 1, 100_000)
    kind, infer = _COMMANDS[command]
    messages = _FIT_MESSAGES if command == "fit" else {}
    return Procedure(command, kind, infer(options), settings, notices, in_grid, checking, messages)


def _hypotest(options: Any) -> Callable[[Study, Header], HypotestResult]:
    mu = real_number("mu", options.mu)
    if mu <= 0:
        raise InputError(f"mu is {mu:g}. An exclusion test needs a signal: give mu above 0.")
    return partial(hypotest_result, mu=mu)


def _fit(options: Any) -> Callable[[Study, Header], FitResult]:
    for name in ("impacts", "breakdown"):
        if getattr(options, name) not in (True, False):
            raise InputError(f"{name} is {getattr(options, name)!r}. Give True or False.")
    if options.mu is not None:
        if (mu := real_number("mu", options.mu) + 0.0) < 0:
            raise InputError(f"mu is {mu:g}. Hold it at 0 or above.")
        return partial(held_fit_result, mu=mu)
    given = options.groups or {}
    if not isinstance(given, Mapping) or given.keys() & set(OWN_PARTS):
        raise InputError(
            "groups must map names to patterns, as in {'jets': 'JES*'}. The names "
            f"{', '.join(OWN_PARTS)} are taken."
        )
    groups = {str(name): as_names(f"The group {name!r}", own) for name, own in given.items()}
    return partial(
        fit_result, impacts=bool(options.impacts), groups=groups if options.breakdown else None
    )


def _coverage(options: Any) -> Callable[[Study, Header], CoverageResult]:
    inner_toys, mu = whole_number("inner_toys", options.inner_toys, 1, 10**9), options.mu
    if mu is not None:
        given = mu if isinstance(mu, Iterable) and not isinstance(mu, str) else [mu]
        mu = [real_number("A true mu", value) for value in given]
        if not mu or min(mu) < 0:
            raise InputError(f"mu is {mu}. Give one or more true values, none below 0.")
    return partial(coverage_result, mu=mu, inner_toys=inner_toys)


# The kind of each command's result, and what makes its inference from its own options.
_COMMANDS: dict[str, tuple[type[ModelResult], Callable[[Any], Any]]] = {
    "limit": (LimitResult, lambda _: limit_result),
    "interval": (IntervalResult, lambda _: limit_result),
    "hypotest": (HypotestResult, _hypotest),
    "fit": (FitResult, _fit),
    "coverage": (CoverageResult, _coverage),
}
