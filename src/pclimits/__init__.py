"""Power-constrained and CLs limits on HistFactory models, with pyhf as the likelihood.

Names are imported when first used, so that the command starts without pyhf or Numba.
"""

from typing import TYPE_CHECKING

from pclimits._errors import ComputationError, InputError, PclimitsError, PclimitsWarning
from pclimits._version import __version__

if TYPE_CHECKING:
    from pclimits import gaussian, plot, poisson
    from pclimits._api.export import export
    from pclimits._api.functions import (
        coverage,
        fit,
        grid,
        hypotest,
        interval,
        optimizer,
        upper_limit,
    )
    from pclimits._api.workspaces import combine, from_covariance, from_histograms, load
    from pclimits._output.files.reading import read
    from pclimits._results.coverage import CoverageResult
    from pclimits._results.fit import FitResult
    from pclimits._results.grid import GridResult
    from pclimits._results.hypotest import HypotestResult
    from pclimits._results.limit import IntervalResult, LimitResult

__all__ = [
    "ComputationError", "CoverageResult", "FitResult", "GridResult", "HypotestResult", "InputError",
    "IntervalResult", "LimitResult", "PclimitsError", "PclimitsWarning", "__version__",
    "combine", "coverage", "export", "fit", "from_covariance", "from_histograms", "gaussian",
    "grid", "hypotest", "interval", "load", "optimizer", "plot", "poisson", "read", "upper_limit",
]  # fmt: skip

_HOMES = {
    "_api.export": ("export",),
    "_api.functions": (
        "coverage", "fit", "grid", "hypotest", "interval", "optimizer", "upper_limit",
    ),
    "_api.workspaces": ("combine", "from_covariance", "from_histograms", "load"),
    "_output.files.reading": ("read",),
    "_results.coverage": ("CoverageResult",),
    "_results.fit": ("FitResult",),
    "_results.grid": ("GridResult",),
    "_results.hypotest": ("HypotestResult",),
    "_results.limit": ("IntervalResult", "LimitResult"),
}  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        import importlib

        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"pclimits.{home}"), name)
        if name in __all__:
            return importlib.import_module(f"pclimits.{name}")
        raise AttributeError(f"module 'pclimits' has no attribute {name!r}")


del TYPE_CHECKING


def __dir__() -> list[str]:
    return list(__all__)
