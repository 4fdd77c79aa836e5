"""The points of a grid in order along one axis, and how a curve is drawn through them."""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from pclimits._errors import InputError
from pclimits._output.figures import coordinates, style
from pclimits._output.figures.mathtext import without_tex
from pclimits._output.figures.selection import Selection, as_flags, listed
from pclimits._output.figures.style import Floats, Look, Scale

_MOST_NAMES = 25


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
        ticks = [as_flags("" if at is None else at) for at in coordinates.values(selection, axis)]
        return replace(by_name(selection), label=label, ticks=ticks)
    places = coordinates.positions(selection, [axis])[:, 0]
    order = np.argsort(places)
    points = tuple(selection.points[index] for index in order)
    return Row(replace(selection, points=points), places[order], label)


def cross_sections(selection: Selection, wanted: bool | None) -> Floats | None:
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
    factors = cross_sections(selection, cross_section)
    if factors is not None and np.isnan(factors).any():
        message = (
            f"No cross section, and so a gap, at {listed(selection.points, np.isnan(factors))}."
        )
        selection = selection.noting("no-cross-section", message)
    return replace(row, selection=selection)


def draw_curve(
    ax: Axes, row: Row, y: Floats, look: Look, shape: str = "o", *, markers: bool = False
) -> object:
    """Draw one limit along the points of a row.

    `markers` marks every simulated point. Otherwise only those are that no line would show.
    """
    points = {"D": 4.5, "_": 9}.get(shape, 4) * (1.4 if row.ticks and shape == "D" else 1)
    head = style.marker(shape, look["color"], points, filled=shape != "o")
    known = np.pad(~np.isnan(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    if row.ticks:
        look = {**look, **head, "linestyle": "none"}
    elif markers or alone.any():
        look = {**look, **head, "markevery": None if markers else list(alone)}
    return ax.plot(row.x, y, zorder=3, **look)[0]


def steps(row: Row, band: Floats) -> tuple[Floats, Floats]:
    """The rows of a band, ready to fill. On an axis of names each point gets a box of its own."""
    if not row.ticks:
        return row.x, band
    x = (row.x[:, None] + [-0.4, 0.4, 0.5]).ravel()
    return x, (band[:, :, None] * [1, 1, np.nan]).reshape(len(band), -1)


def flag(ax: Axes, x: Floats, height: float, shape: str) -> object:
    """Markers just inside the span, clear of the tick labels and the legend."""
    inches = 0.05 * style.size() * (-1 if shape in "^*" else 1)
    shifted = ax.transData + ScaledTranslation(0, inches, ax.figure.dpi_scale_trans)
    look = style.dots(shape, "black", 6, filled=False)
    return ax.plot(x, np.full(x.size, height), transform=shifted, **look)[0]


def frame_x(ax: Axes, row: Row, *others: Row) -> None:
    if not row.ticks:
        scale = ax.xaxis.get_transform()
        places = np.concatenate([each.x for each in (row, *others)])
        ends = scale.transform(np.array([places.min(), places.max()]))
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
