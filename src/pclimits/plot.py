"""Plots of results, with matplotlib.

Each function draws on `ax`, or on a new pyplot figure, and returns the axes. It follows the style
in use, such as one of mplhep's, and changes no setting. Names from files are drawn as they are
written; for mathematics, set the labels of the returned axes.

Examples:
    >>> import pclimits
    >>> from matplotlib.figure import Figure
    >>> result = pclimits.grid("workspaces/mass_scan", signal="bump_5??", jobs=1)
    >>> pclimits.plot.limits(result, ax=Figure().add_subplot()).get_xlabel()
    'mass'
"""

from pclimits._output.figures.contours import Contours
from pclimits._output.figures.fit_functions import correlations, likelihood, pulls, ranking, yields
from pclimits._output.figures.functions import (
    contours,
    coverage,
    exclusion,
    limits,
    p0,
    power,
    scan,
    toy_limits,
)

__all__ = [
    "Contours", "contours", "correlations", "coverage", "exclusion", "likelihood", "limits", "p0",
    "power", "pulls", "ranking", "scan", "toy_limits", "yields",
]  # fmt: skip
