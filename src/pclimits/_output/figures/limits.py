"""Limits along one coordinate of a grid: figure 4 of arXiv:1105.3166."""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from pclimits._errors import InputError
from pclimits._output.figures import coordinates, style
from pclimits._output.figures.conditions import spelt
from pclimits._output.figures.frame import finish, without_tex
from pclimits._output.figures.selection import Selection, listed
from pclimits._output.figures.style import Bands, Entries, Floats, Scale
from pclimits._results.base import BAND_NAMES
from pclimits._settings import is_blind

_MOST_NAMES = 25
_LOG_RATIO = 20


@dataclass(frozen=True)
class Row:
    """Points in order along an axis. With `ticks` it is one of names, and nothing is joined."""

    selection: Selection
    x: Floats
    label: str
    ticks: list[str] | None = None

    def check_scale(self, xscale: Scale) -> None:
        style.check_choice("xscale", xscale, get_args(Scale))
        if xscale == "log" and (self.ticks or self.x.min() <= 0):
            raise InputError(
                f"{self.label} is not a positive number everywhere. Use a linear xscale."
            )


def by_name(selection: Selection) -> Row:
    names = [point.name for point in selection.points]
    return Row(selection, np.arange(len(names), dtype=float), "Signal", names)


def arrange(selection: Selection, x: str | None) -> Row:
    if x is None and not coordinates.is_flat(selection, 1):
        located = coordinates.placed(selection)
        numbers = any(coordinates.is_numeric(located, a) for a in coordinates.varying(located))
        if not numbers or coordinates.dimensions(selection) < 2:
            return by_name(selection)
    selection, (axis,) = coordinates.choose_axes(selection, [x])
    label = selection.grid.labels[axis]
    if not coordinates.is_numeric(selection, axis):
        ticks = [spelt("" if at is None else at) for at in coordinates.values(selection, axis)]
        return replace(by_name(selection), label=label, ticks=ticks)
    places = coordinates.positions(selection, [axis])[:, 0]
    order = np.argsort(places)
    points = tuple(selection.points[index] for index in order)
    return Row(replace(selection, points=points), places[order], label)


def _factors(selection: Selection, wanted: bool | None) -> Floats | None:
    """The cross sections to multiply by, or None for limits on mu."""
    known = style.floats([point.cross_section for point in selection.points])
    if wanted and np.isnan(known).all():
        raise InputError("These points have no cross sections. Run `grid` with --cross-sections.")
    return None if wanted is False or np.isnan(known).all() else known


def with_gaps_noted(row: Row, cross_section: bool | None) -> Row:
    selection = row.selection
    if any(failed := [point.result is None for point in selection.points]):
        message = f"No result, and so a gap, at {listed(selection.points, failed)}."
        selection = selection.noting("failed-points", message)
    factors = _factors(selection, cross_section)
    if factors is not None and np.isnan(factors).any():
        message = (
            f"No cross section, and so a gap, at {listed(selection.points, np.isnan(factors))}."
        )
        selection = selection.noting("no-cross-section", message)
    return replace(row, selection=selection)


def draw_limits(
    ax: Axes,
    row: Row,
    *,
    bands: Bands = "unconstrained",
    cross_section: bool | None = None,
    xscale: Scale = "linear",
    yscale: Scale | None = None,
) -> Axes:
    style.check_choice("bands", bands, get_args(Bands))
    style.check_choice("yscale", yscale or "log", get_args(Scale))
    row.check_scale(xscale)
    selection = row.selection
    raw, factors = selection.columns(), _factors(selection, cross_section)
    theory = np.ones(row.x.size) if factors is None else factors
    columns = {key: column * theory for key, column in raw.items()}
    band = style.floats(
        [columns.get(f"expected_{bands}_{edge}", np.nan * theory) for edge in BAND_NAMES]
    )
    curves = _curves(selection, columns)
    curves.pop(f"expected_{bands}_median", None)  # it comes with the bands

    shown = np.concatenate([band.ravel(), *(columns[key] for key in curves if key != "lower")])
    shown = shown[np.isfinite(shown) & (shown > 0)]
    shown = shown if shown.size else np.ones(1)
    typical = np.fmax(band[2], columns["cls"])
    typical = typical[np.isfinite(typical) & (typical > 0)]
    wide = factors is not None or (typical.size and typical.max() > _LOG_RATIO * typical.min())
    yscale = yscale or ("log" if wide else "linear")
    if factors is not None and yscale == "log":
        shown = np.append(shown, factors[np.isfinite(factors)])
    span = (shown.min() / 2, shown.max() * 1.2) if yscale == "log" else (0.0, shown.max() * 1.05)
    ax.set_xscale(xscale)
    ax.set_yscale(yscale)

    # On a logarithmic axis 0 runs off the plot. Along the frame it would be read as a value.
    reach = (span[0] / 1e3, span[1])
    entries: Entries = []
    for key, (look, label) in curves.items():
        # Cut off at the top, an unbounded limit would be read as a value.
        y = np.clip(np.where(np.isinf(columns[key]), np.nan, columns[key]), *reach)
        entries.append((draw_curve(ax, row, y, look), label))
        style.draw_errors(ax, row.x, y, columns.get(f"{key}_error"), style.line(look)["color"])
    if not np.isnan(band).all():
        name = style.CLS if bands == "cls" else "unconstrained"
        entries += style.draw_bands(ax, *_band_steps(row, np.clip(band, *reach)), name)
    if (theory <= span[1]).any() and (theory >= span[0]).any():
        # Beyond the span it would run through the legend.
        guide = draw_curve(ax, row, np.where(theory <= span[1], theory, np.nan), "guide")
        entries.append((guide, "μ = 1" if factors is None else "Theory (μ = 1)"))
    failed = np.array([point.result is None for point in selection.points])
    unbounded = np.isinf([columns[key] for key in curves]).any(axis=0)
    for which, height, shape, label in (
        (raw["empty"] == 1, span[0], "v", "Empty interval"),
        (np.isinf(band).any(axis=0) & ~unbounded, span[1], "^", "Band is unbounded"),
        (unbounded, span[1], "*", "A limit is unbounded"),
        (failed, span[0], "X", "No result"),
        (np.isnan(theory) & ~failed, span[0], "P", "No cross section"),
    ):
        if which.any():
            entries.append((flag(ax, row.x[which], height, shape), label))
    frame_x(ax, row)
    unit = selection.grid.cross_section_unit
    what = "μ" if factors is None else "σ" + (f" [{style.literal(unit)}]" if unit else "")
    labels = (
        style.literal(row.label),
        f"{'Interval' if selection.two_sided else 'Limit'} on {what}",
    )
    return finish(ax, entries, selection.caption(), labels, span)


def _curves(selection: Selection, columns: dict[str, Floats]) -> dict[str, tuple[str, str]]:
    """For each column to draw, its look and its label."""
    curves = {
        "pcl": ("pcl", "PCL upper edge" if selection.two_sided else "PCL"),
        "unconstrained": ("unconstrained", "Unconstrained"),
        "lower": ("lower", "Lower edge"),
        "cls": ("cls", style.cls_name(selection.grid.settings)),
    }
    if is_blind(selection.grid.settings):
        curves = {
            "mu_min": ("pcl", style.MU_MIN),
            "expected_unconstrained_median": ("unconstrained", "Expected unconstrained"),
            "expected_cls_median": ("cls", f"Expected {style.CLS}"),
        }
    return {k: c for k, c in curves.items() if k in columns and not np.isnan(columns[k]).all()}


def draw_curve(ax: Axes, row: Row, y: Floats, look: str) -> object:
    options = style.line(look)
    shape, points = {"pcl": ("D", 7), "cls": ("s", 4), "lower": (">", 5)}.get(look, ("o", 4))
    if look == "guide":
        shape, points = "_", 9
    head = style.marker(shape, options["color"], points, filled=shape != "o")
    known = np.pad(~np.isnan(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    if row.ticks:
        options |= {**head, "linestyle": "none"}
    elif alone.any():  # a line of one point would not show
        options |= {**head, "markevery": list(alone)}
    return ax.plot(row.x, y, zorder=3, **options)[0]


def flag(ax: Axes, x: Floats, height: float, shape: str) -> object:
    """Markers just inside the span, clear of the tick labels and the legend."""
    inches = 0.05 * style.size() * (-1 if shape in "^*" else 1)
    shifted = ax.transData + ScaledTranslation(0, inches, ax.figure.dpi_scale_trans)
    look = style.dots(shape, "black", 6, filled=False)
    return ax.plot(x, np.full(x.size, height), transform=shifted, **look)[0]


def _band_steps(row: Row, band: Floats) -> tuple[Floats, Floats]:
    """On an axis of names each point gets a box of its own."""
    if not row.ticks:
        return row.x, band
    x = (row.x[:, None] + [-0.4, 0.4, 0.5]).ravel()
    return x, (band[:, :, None] * [1, 1, np.nan]).reshape(len(band), -1)


def frame_x(ax: Axes, row: Row) -> None:
    if not row.ticks:
        scale = ax.xaxis.get_transform()
        ends = scale.transform(row.x[[0, -1]])
        if any(point.result is None for point in row.selection.points):
            ends += np.ptp(ends) * np.array([-0.02, 0.02])  # a lone marker may be at an end
        ax.set_xlim(*scale.inverted().transform(ends))
        return
    step = -(-len(row.ticks) // _MOST_NAMES)
    names = [style.literal(name) for name in row.ticks[::step]]
    ax.set_xlim(-0.6, row.x[-1] + 0.6)
    ax.set_xticks(row.x[::step], names, rotation=90 if len(names) > 1 else 0, fontsize="x-small")
    ax.set_xticks([], minor=True)
    without_tex(*ax.get_xticklabels())
