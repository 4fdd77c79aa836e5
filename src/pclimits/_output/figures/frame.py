"""Axis labels, ranges, and a legend in room made for it above the data.

By default the legend stays inside the axes, so no layout can clip it, and the space above the
frame is left free for an experiment's label.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.ticker import FixedLocator, LogFormatterSciNotation

from pclimits._errors import InputError
from pclimits._output.figures.mathtext import literal, typeset, without_tex
from pclimits._output.figures.plot_labels import PlotLabels, label_experiment
from pclimits._output.figures.style import Entries
from pclimits._output.plot_options import Place

_MOST_HEIGHT = 0.36
_MOST_WIDTH = 0.94
_CORNER = (0.55, 0.55)
_GAP = 0.03
_CAPTION_COLUMNS = 64
_SMALLEST_FONT = 4.0
_PLAIN = (5e-3, 5e3)


class _PlainLog(LogFormatterSciNotation):
    """Labels the usual ticks, but as 20 and not as 2 x 10^1."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


@dataclass(frozen=True)
class Drawing:
    """What has been drawn on some axes, and still needs its frame.

    `phrases` head the legend. `span` is the vertical range of the data, and ticks stop at
    `ticks_up_to`, such as p = 1. `below` is a panel that carries the horizontal labels.
    """

    entries: Entries
    phrases: Sequence[str]
    labels: tuple[str, str]
    span: tuple[float, float]
    ticks_up_to: float | None = None
    below: Axes | None = None


def finish(ax: Axes, drawing: Drawing, labels: PlotLabels, names: Sequence[str] = ()) -> Axes:
    """Give a drawn plot its labels, ranges and legend.

    `names` are those of the region and the slice, for which a title stands in.
    """
    without_tex(ax.set_xlabel(drawing.labels[0]), ax.set_ylabel(drawing.labels[1]))
    if (xlabel := labels.get("xlabel")) is not None:
        without_tex((drawing.below or ax).set_xlabel(typeset(xlabel)))
    if (ylabel := labels.get("ylabel")) is not None:
        without_tex(ax.set_ylabel(typeset(ylabel)))
    span = _set_ranges(ax, drawing, labels)
    for axis, ends in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, span)):
        if axis.get_scale() == "log" and _PLAIN[0] <= ends[0] and ends[1] <= _PLAIN[1]:
            axis.set_major_formatter(_PlainLog())
            axis.set_minor_formatter(_PlainLog())
    if mpl.rcParams["xtick.direction"] == "in":  # or the two labels at the corner would touch
        ax.tick_params(
            axis="x", pad=max(mpl.rcParams["xtick.major.pad"], 0.55 * _points("ytick.labelsize"))
        )
    if drawing.ticks_up_to is not None:
        _fix_ticks(ax, span[0], min(drawing.ticks_up_to, span[1]))
    _lay_out(ax)
    _fit_labels(ax)
    if label_experiment(ax, labels):
        _lay_out(ax)

    place, title = labels.get("legend") or "top", labels.get("title")
    for handle, label in drawing.entries:
        handle.set_label(label)  # so that a later ax.legend() finds it
    if not drawing.entries and title:
        without_tex(ax.set_title(typeset(title)))
    if not drawing.entries or place == "none":
        return ax
    replaced = set(map(literal, names)) if title else set()
    columns = _CAPTION_COLUMNS if place == "top" else _CAPTION_COLUMNS // 2
    heading = _wrapped([phrase for phrase in drawing.phrases if phrase not in replaced], columns)
    heading = f"{typeset(title)}\n{heading}".strip() if title else heading
    legend = _fitted_legend(ax, drawing.entries, heading, place)
    if place == "top" and "ylim" not in labels:
        _make_room(ax, legend, span)
    return ax


def _set_ranges(ax: Axes, drawing: Drawing, labels: PlotLabels) -> tuple[float, float]:
    xlim, ylim = labels.get("xlim"), labels.get("ylim")
    for name, ends, scale in (("xlim", xlim, ax.get_xscale()), ("ylim", ylim, ax.get_yscale())):
        if ends and scale == "log" and ends[0] <= 0:
            raise InputError(
                f"{name} begins at {ends[0]:g} on a logarithmic axis. Begin above 0, or choose a "
                f"linear {name[0]}scale."
            )
    if xlim:
        ax.set_xlim(xlim)
    ax.set_ylim(ylim or drawing.span)
    if xlim or ylim:
        for line in ax.lines:  # markers may otherwise sit on the frame, and so beyond it
            line.set_clip_on(True)
    return ylim or drawing.span


def _make_room(ax: Axes, legend: Legend, span: tuple[float, float]) -> None:
    free = ax.transAxes.inverted().transform(legend.get_window_extent().p0)[1] - _GAP
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(span))
    top = scale.inverted().transform(np.array([low + (high - low) / max(free, 0.3)]))
    ax.set_ylim(span[0], float(top[0]))


def _points(setting: Literal["ytick.labelsize", "legend.fontsize"]) -> float:
    return FontProperties(size=mpl.rcParams[setting]).get_size_in_points()


def _fix_ticks(ax: Axes, low: float, high: float) -> None:
    def within(ticks: Sequence[float]) -> FixedLocator:
        slack = 1e-9 * abs(high)
        return FixedLocator([tick for tick in ticks if low - slack <= tick <= high + slack])

    major, minor = list(ax.yaxis.get_majorticklocs()), list(ax.yaxis.get_minorticklocs())
    ax.yaxis.set_major_locator(within(major))
    ax.yaxis.set_minor_locator(within(minor))


def _lay_out(ax: Axes) -> None:
    """Give the axes the size that they will be drawn at."""
    figure = ax.figure.figure
    if isinstance(figure, Figure) and (engine := figure.get_layout_engine()):
        engine.execute(figure)


def _fit_labels(ax: Axes) -> None:
    """No layout makes room for a label that is longer than its axis."""
    frame = ax.get_window_extent()
    for side, label in enumerate((ax.xaxis.label, ax.yaxis.label)):
        excess = label.get_window_extent().size[side] / frame.size[side]
        if excess > 1:
            label.set_fontsize(_MOST_WIDTH * label.get_fontproperties().get_size() / excess)


def _wrapped(phrases: Sequence[str], columns: int) -> str:
    lines: list[str] = []
    for phrase in phrases:
        if lines and len(lines[-1]) + len(phrase) < columns:
            lines[-1] += f", {phrase}"
        else:
            lines.append(phrase)
    return ",\n".join(lines)


def _fitted_legend(ax: Axes, entries: Entries, title: str, place: Place) -> Legend:
    points = _points("legend.fontsize")
    frame = ax.get_window_extent()
    where: dict[str, Any] = {"loc": place.replace("-", " ")}
    width, height = _CORNER
    if place == "top":
        where, width, height = {"loc": "upper center", "ncols": 2}, _MOST_WIDTH, _MOST_HEIGHT
    elif place == "outside":
        where, width, height = {"loc": "upper left", "bbox_to_anchor": (1, 1)}, 0.42, 0.95
    while True:
        legend = ax.legend(
            [handle for handle, _ in entries],
            [label for _, label in entries],
            title=title,
            alignment="left",
            frameon=False,
            fontsize=points,
            title_fontsize=points,
            handlelength=2.8,
            borderpad=0.3,
            borderaxespad=1.0 if mpl.rcParams["xtick.direction"] == "in" else 0.6,
            labelspacing=0.25,
            columnspacing=1.2,
            **where,
        )
        legend.set_in_layout(place == "outside")
        legend.set_zorder(10)
        without_tex(legend.get_title(), *legend.get_texts())
        box = legend.get_window_extent()
        excess = max(box.width / frame.width / width, box.height / frame.height / height)
        if excess <= 1 or points <= _SMALLEST_FONT:
            return legend
        points = max(0.98 * points / excess, _SMALLEST_FONT)
