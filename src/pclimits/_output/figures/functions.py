"""The functions of `pclimits.plot` that draw limits, and what all of them share."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal

from matplotlib.axes import Axes

from pclimits._errors import Notice, PclimitsWarning
from pclimits._output.figures.contours import Contours, trace
from pclimits._output.figures.panels import check_kind, panel
from pclimits._output.figures.plane import make_plane
from pclimits._output.figures.selection import select
from pclimits._results.coverage import CoverageResult
from pclimits._results.grid import GridResult
from pclimits._results.limit import LimitResult


def scan(
    result: LimitResult,
    *,
    ax: Axes | None = None,
    bands: Literal["unconstrained", "cls", "none"] = "unconstrained",
    yscale: Literal["linear", "log"] = "log",
) -> Axes:
    """Draw p_mu and CLs against mu, with the limits marked and the region below mu_min hatched.

    Args:
        result: From `upper_limit` or `interval`, or of one point of a grid.
        ax: The axes to draw on.
        bands: Whose median and bands without signal to draw: those of p_mu, which give the
            unconstrained limit, or those of CLs.
        yscale: The scale of the p-values.
    """
    return draw(result, "scan", ax, bands=bands, yscale=yscale)


def power(result: LimitResult, *, ax: Axes | None = None) -> Axes:
    """Draw the power against mu, with the minimum power and mu_min.

    Raises:
        InputError: The result is from the chi-square shortcut, which has no power.
    """
    return draw(result, "power", ax)


def toy_limits(result: LimitResult, *, ax: Axes | None = None) -> Axes:
    """Draw the unconstrained limits of the background-only toys, of which mu_min is a quantile.

    Raises:
        InputError: The result was computed without toys.
    """
    return draw(result, "toy_limits", ax)


def coverage(
    result: CoverageResult,
    *,
    ax: Axes | None = None,
    rate: Literal["coverage", "background_exclusion"] = "coverage",
) -> Axes:
    """Draw the measured coverage of the three methods against the true mu, with its errors.

    Args:
        result: From `pclimits.coverage`.
        ax: The axes to draw on.
        rate: "background_exclusion" draws how often each mu is excluded when there is no signal.
    """
    return draw(result, "coverage", ax, rate=rate)


def limits(
    result: GridResult,
    *,
    ax: Axes | None = None,
    x: str | None = None,
    where: str | Sequence[str] = (),
    region: str | None = None,
    bands: Literal["unconstrained", "cls", "none"] = "unconstrained",
    cross_section: bool | None = None,
    xscale: Literal["linear", "log"] = "linear",
    yscale: Literal["linear", "log"] | None = None,
) -> Axes:
    """Draw the limits along one coordinate of a grid, as in figure 4 of arXiv:1105.3166.

    The PCL is solid, the unconstrained limit dotted, and CLs dash-dotted. A failed point leaves a
    marked gap. Signals with no numeric coordinate stand side by side, by name.

    Args:
        result: From `grid`.
        ax: The axes to draw on.
        x: The label of the coordinate. By default, the first that varies.
        where: Conditions that slice the grid, such as "m_n1=60" or "m_n2-m_n1=130".
        region: By default, at each point the one with the best expected limit.
        bands: Whose median and bands without signal to draw.
        cross_section: Draw limits on the cross section. By default, if the grid has any.
        xscale: The scale of the coordinate.
        yscale: By default "log" for cross sections, and for limits that span a wide range.

    Raises:
        InputError: The points also vary in another coordinate. The message suggests a slice.
    """
    return draw(
        result, "limits", ax, x=x, where=where, region=region, bands=bands,
        cross_section=cross_section, xscale=xscale, yscale=yscale,
    )  # fmt: skip


def p0(
    result: GridResult,
    *,
    ax: Axes | None = None,
    x: str | None = None,
    where: str | Sequence[str] = (),
    region: str | None = None,
    xscale: Literal["linear", "log"] = "linear",
) -> Axes:
    """Draw the local p-value of the background alone along one coordinate of a grid.

    The arguments are those of `limits`.

    Raises:
        InputError: The grid is blind, or its points also vary in another coordinate.
    """
    return draw(result, "p0", ax, x=x, where=where, region=region, xscale=xscale)


def exclusion(
    result: GridResult,
    *,
    ax: Axes | None = None,
    x: str | None = None,
    y: str | None = None,
    where: str | Sequence[str] = (),
    region: str | None = None,
    bands: Literal["unconstrained", "cls", "none"] = "unconstrained",
    xscale: Literal["linear", "log"] = "linear",
    yscale: Literal["linear", "log"] = "linear",
) -> Axes:
    """Draw where mu = 1 is excluded in a plane of two coordinates, by PCL and by CLs.

    The logarithm of each limit is interpolated linearly on triangles between the points. Nothing
    is drawn outside them. Triangles that touch a failed point are hatched, with a warning.

    Args:
        result: From `grid`. Its points need not be evenly spaced.
        ax: The axes to draw on.
        x: The label of the horizontal coordinate. By default, the first that varies.
        y: The label of the vertical coordinate. By default, the next.
        where: Conditions that slice the grid, such as "m_n1=60" or "m_n2-m_n1=130".
        region: By default, at each point the one with the best expected limit.
        bands: Whose median and 1 sigma band without signal to draw.
        xscale: "log" also interpolates in the logarithm of the coordinate.
        yscale: Likewise.

    Raises:
        InputError: The points do not lie in one plane. The message suggests a slice.
    """
    return draw(
        result, "exclusion", ax, x=x, y=y, where=where, region=region, bands=bands,
        xscale=xscale, yscale=yscale,
    )  # fmt: skip


def contours(
    result: GridResult,
    *,
    x: str | None = None,
    y: str | None = None,
    where: str | Sequence[str] = (),
    region: str | None = None,
    xscale: Literal["linear", "log"] = "linear",
    yscale: Literal["linear", "log"] = "linear",
) -> Contours:
    """Find the lines that `exclusion` draws for the same arguments, and those of every band edge.

    Returns:
        The vertices of each line, which `save` writes as CSV or JSON.
    """
    check_kind(result, "exclusion")
    found = trace(make_plane(select(result, region, where), x, y, xscale, yscale))
    _announce(found.warnings, 3)
    return found


def draw(result: object, kind: str, ax: Axes | None, **options: Any) -> Axes:
    found = panel(result, kind, options)
    _announce(found.notices, 4)
    if ax is not None:
        return found.draw(ax)
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(layout="constrained")
    try:
        return found.draw(ax)
    except BaseException:
        plt.close(figure)
        raise


def _announce(notices: Sequence[Notice], depth: int) -> None:
    for notice in notices:
        warnings.warn(str(notice), PclimitsWarning, stacklevel=depth)
