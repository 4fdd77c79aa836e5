"""The procedure of `fit`."""

from functools import partial

from pclimits._errors import InputError
from pclimits._inference.fit.best_fit import fit_result
from pclimits._results.fit import FitResult
from pclimits._run.procedures import Procedure
from pclimits._settings import Settings, is_blind

# In place of the usual messages, which speak of limits.
_MESSAGES = {
    "low-counts": "Few events are expected where the signal is, so the asymptotic significance and "
    "goodness of fit can be far off, and the errors are rough. Use --calculator auto.",
    "fractional-counts": "The observations are not whole numbers, but toys are, so p0 and the "
    "goodness of fit are off. For Asimov data, use the asymptotic calculator.",
    "no-toys": "A number of toys is given, but none were drawn. Add --calculator toys.",
}


def fit_procedure(settings: Settings, impacts: object) -> Procedure[FitResult]:
    if settings.calculator not in ("asymptotic", "toys", "auto"):
        raise InputError(
            f"calculator {settings.calculator!r} is for limits. For a fit, use 'asymptotic', "
            "'toys' or 'auto'."
        )
    if settings.test_stat not in ("qtilde", "q"):
        raise InputError(
            f"test_stat {settings.test_stat!r} is for limits. For a fit, use 'qtilde', which holds "
            "mu at 0 or above, or 'q', which lets it go negative."
        )
    if settings.calculator == "toys" and is_blind(settings):
        raise InputError(
            "Toys give a fit its observed p-values, and a blind fit has none. Leave out "
            "calculator 'toys'."
        )
    if impacts not in (True, False):
        raise InputError(f"impacts is {impacts!r}. Give True or False.")
    return Procedure(FitResult, partial(fit_result, impacts=bool(impacts)), messages=_MESSAGES)
