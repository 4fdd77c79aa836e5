"""The functions of `pclimits.plot` that draw limits, and what all of them share."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

from matplotlib.axes import Axes

from pclimits._errors import Notice, PclimitsWarning
from pclimits._output.figures.contours import Contours, trace
from pclimits._output.figures.dressing import Dressing
from pclimits._output.figures.panels import check_kind, panel
from pclimits._output.figures.plane import make_plane
from pclimits._output.figures.selection import select
from pclimits._results.axes import with_units
from pclimits._results.coverage import CoverageResult
from pclimits._results.grid import GridResult
from pclimits._results.limit import LimitResult


def scan(
    result: LimitResult,
    *,
    ax: Axes | None = None,
    method: Literal["pcl", "cls", "both"] | None = None,
    bands: Literal["unconstrained", "cls", "none"] = "unconstrained",
    curves: str | Sequence[str] | None = None,
    yscale: Literal["linear", "log"] = "log",
    name: str | None = None,
    overlay: Mapping[str, LimitResult] | None = None,
    **dressing: Unpack[Dressing],
) -> Axes:
    """Draw p_mu and CLs against mu, with the limits marked and the region below mu_min hatched.

    Args:
        result: From `upper_limit` or `interval`, or of one point of a grid.
        ax: The axes to draw on.
        method: "pcl" draws p_mu with the PCL, and "cls" draws CLs. The default is "both", or "cls"
            if `bands` is "cls".
        bands: Which band to draw when both methods are shown: "unconstrained" or "cls". "none"
            leaves out the expected limits.
        curves: What to draw, from "observed", "expected", "1sigma", "2sigma", "unconstrained",
            and "mu_min".
        yscale: The scale of the p-values.
        name: What the legend calls this result.
        overlay: Other results by name, each drawn with its observed and expected curve.
    """
    return draw(
        result,
        "scan",
        ax,
        method=method,
        bands=bands,
        curves=curves,
        yscale=yscale,
        name=name,
        overlay=overlay,
        **dressing,
    )


def power(result: LimitResult, *, ax: Axes | None = None, **dressing: Unpack[Dressing]) -> Axes:
    """Draw the power against mu, with the minimum power and mu_min.

    Raises:
        InputError: The result is from the chi-square shortcut, which has no power.
    """
    return draw(result, "power", ax, **dressing)


def toy_limits(
    result: LimitResult, *, ax: Axes | None = None, **dressing: Unpack[Dressing]
) -> Axes:
    """Draw the unconstrained limits of the background-only toys, of which mu_min is a quantile.

    Raises:
        InputError: The result was computed without toys.
    """
    return draw(result, "toy_limits", ax, **dressing)


def coverage(
    result: CoverageResult,
    *,
    ax: Axes | None = None,
    rate: Literal["coverage", "background_exclusion"] = "coverage",
    **dressing: Unpack[Dressing],
) -> Axes:
    """Draw the measured coverage of the three methods against the true mu, with its errors.

    Args:
        result: From `pclimits.coverage`.
        ax: The axes to draw on.
        rate: "background_exclusion" draws how often each mu is excluded when there is no signal.
    """
    return draw(result, "coverage", ax, rate=rate, **dressing)


def limits(
    result: GridResult,
    *,
    ax: Axes | None = None,
    x: str | None = None,
    where: str | Sequence[str] = (),
    region: str | None = None,
    method: Literal["pcl", "cls", "both"] | None = None,
    bands: Literal["unconstrained", "cls", "none"] = "unconstrained",
    curves: str | Sequence[str] | None = None,
    cross_section: bool | None = None,
    xscale: Literal["linear", "log"] = "linear",
    yscale: Literal["linear", "log"] | None = None,
    units: str | Sequence[str] | Mapping[str, str] | None = None,
    markers: bool = True,
    name: str | None = None,
    overlay: Mapping[str, GridResult] | None = None,
    **dressing: Unpack[Dressing],
) -> Axes:
    """Draw the limits along one coordinate of a grid, as in figure 4 of arXiv:1105.3166.

    A failed point leaves a marked gap. Signals with no numeric coordinate stand side by side,
    by name.

    Args:
        result: From `grid`.
        ax: The axes to draw on.
        x: The label of the coordinate. By default, the first that varies.
        where: Conditions that slice the grid, such as "m_n1=60" or "m_n2-m_n1=130".
        region: The region to draw. By default, each point uses the region with the best expected
            limit.
        method: "pcl" draws the PCL with its own band, which stops at mu_min. "cls" draws CLs with
            its band. The default is "both", or "cls" if `bands` is "cls".
        bands: Which band to draw when both methods are shown: "unconstrained" or "cls". "none"
            leaves out the expected limits.
        curves: What to draw, from "observed", "expected", "1sigma", "2sigma", "unconstrained",
            "mu_min" and "theory".
        cross_section: Draw limits on the cross section. By default, if the grid has any.
        xscale: The scale of the coordinate.
        yscale: By default "log" for cross sections, and for limits that span a wide range.
        units: The units of the coordinates, in place of the grid's: one for all, or one for each.
        markers: Mark the simulated points.
        name: What the legend calls this result.
        overlay: Other results by name, each drawn with its observed and expected curve.

    Raises:
        InputError: The points also vary in another coordinate. The message suggests a slice.
    """
    return draw(
        result, "limits", ax, x=x, where=where, region=region, bands=bands,
        cross_section=cross_section, xscale=xscale, yscale=yscale, method=method, curves=curves,
        units=units, markers=markers, name=name, overlay=overlay, **dressing,
    )  # fmt: skip


def p0(
    result: GridResult,
    *,
    ax: Axes | None = None,
    x: str | None = None,
    where: str | Sequence[str] = (),
    region: str | None = None,
    xscale: Literal["linear", "log"] = "linear",
    units: str | Sequence[str] | Mapping[str, str] | None = None,
    markers: bool = True,
    **dressing: Unpack[Dressing],
) -> Axes:
    """Draw the local p-value of the background alone along one coordinate of a grid.

    The arguments are those of `limits`.

    Raises:
        InputError: The grid is blind, or its points also vary in another coordinate.
    """
    return draw(
        result, "p0", ax, x=x, where=where, region=region, xscale=xscale, units=units,
        markers=markers, **dressing,
    )  # fmt: skip


def exclusion(
    result: GridResult,
    *,
    ax: Axes | None = None,
    x: str | None = None,
    y: str | None = None,
    where: str | Sequence[str] = (),
    region: str | None = None,
    method: Literal["pcl", "cls", "both"] | None = None,
    bands: Literal["unconstrained", "cls", "none"] = "unconstrained",
    curves: str | Sequence[str] | None = None,
    xscale: Literal["linear", "log"] = "linear",
    yscale: Literal["linear", "log"] = "linear",
    units: str | Sequence[str] | Mapping[str, str] | None = None,
    smooth: bool = False,
    markers: bool = True,
    edge: bool = True,
    name: str | None = None,
    overlay: Mapping[str, GridResult] | None = None,
    **dressing: Unpack[Dressing],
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
        region: The region to draw. By default, each point uses the region with the best expected
            limit.
        method: "pcl" draws the PCL with its own band, which stops at mu_min. "cls" draws CLs with
            its band. The default is "both", or "cls" if `bands` is "cls".
        bands: Which band to draw when both methods are shown: "unconstrained" or "cls". "none"
            leaves out the expected limits.
        curves: What to draw, from "observed", "expected", "1sigma", "2sigma", "unconstrained",
            "mu_min", "theory" and the excluded "area". By default there is no "2sigma".
        xscale: "log" also interpolates in the logarithm of the coordinate.
        yscale: The same for the vertical axis.
        units: The units of the coordinates, in place of the grid's: one for all, or one for each.
        smooth: Smooth the contours. Every point still lies on its own side of each.
        markers: Mark the simulated points.
        edge: Draw the edge of the grid.
        name: What the legend calls this result.
        overlay: Other results by name, each drawn with its observed and expected curve.

    Raises:
        InputError: The points do not lie in one plane. The message suggests a slice.
    """
    return draw(
        result, "exclusion", ax, x=x, y=y, where=where, region=region, bands=bands,
        xscale=xscale, yscale=yscale, method=method, curves=curves, units=units, smooth=smooth,
        markers=markers, edge=edge, name=name, overlay=overlay, **dressing,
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
    units: str | Sequence[str] | Mapping[str, str] | None = None,
    smooth: bool = False,
) -> Contours:
    """Find the lines that `exclusion` draws for the same arguments, and those of every band edge.

    Returns:
        The vertices of each line, which `save` writes as CSV or JSON.
    """
    check_kind(result, "exclusion")
    selection = select(with_units(result, units), region, where)
    found = trace(make_plane(selection, x, y, xscale, yscale, smooth))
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
