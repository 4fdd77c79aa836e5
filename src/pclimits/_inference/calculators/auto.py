"""The calculators that compare the formulae with toys, and the choice among all calculators."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pclimits._errors import ComputationError, Notice
from pclimits._inference.calculators.asymptotic import AsymptoticCalculator
from pclimits._inference.calculators.base import (
    Answer,
    Calculator,
    CoverageTask,
    Discovery,
    Limits,
    Test,
)
from pclimits._inference.calculators.causes import failure_notice
from pclimits._inference.calculators.check import CHECK_BUDGET, Checker, Comparison, with_test
from pclimits._inference.calculators.chi2 import Chi2Calculator
from pclimits._inference.calculators.toys import ToyCalculator
from pclimits._inference.ensembles import FailedToysError, failure_notices, runner_here
from pclimits._inference.experiments import Experiments
from pclimits._inference.power_constraint import Measured
from pclimits._inference.study import Study, Task
from pclimits._inference.toys.discovery import affordable_toys, discovery_tails
from pclimits._inference.toys.precision import MEDIAN
from pclimits._inference.toys.quantiles import ENOUGH_IN_TAIL, exact_alpha, tail_notices
from pclimits._inference.toys.sequential import Budget, OverBudgetError
from pclimits._likelihood.protocol import Floats
from pclimits._results.check import AGREEMENT, Check
from pclimits._settings import AUTO_PRECISION, Settings

AUTO_BUDGET = Budget(work=40.0, toys=40_000)

_P_AGREEMENT = 0.1  # of a probability; at 95% CL that moves a Gaussian's limit by 3%
_ROUGH_P = 0.1  # the relative error of a p-value that is only checked
_NO_TOYS = (FailedToysError, OverBudgetError)

_Answer = TypeVar("_Answer", bound=Answer)


def calculator_for(settings: Settings) -> Calculator:
    toys = ToyCalculator(settings.precision, AUTO_BUDGET if settings.budgeted else None)
    calculators: dict[str, Calculator] = {
        "asymptotic": CheckedCalculator() if settings.check else AsymptoticCalculator(),
        "toys": toys,
        "auto": AutoCalculator(toys),
        "chi2": Chi2Calculator(),
    }
    return calculators[settings.calculator]


class CheckedCalculator(AsymptoticCalculator):
    """The formulae's numbers, with a warning if the check finds them too strong."""

    def limits(self, study: Study) -> Limits:
        return _checked(study, super().limits(study), lambda: _check_limits(study))

    def test(self, study: Study, mu: float) -> Test:
        formulae = super().test(study, mu)

        def check() -> Check:
            if not _has_evidence(study, mu):
                return _check_limits(study)
            toys = ToyCalculator(_ROUGH_P, CHECK_BUDGET).test(study, mu)
            return with_test(_check_limits(study), mu, formulae, toys)

        return _checked(study, formulae, check)


def _check_limits(study: Study) -> Check:
    checker = Checker(study)
    return checker.check(checker.short_run())


def _checked(study: Study, formulae: _Answer, run_check: Callable[[], Check]) -> _Answer:
    try:
        check = run_check()
    except ComputationError as reason:  # the formulae's own numbers stand
        return _unchecked(formulae, reason)
    notices = () if check.passed else (failure_notice(study, check),)
    return replace(formulae, check=check, notices=formulae.notices + notices)


def _unchecked(formulae: _Answer, reason: ComputationError) -> _Answer:
    found = "These numbers are from the asymptotic formulae, which toys could not check."
    if isinstance(reason, OverBudgetError):
        remedy = "To spend the time, use --calculator toys with --precision or --toys."
        notice = Notice("not-checked", f"{found} {reason} {remedy}")
    else:
        notice = Notice("failed-toys", f"{found} {reason}")
    return replace(formulae, notices=(*formulae.notices, notice))


def _has_evidence(study: Study, mu: float) -> bool:
    """Whether the data speak against `mu` at all. If not, their p-value is a convention."""
    return study.mu_hat is not None and mu > study.mu_hat


@dataclass(frozen=True)
class AutoCalculator:
    """The toys' numbers; the formulae's only where toys confirm them, or cannot be had."""

    toys: ToyCalculator

    def limits(self, study: Study) -> Limits:
        formulae = replace(AsymptoticCalculator().limits(study), chosen="asymptotic")
        if formulae.pcl.mu_min == np.inf:  # the model cannot see its signal, which is an error
            return formulae
        checker = Checker(study)
        try:
            run = self.toys.scan(study, checker.marks, checker.agreement_needs)
        except _NO_TOYS as reason:
            return _unchecked(formulae, reason)
        check = checker.check(run)
        if all(each.agrees(AGREEMENT) for each in checker.compare(run.scan) if each):
            return replace(formulae, check=check)
        return replace(self.toys.limits_from(study, run), check=check, chosen="toys")

    def test(self, study: Study, mu: float) -> Test:
        formulae = replace(AsymptoticCalculator().test(study, mu), chosen="asymptotic")
        try:
            toys = self.toys.test(study, mu)
        except _NO_TOYS as reason:
            return _unchecked(formulae, reason)
        check, evidence = None, _has_evidence(study, mu)
        with suppress(ComputationError):  # a test can be made where no limit can
            check = _check_limits(study)
            check = with_test(check, mu, formulae, toys) if evidence else check
        alpha = exact_alpha(study.settings.cl)
        median = Measured(*(part[MEDIAN] for part in toys.expected_cls))
        # Each with the threshold at which it changes a verdict.
        pairs = [
            (Comparison(formulae.power.value, toys.power), study.settings.min_power),
            (Comparison(formulae.expected_cls.value[MEDIAN], median), alpha),
        ]
        if not evidence:
            toys = replace(toys, p_mu=formulae.p_mu, clb=formulae.clb, cls=formulae.cls)
        else:
            pairs.append((Comparison(formulae.p_mu.value, toys.p_mu), alpha))
            pairs.append((Comparison(formulae.cls.value, toys.cls), alpha))
        if toys.cls.value is not None and all(
            each.agrees(_P_AGREEMENT) and (each.formula < level) == (each.toys.value < level)
            for each, level in pairs
        ):
            return replace(formulae, check=check)
        return replace(toys, check=check, chosen="toys")

    def discovery(self, study: Study, formulae: Discovery) -> Discovery:
        formulae = replace(formulae, chosen="asymptotic")
        p0 = formulae.excess.p0 if formulae.excess.significance != 0 else None  # else a convention
        claims = {"p0": p0, "the goodness of fit": formulae.goodness.p_value}
        if study.blind or claims == dict.fromkeys(claims):
            return formulae
        try:
            count = affordable_toys(study, AUTO_BUDGET)
            tails = discovery_tails(study, count)
        except _NO_TOYS as reason:
            return _unchecked(formulae, reason)
        differ, thin = [], {}
        for (name, formula), toys in zip(claims.items(), (tails.p0, tails.goodness), strict=True):
            differ.append(formula is not None and _contradicts(formula, toys, count))
            if formula is not None:
                thin[name if differ[-1] else f"a check of {name}"] = max(formula, toys.value)
        notices = failure_notices(tails.toys.failed, tails.toys.drawn) + tail_notices(count, thin)
        if not any(differ):
            return replace(formulae, notices=tuple(notices))
        return Discovery(
            tails.excess() if differ[0] else formulae.excess,
            tails.goodness_of_fit(formulae.goodness) if differ[1] else formulae.goodness,
            toys=tails.toys,
            notices=tuple(notices),
            chosen="toys",
        )

    def coverage_limits(self, toys: Experiments, task: CoverageTask) -> Floats:
        """The choice can change a verdict only where the formulae's limit is all but at that mu."""
        rows = self.toys.coverage_limits(toys, task)
        formulae = AsymptoticCalculator().coverage_limits(toys, task)
        tested = np.array(task.tested)[:, None, None]
        close = np.abs(formulae - tested) < 2 * AGREEMENT * tested
        matters = (close & ((formulae < tested) != (rows < tested))).any(axis=(0, 2))
        settings = replace(task.settings, precision=AUTO_PRECISION, budgeted=True)
        for toy in np.flatnonzero(matters):
            own = Task(toys.profiler, settings, runner_here(toys.profiler))
            with suppress(ComputationError):
                found = calculator_for(settings).limits(
                    Study(own, toys.data[toy], toys.null.pars[toy])
                )
                rows[toy] = found.pcl.unconstrained, found.pcl.mu_min, found.cls.limit
        return rows


def _contradicts(formula: float, toys: Measured, count: int) -> bool:
    """Whether to quote the toys' probability. A thin tail must be far fuller than is claimed."""
    if count * max(formula, toys.value) < ENOUGH_IN_TAIL:
        return bool(toys.value - 2 * toys.error > 2 * formula)
    return not Comparison(formula, toys).agrees(_P_AGREEMENT)
