"""Axis labels, and a legend in room made for it above the data.

The legend stays inside the axes, so no layout can clip it, and the title is left free for an
experiment's label.
"""

from collections.abc import Sequence
from typing import Literal

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

from pclimits._output.figures.style import Entries

_MOST_HEIGHT = 0.36
_MOST_WIDTH = 0.94
_GAP = 0.03
_CAPTION_COLUMNS = 64
_SMALLEST_FONT = 4.0


def without_tex(*texts: Text) -> None:
    """TeX would run a name from a file as a program."""
    for text in texts:
        text.set_usetex(False)
        text.set_parse_math(True)


def finish(
    ax: Axes,
    entries: Entries,
    phrases: Sequence[str],
    labels: tuple[str, str],
    span: tuple[float, float],
    *,
    ticks_up_to: float | None = None,
) -> Axes:
    """`span` is the vertical range of the data; ticks stop at `ticks_up_to`, such as p = 1."""
    without_tex(ax.set_xlabel(labels[0]), ax.set_ylabel(labels[1]))
    ax.set_ylim(span)
    if mpl.rcParams["xtick.direction"] == "in":  # or the two labels at the corner would touch
        ax.tick_params(
            axis="x", pad=max(mpl.rcParams["xtick.major.pad"], 0.55 * _points("ytick.labelsize"))
        )
    if ticks_up_to is not None:
        _fix_ticks(ax, span[0], ticks_up_to)
    _lay_out(ax)
    _fit_labels(ax)
    legend = _fitted_legend(ax, entries, _wrapped(phrases))
    free = ax.transAxes.inverted().transform(legend.get_window_extent().p0)[1] - _GAP
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(span))
    top = scale.inverted().transform(np.array([low + (high - low) / max(free, 0.3)]))
    ax.set_ylim(span[0], float(top[0]))
    return ax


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


def _wrapped(phrases: Sequence[str]) -> str:
    lines: list[str] = []
    for phrase in phrases:
        if lines and len(lines[-1]) + len(phrase) < _CAPTION_COLUMNS:
            lines[-1] += f", {phrase}"
        else:
            lines.append(phrase)
    return ",\n".join(lines)


def _fitted_legend(ax: Axes, entries: Entries, title: str) -> Legend:
    points = _points("legend.fontsize")
    frame = ax.get_window_extent()
    for handle, label in entries:
        handle.set_label(label)  # so that a later ax.legend() finds it
    while True:
        legend = ax.legend(
            [handle for handle, _ in entries],
            [label for _, label in entries],
            title=title,
            loc="upper center",
            ncols=2,
            alignment="left",
            frameon=False,
            fontsize=points,
            title_fontsize=points,
            handlelength=2.8,
            borderpad=0.3,
            borderaxespad=0.6,
            labelspacing=0.25,
            columnspacing=1.2,
        )
        legend.set_in_layout(False)
        without_tex(legend.get_title(), *legend.get_texts())
        box = legend.get_window_extent()
        excess = max(
            box.width / frame.width / _MOST_WIDTH, box.height / frame.height / _MOST_HEIGHT
        )
        if excess <= 1 or points <= _SMALLEST_FONT:
            return legend
        points = max(0.98 * points / excess, _SMALLEST_FONT)
