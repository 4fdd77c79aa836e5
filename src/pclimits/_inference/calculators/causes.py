"""Why a check failed: each suspect is removed from the model in turn, and the check is repeated."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pclimits._errors import ComputationError, Notice
from pclimits._inference.calculators.check import CHECK_BUDGET, Checker
from pclimits._inference.ensembles import runner_here
from pclimits._inference.study import Study
from pclimits._likelihood.protocol import Floats, Search, Simplification
from pclimits._results.check import FACTOR, TOLERANCE, Check
from pclimits._support.wording import abbreviate

_TRIAL_BUDGET = CHECK_BUDGET._replace(work=CHECK_BUDGET.work / 4, toys=CHECK_BUDGET.toys // 4)
_TRIAL_FITS = 400  # to the data, for the limits of a simpler model
_MORE_EVENTS = 100.0
_EXPLAINS = 0.35  # a cause removes at least this part of the logarithm of the ratio
_REMEDY = "Use --calculator auto, which takes the limits from toys."
_COMPARABLE = 0.25  # a systematic is named if it has this part of the largest bias
_LEAST_BIAS = 1e-3  # a smaller one is rounding of the input


class _Suspect(NamedTuple):
    cause: str
    trial: str
    change: Simplification  # which keeps the changes of the suspects before it


def failure_notice(study: Study, check: Check) -> Notice:
    found = f"By toys, {check._failure()}, so the stated coverage does not hold."
    mu = check.mu[-1] if check.mu else study.sigma
    same_side = _same_side_systematics(study, mu)
    suspects = _suspects(study, same_side)
    causes, untried = _causes(study, check, suspects)
    why = f"The cause is {'; and '.join(causes)}."
    if not causes and untried:
        causes = [suspect.cause for suspect in untried]
        why = f"The cause was not tested, and may be {'; or '.join(causes)}."
    elif not causes:
        why = (
            f"The cause is not {', nor '.join(suspect.cause for suspect in suspects)}. That leaves "
            "uncertainties so large that the yields are far from linear in them."
        )
    first = same_side and causes and causes[0].startswith(suspects[0].cause)
    cross_check = " --symmetrise is a cross-check of the first cause." if first else ""
    return Notice("formulae-fail", f"{found} {why} {_REMEDY}{cross_check}")


def _suspects(study: Study, same_side: list[str]) -> list[_Suspect]:
    suspects, change = [], Simplification()
    if same_side:
        names = abbreviate(same_side)
        cause = f"systematics that move a yield the same way up and down, mainly {names}"
        change = replace(change, linear=True)
        suspects.append(_Suspect(cause, "with linear variations", change))
    if stopped := _stopped_backgrounds(study):
        names = abbreviate([repr(study.profiler.names[index]) for index in stopped])
        change = replace(change, held=stopped)
        suspects.append(
            _Suspect(
                f"a free background that ends at its bound, {names}", "with that fixed", change
            )
        )
    change = replace(change, scale=_MORE_EVENTS)
    return [*suspects, _Suspect("the small number of events", "with many more", change)]


def _causes(
    study: Study, check: Check, suspects: list[_Suspect]
) -> tuple[list[str], list[_Suspect]]:
    """The suspects whose removal helps, and those that could not be tried.

    They are removed in turn, until the formulae hold.
    """
    of_limits = bool(check._too_strong())
    harmless = 1 / (1 - TOLERANCE) if of_limits else FACTOR

    def ratio_of(check: Check) -> float:
        return max(check._limit_ratios() if of_limits else check.ratios, default=1.0)

    causes: list[str] = []
    ratio = ratio_of(check)
    for index, suspect in enumerate(suspects):
        trial = _check_with(study, suspect.change)
        if trial is None:
            return causes, suspects[index:]
        after = ratio_of(trial)
        if math.log(after) < (1 - _EXPLAINS) * math.log(ratio):
            falls = f"toys over formulae goes from {ratio:.3g} to {after:.3g}"
            causes.append(f"{suspect.cause} ({suspect.trial}, {falls})")
        if causes and after < harmless:
            break
        ratio = after
    return causes, []


def _check_with(study: Study, change: Simplification) -> Check | None:
    """The check of a simpler model, if the engine can make one and the budget allows it."""
    a_fit = study.profiler.conditional_fit(
        study.observed.data, np.full(1, study.sigma), study.null[None], Search.SCREENED
    )
    if _TRIAL_FITS * a_fit.work[0] > _TRIAL_BUDGET.work:
        return None
    profiler = study.profiler.simplified(change)
    if profiler is None:
        return None
    start = study.null.copy()
    start[list(change.held)] = list(change.held.values())
    data = study.observed.data[0]
    if change.scale != 1 or not study.sees_data:
        data = profiler.expected_data(start[None])[0]
    task = replace(study.task, profiler=profiler, run=runner_here(profiler), ranges={})
    try:
        checker = Checker(Study(task, data, start))
        return checker.check(checker.short_run(_TRIAL_BUDGET))
    except ComputationError:
        return None


def _same_side_systematics(study: Study, mu: float) -> list[str]:
    """Ranked by how far their two variations, on average, move the data along the signal."""
    profiler, pars = study.profiler, study.observed.profile.nearest(mu)
    systematics = np.flatnonzero(profiler.interpolated)
    varied = np.tile(pars, (3, systematics.size, 1))
    varied[:, np.arange(systematics.size), systematics] = np.array([[-1.0], [0.0], [1.0]])
    rates = profiler.expected_data(varied.reshape(-1, pars.size))
    down, middle, up = rates.reshape(3, systematics.size, profiler.data_sigma.size)
    asimov = study.observed.asimov_profile
    fitted = profiler.expected_data(asimov.nearest(mu)[None])[0]
    counts = (profiler.data_sigma == 0) & (fitted > 0)
    score: Floats = np.divide(fitted - asimov.data, fitted, out=0 * fitted, where=counts)
    bias = np.abs(((up + down) / 2 - middle) @ score)
    order = np.argsort(-bias, kind="stable")
    named = [i for i in order if bias[i] > max(_COMPARABLE * bias[order[0]], _LEAST_BIAS)]
    return [repr(profiler.names[systematics[index]]) for index in named]


def _stopped_backgrounds(study: Study) -> dict[int, float]:
    """The free backgrounds that a fit to the data leaves at a bound, and their values at 0."""
    stopped = study.profiler.at_bound(np.array(list(study.data_fits.values()) or [study.null]))
    return {index: float(study.null[index]) for index in stopped}
