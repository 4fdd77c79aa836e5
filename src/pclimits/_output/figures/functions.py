"""The functions of `pclimits.plot`."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

from matplotlib.axes import Axes

from pclimits._errors import Notice, PclimitsWarning
from pclimits._output.figures.panels import check_kind, panel
from pclimits._output.figures.plane import Contours, make_plane, trace
from pclimits._output.figures.plot_labels import PlotLabels
from pclimits._output.figures.selection import select
from pclimits._results.axes import with_units
from pclimits._results.coverage import CoverageResult
from pclimits._results.fit import FitResult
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
    **labels: Unpack[PlotLabels],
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
        **labels,
    )


def power(result: LimitResult, *, ax: Axes | None = None, **labels: Unpack[PlotLabels]) -> Axes:
    """Draw the power against mu, with the minimum power and mu_min.

    Raises:
        InputError: The result is from the chi-square shortcut, which has no power.
    """
    return draw(result, "power", ax, **labels)


def toy_limits(
    result: LimitResult, *, ax: Axes | None = None, **labels: Unpack[PlotLabels]
) -> Axes:
    """Draw the unconstrained limits of the background-only toys, of which mu_min is a quantile.

    Raises:
        InputError: The result was computed without toys.
    """
    return draw(result, "toy_limits", ax, **labels)


def coverage(
    result: CoverageResult,
    *,
    ax: Axes | None = None,
    rate: Literal["coverage", "background_exclusion"] = "coverage",
    **labels: Unpack[PlotLabels],
) -> Axes:
    """Draw the measured coverage of the three methods against the true mu, with its errors.

    Args:
        result: From `pclimits.coverage`.
        ax: The axes to draw on.
        rate: "background_exclusion" draws how often each mu is excluded when there is no signal.
    """
    return draw(result, "coverage", ax, rate=rate, **labels)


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
    xscale: Literal["linear", "log"] | None = None,
    yscale: Literal["linear", "log"] | None = None,
    units: str | Sequence[str] | Mapping[str, str] | None = None,
    markers: bool = True,
    name: str | None = None,
    overlay: Mapping[str, GridResult] | None = None,
    **labels: Unpack[PlotLabels],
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
        xscale: The scale of the coordinate. By default it is "log" for a grid with a reference
            cross section, and otherwise "linear".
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
        units=units, markers=markers, name=name, overlay=overlay, **labels,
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
    **labels: Unpack[PlotLabels],
) -> Axes:
    """Draw the local p-value of the background alone along one coordinate of a grid.

    The arguments are those of `limits`.

    Raises:
        InputError: The grid is blind, or its points also vary in another coordinate.
    """
    return draw(
        result, "p0", ax, x=x, where=where, region=region, xscale=xscale, units=units,
        markers=markers, **labels,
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
    **labels: Unpack[PlotLabels],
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
        markers=markers, edge=edge, name=name, overlay=overlay, **labels,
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


def pulls(
    result: FitResult, *, ax: Axes | None = None, top: int = 20, **labels: Unpack[PlotLabels]
) -> Axes:
    """Draw the pull and the error of the `top` parameters that the data move or narrow most.

    Raises:
        InputError: No parameter has a constraint.
    """
    return draw(result, "pulls", ax, top=top, **labels)


def ranking(
    result: FitResult,
    *,
    ax: Axes | None = None,
    top: int = 20,
    by: Literal["best_fit", "limit"] | None = None,
    **labels: Unpack[PlotLabels],
) -> Axes:
    """Draw the `top` impacts as bars, with each parameter's pull.

    Args:
        result: From `fit` with `impacts=True`.
        ax: The axes to draw on.
        top: How many parameters to show.
        by: Rank by the impact on the "best_fit" or on the expected "limit". The default is
            "best_fit", unless the best fit is 0 or the fit is blind.
    """
    return draw(result, "ranking", ax, top=top, by=by, **labels)


def correlations(
    result: FitResult, *, ax: Axes | None = None, top: int = 15, **labels: Unpack[PlotLabels]
) -> Axes:
    """Draw the correlation matrix of `top` parameters: mu, and the most strongly correlated."""
    return draw(result, "correlations", ax, top=top, **labels)


def yields(
    result: FitResult,
    *,
    ax: Axes | None = None,
    stage: Literal["postfit", "prefit"] = "postfit",
    channel: str | None = None,
    yscale: Literal["linear", "log"] | None = None,
    **labels: Unpack[PlotLabels],
) -> Axes:
    """Draw the data on the stacked prediction. Their ratio hangs below, as `ax.child_axes[0]`.

    Args:
        result: From `fit`.
        ax: The axes to draw on. The figure needs a layout that makes room, as "constrained" does.
        stage: "postfit" draws the prediction after the fit. "prefit" draws it before, with mu = 1.
        channel: The channel to draw. By default, all are drawn side by side.
        yscale: By default "log" if the yields span a wide range.
    """
    return draw(result, "yields", ax, stage=stage, channel=channel, yscale=yscale, **labels)


def likelihood(result: FitResult, *, ax: Axes | None = None, **labels: Unpack[PlotLabels]) -> Axes:
    """Draw the profile of 2 NLL against mu, with the interval and the Hessian's parabola."""
    return draw(result, "likelihood", ax, **labels)
