"""Exclusion contours at mu = 1."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import PathPatch

from pclimits._errors import InputError
from pclimits._output.figures import style
from pclimits._output.figures.content import PARTS, Content, Curves, Method, choose
from pclimits._output.figures.frame import Drawing
from pclimits._output.figures.overlay import Overlay, named
from pclimits._output.figures.plane import Plane, joined
from pclimits._output.figures.style import Bands, Entries, Floats, Look
from pclimits._results.phrases import data_label

_MARGIN = 0.03
# From the back: the bands, then the excluded area, which shows them through.
_BANDS, _AREA = 1.0, 1.2


def draw_exclusion(
    ax: Axes,
    plane: Plane,
    *,
    method: Method | None = None,
    bands: Bands = "unconstrained",
    curves: Curves = None,
    markers: bool = True,
    edge: bool = True,
    name: str | None = None,
    overlays: Sequence[Overlay[Plane]] = (),
) -> Drawing:
    selection = plane.selection
    content = choose(selection.grid.settings, method, bands, curves, (*PARTS, "area"), ["2sigma"])
    ax.set_xscale("log" if plane.logarithmic[0] else "linear")
    ax.set_yscale("log" if plane.logarithmic[1] else "linear")
    lines = content.lines(two_sided=selection.two_sided)
    lines = {curve: look for curve, look in lines.items() if curve in plane.limits}
    leading = next((curve for curve in content.methods if curve in plane.limits), None)

    entries: Entries = [_draw_lines(ax, plane, [curve], *look) for curve, look in lines.items()]
    if "theory" in content.parts:
        entries[1:1] = _draw_theory(ax, plane, content, leading, asked=curves is not None)
    entries = named(entries + _draw_bands(ax, plane, content), name)
    if leading and "area" in content.parts:
        # A tint alone would be lost on the band, and the area would seem to end there.
        tint, strokes = (to_rgba(style.line(leading)["color"], alpha) for alpha in (0.09, 0.4))
        look = {"facecolor": tint, "edgecolor": strokes, "hatch": "\\\\", "zorder": _AREA}
        area = _fill(ax, plane.outlines(leading), **look)
        entries.append((area, f"Excluded by {content.name(leading)}"))
    for other in overlays:
        theirs = {c: look for c, look in other.lines(content).items() if c in other.shown.limits}
        if not theirs:
            raise other.lacks(content)
        entries += [_draw_lines(ax, other.shown, [curve], *look) for curve, look in theirs.items()]
    if edge:
        entries.append((_draw_edge(ax, plane), "Edge of the grid"))
    entries += _draw_points(ax, plane, leading, markers=markers)
    entries += _draw_gaps(ax, plane, list(lines))

    planes = [plane, *(other.shown for other in overlays)]
    flat = np.vstack([np.column_stack([each.mesh.x, each.mesh.y]) for each in planes])
    ends = np.array([flat.min(axis=0), flat.max(axis=0)])
    if markers or edge:
        ends += np.outer([-_MARGIN, _MARGIN], np.ptp(flat, axis=0))
    ends[:, plane.logarithmic] = np.exp(ends[:, plane.logarithmic])
    ax.set_xlim(*ends[:, 0])
    labels = (selection.axis_label(plane.labels[0]), selection.axis_label(plane.labels[1]))
    phrases = [*content.caption(*selection.names), *selection.cautions]
    return Drawing(entries, phrases, labels, (ends[0, 1], ends[1, 1]))


def _draw_lines(
    ax: Axes, plane: Plane, curves: list[str], look: Look, label: str
) -> tuple[Any, str]:
    parts, gap = [part for curve in curves for part in plane.lines(curve)], np.full((1, 2), np.nan)
    vertices = np.concatenate([gap, *(piece for part in parts for piece in (part, gap))])
    (drawn,) = ax.plot(*vertices.T, zorder=3, solid_capstyle="butt", **look)
    # With no line to see, the reader cannot tell all from nothing.
    limits = np.concatenate([plane.limits[curve] for curve in curves])
    limits = limits[~np.isnan(limits)]
    if (limits < 1).all() or (limits >= 1).all():
        label += " (< 1 at all points)" if limits[0] < 1 else " (< 1 at no point)"
    return drawn, label


def _draw_theory(
    ax: Axes, plane: Plane, content: Content, leading: str | None, *, asked: bool
) -> Entries:
    curves = [f"{leading}_theory_{end}" for end in ("minus1", "plus1")]
    if leading and curves[0] in plane.limits:
        label = f"{data_label(content.settings)} {content.name(leading)}, theory ±1σ"
        return [_draw_lines(ax, plane, curves, style.line(f"varied_{leading}"), label)]
    if asked and leading:
        raise InputError(
            "The curve theory needs the uncertainty of the cross sections. Add a column "
            "cross_section_uncertainty to their file, and give it to `pclimits export`."
        )
    return []


def _draw_bands(ax: Axes, plane: Plane, content: Content) -> Entries:
    entries: Entries = []
    for sigmas in content.sigmas if f"expected_{content.band}_median" in plane.limits else ():
        outer, inner = (f"expected_{content.band}_{side}{sigmas}" for side in ("minus", "plus"))
        # An outline that runs backwards cuts a hole.
        outlines = plane.outlines(outer) + [outline[::-1] for outline in plane.outlines(inner)]
        band = _fill(ax, outlines, facecolor=style.BANDS[sigmas], zorder=_BANDS - 0.1 * sigmas)
        entries.append((band, f"Expected {content.name(str(content.band))} ±{sigmas}σ"))
    return entries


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


def _draw_points(ax: Axes, plane: Plane, leading: str | None, *, markers: bool) -> Entries:
    """Each point with its own verdict, which no interpolation has touched."""
    known = np.array([point.result is not None for point in plane.selection.points])
    groups = []
    if markers and leading:
        limits = plane.limits[leading]
        groups = [
            (limits < 1, style.dots("o", "#404040", 2.2), "Simulated, excluded"),
            (limits >= 1, style.dots("o", style.GREY, 3, filled=False), "Simulated, not excluded"),
        ]
    elif markers:
        groups = [(known, style.dots("+", style.GREY, 3.5), "Simulated points")]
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
    area = _fill(
        ax, list(plane.places[triangles[:, [0, 1, 2, 0]]]), zorder=_AREA, **style.hatched("xxx")
    )
    (crosses,) = ax.plot(*plane.places[lacking].T, **style.dots("X", "black", 7, filled=False))
    label = "No result" if (lacking == failed).all() else "A limit is missing"
    return [(crosses, label), (area, "Not interpolated")]
