"""Plots of results, with matplotlib.

Each function draws on `ax`, or on a new pyplot figure, and returns the axes. It follows the style
in use, such as one of mplhep's, and changes no setting. Names from files are drawn as they are
written. Text that you give may hold mathematics between dollars.

Every function that draws also takes these keywords, which its signature shows as `**labels`:

- `xlabel`, `ylabel`: the labels of the axes.
- `title`: the first line of the legend. For a grid it stands in for the region and the slice.
- `xlim`, `ylim`: the ranges of the axes, as `(low, high)`.
- `legend`: "top" (the default), a corner such as "upper-left", "outside" or "none".
- `experiment`, `status`, `energy` (TeV) and `luminosity` (1/fb): the label above the frame, for
  which mplhep must be installed.

Examples:
    >>> import pclimits
    >>> from matplotlib.figure import Figure
    >>> result = pclimits.grid("workspaces/mass_scan", signal="bump_5??", jobs=1)
    >>> pclimits.plot.limits(result, ax=Figure().add_subplot()).get_xlabel()
    'mass'
"""

from pclimits._output.figures.functions import (
    contours,
    correlations,
    coverage,
    exclusion,
    likelihood,
    limits,
    p0,
    power,
    pulls,
    ranking,
    scan,
    toy_limits,
    yields,
)
from pclimits._output.figures.plane import Contours

__all__ = [
    "Contours", "contours", "correlations", "coverage", "exclusion", "likelihood", "limits", "p0",
    "power", "pulls", "ranking", "scan", "toy_limits", "yields",
]  # fmt: skip
