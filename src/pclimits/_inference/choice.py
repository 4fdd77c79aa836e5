"""Running the check where it is asked for, and choosing a calculator by it."""

from collections.abc import Callable, Sequence

from pclimits._errors import Notice
from pclimits._inference.causes import failure_notice
from pclimits._inference.check import Claim, formulae_hold, run_check
from pclimits._inference.study import Study
from pclimits._results.check import Check

_UNCHECKED = Notice(
    "failed-toys",
    "The formulae could not be checked, because the fits of over 1% of the toys failed. Look for "
    "bins whose yield can reach zero (`pclimits inspect`).",
)


def check_formulae(study: Study, claims: Callable[[], Sequence[Claim]]) -> Check | None:
    """Under "auto", the study has a calculator afterwards. Otherwise a failure is a warning."""
    settings = study.settings
    if settings.calculator != "auto" and (study.blind or not settings.check):
        return None
    wanted = claims()
    check = run_check(study, wanted)
    if settings.calculator == "auto":
        study.computed_by("asymptotic" if formulae_hold(check) else "toys")
    elif check and not check.passed:
        study.notices.append(failure_notice(study, check))
    elif wanted and not check:
        study.notices.append(_UNCHECKED)
    return check
