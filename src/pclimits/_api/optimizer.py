"""`pclimits.optimizer`."""

from typing import Any

from pclimits._run.optimizer import Optimizer


def optimizer() -> Any:
    """The compiled fitter as an optimiser for pyhf, which then looks for the global minimum.

    It honours bounds, those of mu too, fixed parameters, and pyhf's `return_*` options.
    Uncertainties and correlations come from the Hessian. Options that tune SciPy, such as
    `tolerance`, matter only to the fits that go to SciPy.

    Warns:
        PclimitsWarning: From a fit whose objective or model the compiled engine cannot reproduce.
            SciPy does that fit.

    Examples:
        >>> import pyhf, pclimits
        >>> pyhf.set_backend("numpy", pclimits.optimizer())
        >>> model = pyhf.simplemodels.uncorrelated_background([12, 11], [50, 52], [3, 7])
        >>> print(f"{pyhf.infer.hypotest(1.0, [51, 48] + model.config.auxdata, model):.4f}")
        0.0525
        >>> pyhf.set_backend("numpy", "scipy")
    """
    return Optimizer()
