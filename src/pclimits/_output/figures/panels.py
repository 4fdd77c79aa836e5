"""From a result, and whatever was asked for, to the plots that suit it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from pclimits._errors import InputError, Notice
from pclimits._output.figures import coordinates, plot_labels
from pclimits._output.figures.coverage import draw_coverage
from pclimits._output.figures.exclusion import draw_exclusion
from pclimits._output.figures.fit import (
    draw_correlations,
    draw_likelihood,
    draw_pulls,
    draw_ranking,
)
from pclimits._output.figures.frame import Drawing, finish
from pclimits._output.figures.limits import draw_limits, draw_p0
from pclimits._output.figures.overlay import Overlay, grid_overlays
from pclimits._output.figures.plane import Plane, make_plane
from pclimits._output.figures.power import draw_power, draw_toy_limits
from pclimits._output.figures.row import Row, arrange, by_name, with_gaps_noted
from pclimits._output.figures.scan import draw_scan
from pclimits._output.figures.selection import Selection, has_best, noting_theory_gaps, select
from pclimits._output.figures.yields import draw_yields
from pclimits._output.plot_options import check_options, options_of
from pclimits._results.axes import with_units
from pclimits._results.coverage import CoverageResult
from pclimits._results.fit import FitResult
from pclimits._results.fit_view import by_pull, natural_ranking, ranked
from pclimits._results.grid import GridResult
from pclimits._results.grid_summary import regions_of
from pclimits._results.limit import LimitResult

# The result that each kind of plot draws.
KINDS: dict[str, type] = {
    **dict.fromkeys(("scan", "power", "toy_limits"), LimitResult),
    "coverage": CoverageResult,
    **dict.fromkeys(("limits", "exclusion", "p0"), GridResult),
    **dict.fromkeys(("yields", "likelihood", "pulls", "correlations", "ranking"), FitResult),
}
_SIMPLE: dict[str, Callable[..., Drawing]] = {
    "scan": draw_scan,
    "power": draw_power,
    "toy_limits": draw_toy_limits,
    "coverage": draw_coverage,
    "yields": draw_yields,
    "likelihood": draw_likelihood,
    "pulls": draw_pulls,
    "correlations": draw_correlations,
    "ranking": draw_ranking,
}


@dataclass(frozen=True)
class Panel:
    """One plot, ready to be drawn. `names` tell the region and the slice of a grid."""

    kind: str
    draw: Callable[[Axes], Axes]
    notices: tuple[Notice, ...] = ()
    names: tuple[str, ...] = ()
    plane: Plane | None = None


def check_kind(result: object, kind: str | None) -> str:
    """Refuse a plot that is not for this result. Returns `kind`, or else the first that is."""
    suited = [name for name, wanted in KINDS.items() if isinstance(result, wanted)]
    if not suited:
        raise InputError(
            f"There is nothing to draw for a {type(result).__name__}. Give the result of a "
            "limit, an interval, a fit, a grid or a coverage study."
        )
    if kind is not None and kind not in suited:
        raise InputError(
            f"The plot {kind!r} is not for a {type(result).__name__}. "
            f"Choose from {', '.join(suited)}."
        )
    return kind or suited[0]


def panel(result: Any, kind: str, options: Mapping[str, Any]) -> Panel:
    """Exactly the plot that is asked for."""
    check_kind(result, kind)
    if kind in _SIMPLE:
        check_options(kind, options)
        own = {name: value for name, value in options.items() if name not in plot_labels.NAMES}
        return _framed(kind, lambda ax: _SIMPLE[kind](ax, result, **own), options)
    result = with_units(result, options.get("units"))
    selection = select(result, options.get("region"), options.get("where", ()))
    return _grid_panel(selection, kind, options)


def panels(
    result: Any, kind: str | None = None, options: Mapping[str, Any] | None = None
) -> list[Panel]:
    """The plots of a result.

    With no `kind`, the default: all plots of a fit, or the largest slices of a grid.
    """
    options = options or {}
    first = check_kind(result, kind)
    if not kind and isinstance(result, FitResult):
        return _fit_panels(result, options)
    if kind or not isinstance(result, GridResult):
        return [panel(result, first, options)]
    result, named = with_units(result, options.get("units")), options.get("region")
    regions = [named] if named is not None or has_best(result) else list(regions_of(result))
    selections = [select(result, region, options.get("where", ())) for region in regions]
    return [found for selection in selections for found in _automatic(selection, options)]


def default_planes(grid: GridResult, options: Mapping[str, Any] | None = None) -> list[Plane]:
    """The planes that the default plot of a grid shows. There may be none."""
    try:
        return [part.plane for part in panels(grid, None, options) if part.plane]
    except InputError:  # a grid that cannot be drawn still has its tables
        return []


def _fit_panels(result: FitResult, options: Mapping[str, Any]) -> list[Panel]:
    """Each plot that has anything to show, with the options that are its own."""
    empty = {
        "likelihood": not result.scan.mu,
        "pulls": not by_pull(result),
        "correlations": sum(bool(parameter.error) for parameter in result.parameters) < 2,
        "ranking": "by" not in options and not ranked(result, natural_ranking(result)),
    }
    kinds = [k for k, wanted in KINDS.items() if wanted is FitResult and not empty.get(k)]
    taken = {name for kind in kinds for name in options_of(kind)}
    check_options(kinds[0], options.keys() - taken)
    return [panel(result, kind, _only(options, *options_of(kind))) for kind in kinds]


def _automatic(selection: Selection, options: Mapping[str, Any]) -> list[Panel]:
    count = coordinates.dimensions(selection)
    if "y" in options or coordinates.is_flat(selection, 2):
        return [_grid_panel(selection, "exclusion", options)]
    if count < 2 or "x" in options:
        return [_grid_panel(selection, "limits" if count < 2 else "exclusion", options)]
    parts, kind = coordinates.slices(selection, 2), "exclusion"
    if not parts:
        parts, kind = coordinates.slices(selection, 1), "limits"
    if not parts:
        check_options("limits", options)
        return [_limits_panel(by_name(selection), options)]
    found = [_grid_panel(part, kind, options) for part in parts]
    total = len(selection.points)
    if left := total - len({point.name for part in parts for point in part.points}):
        message = f"The slices shown leave out {left} of the {total} signals."
        found[-1] = replace(found[-1], notices=(*found[-1].notices, Notice("sliced", message)))
    return found


def _grid_panel(selection: Selection, kind: str, options: Mapping[str, Any]) -> Panel:
    check_options(kind, options)
    if kind == "limits":
        return _limits_panel(arrange(selection, options.get("x")), options)
    if kind == "p0":
        row = with_gaps_noted(arrange(selection, options.get("x")), cross_section=False)
        draw = partial(draw_p0, row=row, **_only(options, "xscale", "markers"))
        return _framed(kind, draw, options, row.selection)
    tracing = _only(options, "xscale", "yscale", "smooth")
    plane = make_plane(selection, **_only(options, "x", "y"), **tracing)
    overlays = grid_overlays(
        options.get("overlay"),
        plane.selection,
        plane.labels,
        lambda other: make_plane(other, *plane.labels, **tracing),
    )
    looks = _only(options, "method", "bands", "curves", "markers", "edge", "name")
    draw = partial(draw_exclusion, plane=plane, overlays=overlays, **looks)
    return replace(_framed(kind, draw, options, plane.selection, overlays), plane=plane)


def _limits_panel(row: Row, options: Mapping[str, Any]) -> Panel:
    row = with_gaps_noted(row, options.get("cross_section"))
    row = replace(row, selection=noting_theory_gaps(row.selection))

    def beside(other: Selection) -> Row:
        if row.ticks or (found := arrange(other, row.label)).ticks:
            raise InputError("Only grids with a numeric coordinate can be overlaid. Leave it out.")
        return with_gaps_noted(found, False if options.get("cross_section") is False else None)

    overlays = grid_overlays(options.get("overlay"), row.selection, (row.label,), beside)
    looks = _only(options, "method", "bands", "curves", "markers", "name", "cross_section")
    axes = _only(options, "xscale", "yscale") | _only(plot_labels.checked(options), "xlim", "ylim")
    draw = partial(draw_limits, row=row, overlays=overlays, **looks, **axes)
    return _framed("limits", draw, options, row.selection, overlays)


def _framed(
    kind: str,
    draw: Callable[[Axes], Drawing],
    options: Mapping[str, Any],
    selection: Selection | None = None,
    overlays: Sequence[Overlay[Any]] = (),
) -> Panel:
    labels, names = plot_labels.checked(options), tuple(selection.names if selection else ())
    notices = (
        *(selection.notices if selection else ()),
        *(notice for other in overlays for notice in other.notices),
        *plot_labels.label_notices(options),
    )
    return Panel(kind, lambda ax: finish(ax, draw(ax), labels, names), notices, names)


def _only(options: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}
