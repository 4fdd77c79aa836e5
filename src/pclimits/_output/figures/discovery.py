"""The local p-value of the background alone, along one coordinate of a grid."""

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from pclimits._errors import InputError
from pclimits._output.figures import style
from pclimits._output.figures.frame import Drawing
from pclimits._output.figures.row import Row, draw_curve, flag, frame_x
from pclimits._output.figures.selection import Selection
from pclimits._output.figures.style import Entries, Scale
from pclimits._results.stand_in import data_label, data_phrases

_MOST_SIGMAS = 8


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
