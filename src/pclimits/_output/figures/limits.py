"""Limits, or the local p-value, along one coordinate of a grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from scipy import special

from pclimits._errors import InputError
from pclimits._output.figures import style
from pclimits._output.figures.content import Content, Curves, Method, choose
from pclimits._output.figures.frame import Drawing
from pclimits._output.figures.mathtext import unit_text
from pclimits._output.figures.overlay import Overlay, named
from pclimits._output.figures.plot_labels import Range
from pclimits._output.figures.row import Row, cross_sections, draw_curve, flag, frame_x, steps
from pclimits._output.figures.selection import Selection
from pclimits._output.figures.style import Bands, Entries, Floats, Look, Scale
from pclimits._results.axes import with_unit
from pclimits._results.base import BAND_NAMES
from pclimits._results.phrases import data_label, data_phrases

_LOG_RATIO = 20
_SHAPES = {"pcl": "D", "cls": "s", "lower": ">", "unconstrained": "o"}
_BARNS = {
    f"{prefix}b": 1e-3**power for power, prefix in enumerate(("", "m", "u", "n", "p", "f", "a"))
}

_MOST_SIGMAS = 8


@dataclass(frozen=True, eq=False)
class _Curve:
    key: str
    row: Row
    y: Floats
    errors: Floats | None
    look: Look
    label: str


def draw_limits(
    ax: Axes,
    row: Row,
    *,
    method: Method | None = None,
    bands: Bands = "unconstrained",
    curves: Curves = None,
    markers: bool = True,
    cross_section: bool | None = None,
    xscale: Scale | None = None,
    yscale: Scale | None = None,
    xlim: Range | None = None,
    ylim: Range | None = None,
    name: str | None = None,
    overlays: Sequence[Overlay[Row]] = (),
) -> Drawing:
    style.check_choice("yscale", yscale or "log", get_args(Scale))
    # A reference cross section is the mark of a dark-matter search, whose masses span decades.
    is_reference = row.selection.grid.reference_cross_section is not None
    rows = [row, *(other.shown for other in overlays)]
    is_positive = all((each.x > 0).all() for each in rows)
    xscale = xscale or ("log" if is_reference and is_positive else "linear")
    for each in rows:
        each.check_scale(xscale)
    selection, grid = row.selection, row.selection.grid
    content = choose(grid.settings, method, bands, curves)
    if is_reference:
        whole = "unconstrained" if content.band == "pcl" else content.band
        content = replace(content, band=whole, parts=content.parts - {"theory"})
    raw, factors = selection.columns(), cross_sections(selection, cross_section)
    theory = np.ones(row.x.size) if factors is None else factors
    own = _curves(row, _lines(row, content), theory)
    theirs = [c for other in overlays for c in _overlaid(other, row, content, factors is not None)]
    band = style.floats(
        [raw.get(f"expected_{content.band}_{e}", np.nan * theory) for e in BAND_NAMES]
    )
    band, sigmas = band * theory, content.sigmas if not np.isnan(band).all() else []
    edges = [band[2 + side * count] for count in sigmas for side in (-1, 1)]

    typical = _sized(row, np.fmax(raw["expected_cls_median"], raw["cls"]), xlim)
    wide = factors is not None or (typical.size and typical.max() > _LOG_RATIO * typical.min())
    yscale = yscale or ("log" if wide else "linear")
    shown = [_sized(c.row, c.y, xlim) for c in (*own, *theirs) if c.key != "lower"]
    shown += [_sized(row, y, xlim) for y in edges]
    if "theory" in content.parts and factors is not None and yscale == "log":
        shown.append(_sized(row, factors, xlim))
    span = ylim or _span(np.concatenate([np.zeros(0), *shown]), yscale)
    ax.set_xscale(xscale)
    ax.set_yscale(yscale)

    marked = [c for c in own if c.key in content.methods] or own[:1]
    entries = [_draw(ax, c, span, markers=markers and c in marked) for c in own]
    phrases = [*content.caption(*selection.names), *selection.cautions]
    if yscale == "log" and any((y == 0).any() for y in edges):
        # Filled down to 0, the band would flood the plot.
        for index in (1, 0):
            band[index] = np.where(band[index] == 0, band[index + 1], band[index])
        phrases.append("band edges at 0 are left out")
    bounded = np.clip(np.where(np.isinf(band), span[1], band), span[0] / 1e3, None)
    entries += style.draw_bands(ax, *steps(row, bounded), content.name(str(content.band)), sigmas)
    entries = named(entries, name)
    if "theory" in content.parts:
        entries += _draw_theory(ax, row, factors, span, cut=ylim is None)
    entries += [_draw(ax, curve, span, markers=False) for curve in theirs]

    nowhere = np.zeros(row.x.size, dtype=bool)
    failed = np.array([point.result is None for point in selection.points])
    unbounded = np.any([nowhere, *(np.isinf(curve.y) for curve in own)], axis=0)
    empty = (raw["empty"] == 1) & any(curve.key == "unconstrained" for curve in own)
    for which, height, shape, label in (
        (empty, span[0], "v", "Empty interval"),
        (
            np.any([nowhere, *np.isinf(edges)], axis=0) & ~unbounded,
            span[1],
            "^",
            "Band is unbounded",
        ),
        (unbounded, span[1], "*", "A limit is unbounded"),
        (failed, span[0], "X", "No result"),
        (np.isnan(theory) & ~failed, span[0], "P", "No cross section"),
    ):
        if which.any():
            entries.append((flag(ax, row.x[which], height, shape), label))
    frame_x(ax, row, *(other.shown for other in overlays))
    what = "μ" if factors is None else with_unit("σ", unit_text(grid.cross_section_unit or ""))
    kind = "Interval" if selection.two_sided and "pcl" in content.methods else "Limit"
    return Drawing(entries, phrases, (selection.axis_label(row.label), f"{kind} on {what}"), span)


def _lines(row: Row, content: Content) -> dict[str, tuple[Look, str]]:
    lines = content.lines(two_sided=row.selection.two_sided)
    if "pcl" in lines and (row.selection.columns().get("lower", np.zeros(1)) > 0).any():
        lower = style.line("lower"), f"{data_label(content.settings)} lower edge"
        lines = {"pcl": lines["pcl"], "lower": lower, **lines}
    return lines


def _curves(row: Row, lines: dict[str, tuple[Look, str]], factors: Floats) -> list[_Curve]:
    """Those that the result has."""
    columns = {key: column * factors for key, column in row.selection.columns().items()}
    return [
        _Curve(key, row, columns[key], columns.get(f"{key}_error"), *line)
        for key, line in lines.items()
        if key in columns and not np.isnan(columns[key]).all()
    ]


def _overlaid(other: Overlay[Row], first: Row, content: Content, scaled: bool) -> list[_Curve]:
    row, factors = other.shown, np.ones(other.shown.x.size)
    if scaled:
        known = cross_sections(row.selection, None)
        ours, theirs = (each.selection.grid.cross_section_unit or "" for each in (first, row))
        if known is None or (ours != theirs and not {ours, theirs} <= _BARNS.keys()):
            raise InputError(
                f"The overlay {other.name!r} has no cross sections in {ours}. Give it some with "
                "`pclimits export`, or draw limits on mu with --no-cross-section."
            )
        factors = known * (1.0 if ours == theirs else _BARNS[theirs] / _BARNS[ours])
    if found := _curves(row, other.lines(content), factors):
        return found
    raise other.lacks(content)


def _sized(row: Row, y: Floats, xlim: Range | None) -> Floats:
    """The values that an axis can be sized by: those in view and their neighbours."""
    inside = np.ones(y.size, dtype=bool)
    if xlim:
        inside[:-1] &= row.x[1:] > xlim[0]
        inside[1:] &= row.x[:-1] < xlim[1]
    return y[inside & np.isfinite(y) & (y > 0)]


def _span(shown: Floats, yscale: Scale) -> Range:
    shown = shown if shown.size else np.ones(1)
    return (shown.min() / 2, shown.max() * 1.2) if yscale == "log" else (0.0, shown.max() * 1.05)


def _draw(ax: Axes, curve: _Curve, span: Range, *, markers: bool) -> tuple[object, str]:
    # Cut off at the top, an unbounded limit would be read as a value. So would a 0 along the
    # frame of a logarithmic axis, which therefore runs off the plot.
    y = np.maximum(np.where(np.isinf(curve.y), np.nan, curve.y), span[0] / 1e3)
    style.draw_errors(ax, curve.row.x, y, curve.errors, curve.look["color"])
    shape = _SHAPES.get(curve.key, "." if markers else "_")
    return draw_curve(ax, curve.row, y, curve.look, shape, markers=markers), curve.label


def _draw_theory(ax: Axes, row: Row, factors: Floats | None, span: Range, *, cut: bool) -> Entries:
    """With `cut` it ends at the top of the span, above which the legend stands."""
    theory = np.ones(row.x.size) if factors is None else factors
    if not ((theory <= span[1]).any() and (theory >= span[0]).any()):
        return []
    y = np.where(theory > span[1], np.nan, theory) if cut else theory
    line = draw_curve(ax, row, y, style.line("theory"), "_")
    entries: Entries = [(line, "Theory (μ = 1)")]
    points = row.selection.points
    errors = style.floats([point.cross_section_uncertainty or (None, None) for point in points])
    if not np.isnan(errors).all():
        shares = errors.T / style.floats([point.cross_section for point in points])
        ends = theory * (1 + np.array([[-1], [1]]) * shares)
        x, (low, high) = steps(row, np.minimum(ends, span[1]) if cut else ends)
        tint = to_rgba(style.SIGNAL_COLOUR, 0.3)
        entries.append((ax.fill_between(x, low, high, color=tint, linewidth=0), "Theory ±1σ"))
    return entries


def has_p0(selection: Selection) -> bool:
    return any(point.result and point.result.p0 is not None for point in selection.points)


def draw_p0(ax: Axes, row: Row, *, xscale: Scale = "linear", markers: bool = True) -> Drawing:
    selection = row.selection
    if not has_p0(selection):
        raise InputError(
            "This grid has no p0: it is blind, or from an earlier version. Run `pclimits grid` on "
            "the observed data."
        )
    row.check_scale(xscale)
    p0 = selection.columns()["p0"]
    most = int(np.clip(np.ceil(-special.ndtri(np.nanmin(p0))), 3, _MOST_SIGMAS))
    span = (float(special.ndtr(-most - 0.3)), 1.0)
    ax.set_xscale(xscale)
    ax.set_yscale("log")
    for sigmas in range(1, most + 1):
        level = float(special.ndtr(-sigmas))
        ax.axhline(level, **style.line("guide"))
        ax.annotate(
            f"{sigmas}σ", (1, level), (4, 0), xycoords=ax.get_yaxis_transform(),
            textcoords="offset points", va="center", color=style.GREY, fontsize="small",
        )  # fmt: skip
    curve = draw_curve(
        ax, row, np.maximum(p0, span[0] / 1e3), style.line("curve"), "s", markers=markers
    )
    entries: Entries = [(curve, f"{data_label(selection.grid.settings)} (asymptotic)")]
    for which, shape, label in (
        (p0 < span[0], "v", "Below the axis"),
        (np.isnan(p0), "X", "No result"),
    ):
        if which.any():
            entries.append((flag(ax, row.x[which], span[0], shape), label))
    frame_x(ax, row)
    phrases = [*map(style.literal, selection.names), *selection.cautions]
    phrases += data_phrases(selection.grid.settings)
    labels = (selection.axis_label(row.label), "Local $p_0$")
    return Drawing(entries, phrases, labels, span, ticks_up_to=1.0)
