"""`pclimits.fit`."""

from dataclasses import dataclass

from pclimits._api.calling import taking
from pclimits._api.functions import computed
from pclimits._options import FitOptions
from pclimits._results.fit import FitResult
from pclimits._run.fit import fit_procedure
from pclimits._run.inputs import Arguments


@dataclass(frozen=True)
class _FitCall(FitOptions, Arguments): ...


@taking(_FitCall)
def fit(call: _FitCall) -> FitResult:
    """Fit the model: mu and every parameter, the significance, the goodness of fit, the yields.

    The arguments that are not described here are those of `upper_limit`.

    Args:
        impacts: Also hold each parameter one error from its best value, and find how the best
            fit and the median expected CLs limit move.
        cl: The confidence level of that limit.
        calculator: Where p0 and the goodness of fit come from: "asymptotic" formulae, "toys", or
            "auto", which takes the formulae if toys confirm them.
        test_stat: "qtilde" holds the best fit at mu >= 0, and "q" lets it go negative.
        expected: "apriori" is blind: it fits the Asimov data of the nominal background.

    Examples:
        >>> import pyhf, pclimits
        >>> model = pyhf.simplemodels.uncorrelated_background([10.0], [50.0], [5.0])
        >>> result = pclimits.fit([75] + model.config.auxdata, model)
        >>> print(f"{result.mu_hat:.2f} +- {result.mu_error:.2f}, {result.significance:.1f} sigma")
        2.50 +- 1.00, 2.6 sigma
    """
    return computed(fit_procedure(call.settings(), call.impacts), call)
