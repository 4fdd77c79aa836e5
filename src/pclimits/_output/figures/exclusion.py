"""Exclusion contours at mu = 1."""

from typing import Any, get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import PathPatch

from pclimits._output.figures import style
from pclimits._output.figures.frame import finish
from pclimits._output.figures.plane import Plane, joined
from pclimits._output.figures.style import Bands, Entries, Floats
from pclimits._settings import is_blind

_MARGIN = 0.03


def draw_exclusion(ax: Axes, plane: Plane, *, bands: Bands = "unconstrained") -> Axes:
    style.check_choice("bands", bands, get_args(Bands))
    selection = plane.selection
    ax.set_xscale("log" if plane.logarithmic[0] else "linear")
    ax.set_yscale("log" if plane.logarithmic[1] else "linear")
    cls = style.cls_name(selection.grid.settings)
    pcl = "PCL upper edge" if selection.two_sided else "PCL"
    curves = {"pcl": ("pcl", pcl), "unconstrained": ("unconstrained", "Unconstrained")}
    curves["cls"] = ("cls", cls)
    if is_blind(selection.grid.settings):
        curves = {"mu_min": ("pcl", style.MU_MIN)}
        if bands != "cls":
            curves["expected_cls_median"] = ("cls", f"Expected {cls}")
    banded = cls if bands == "cls" else "unconstrained"
    curves[f"expected_{bands}_median"] = ("median", f"Expected {banded}")
    curves = {curve: look for curve, look in curves.items() if curve in plane.limits}

    entries: Entries = [_draw_line(ax, plane, curve, *look) for curve, look in curves.items()]
    if f"expected_{bands}_median" in curves:
        # An outline that runs backwards cuts a hole.
        inner = [outline[::-1] for outline in plane.outlines(f"expected_{bands}_plus1")]
        outlines = plane.outlines(f"expected_{bands}_minus1") + inner
        entries.append((_fill(ax, outlines, facecolor=style.INNER_BAND), "±1σ"))
    leading = next((curve for curve in ("pcl", "cls") if curve in curves), None)
    if leading:
        tint = to_rgba(style.line(leading)["color"], 0.1)
        _fill(ax, plane.outlines(leading), facecolor=tint, zorder=0.9)
    entries.append((_draw_edge(ax, plane), "Edge of the grid"))
    entries += _draw_points(ax, plane, leading)
    entries += _draw_gaps(ax, plane, list(curves))

    flat = np.column_stack([plane.mesh.x, plane.mesh.y])
    ends = np.array([flat.min(axis=0), flat.max(axis=0)])
    ends += np.outer([-_MARGIN, _MARGIN], np.ptp(flat, axis=0))
    ends[:, plane.logarithmic] = np.exp(ends[:, plane.logarithmic])
    ax.set_xlim(*ends[:, 0])
    labels = (style.literal(plane.labels[0]), style.literal(plane.labels[1]))
    return finish(ax, entries, selection.caption(), labels, (ends[0, 1], ends[1, 1]))


def _draw_line(ax: Axes, plane: Plane, curve: str, look: str, label: str) -> tuple[Any, str]:
    parts, gap = plane.lines(curve), np.full((1, 2), np.nan)
    vertices = np.concatenate([gap, *(piece for part in parts for piece in (part, gap))])
    (drawn,) = ax.plot(*vertices.T, zorder=3, solid_capstyle="butt", **style.line(look))
    # With no line to see, the reader cannot tell all from nothing.
    limits = plane.limits[curve][~np.isnan(plane.limits[curve])]
    if (limits < 1).all() or (limits >= 1).all():
        label += " (< 1 at all points)" if limits[0] < 1 else " (< 1 at no point)"
    return drawn, label


def _draw_edge(ax: Axes, plane: Plane) -> Any:
    """So that an area which is cut off by the end of the grid is not taken to end there."""
    triangle, side = np.nonzero(plane.mesh.neighbors < 0)
    starts, ends = (plane.places[plane.mesh.triangles[triangle, (side + i) % 3]] for i in (0, 1))
    vertices = np.stack([starts, ends, np.nan * ends], axis=1).reshape(-1, 2)
    return ax.plot(*vertices.T, color="#b0b0b0", linewidth=0.6 * style.size(), linestyle="-")[0]


def _fill(ax: Axes, outlines: list[Floats], **look: Any) -> PathPatch:
    patch = PathPatch(joined(outlines), **{"linewidth": 0, "edgecolor": "none", **look})
    ax.add_artist(patch)
    return patch


def _draw_points(ax: Axes, plane: Plane, leading: str | None) -> Entries:
    """Each point with its own verdict, which no interpolation has touched."""
    known = np.array([point.result is not None for point in plane.selection.points])
    if leading:
        limits, method = plane.limits[leading], "PCL" if leading == "pcl" else style.CLS
        groups = [
            (limits < 1, style.dots("o", "#404040", 2.2), f"Excluded by {method}"),
            (limits >= 1, style.dots("o", style.GREY, 3, filled=False), "Not excluded"),
        ]
    else:
        groups = [(known, style.dots("+", style.GREY, 3.5), "Signal points")]
    if plane.selection.two_sided:
        above = plane.selection.columns()["lower"] > 1
        groups.append((above, style.dots("^", "black", 6, filled=False), "Lower edge above 1"))
    return [
        (ax.plot(*plane.places[which].T, **{**look, "zorder": 2.5})[0], label)
        for which, look, label in groups
        if which.any()
    ]


def _draw_gaps(ax: Axes, plane: Plane, curves: list[str]) -> Entries:
    failed = np.array([point.result is None for point in plane.selection.points])
    lacking = failed.copy()
    for curve in curves:
        lacking |= np.isnan(plane.limits[curve])
    if not lacking.any():
        return []
    triangles = plane.mesh.triangles[lacking[plane.mesh.triangles].any(axis=1)]
    area = _fill(ax, list(plane.places[triangles[:, [0, 1, 2, 0]]]), **style.hatched("xxx"))
    (crosses,) = ax.plot(*plane.places[lacking].T, **style.dots("X", "black", 7, filled=False))
    label = "No result" if (lacking == failed).all() else "A limit is missing"
    return [(crosses, label), (area, "Not interpolated")]
