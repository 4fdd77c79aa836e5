"""Figures as files, with no display and no pyplot."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from pclimits._output.figures.panels import Panel, panels
from pclimits._results.base import Result
from pclimits._support.files import replacing

SUFFIXES = (".png", ".pdf", ".svg")

_PANEL_PIXELS = 1000
# With no date and no random names, the same result gives the same file.
_METADATA: dict[str, dict[str, Any]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None, "Creator": None},
}


def compose(parts: Sequence[Panel]) -> Figure:
    """Two panels to a row, each of the size that the style gives a figure."""
    columns = min(len(parts), 2)
    rows = -(-len(parts) // columns)
    width, height = mpl.rcParams["figure.figsize"]
    layout = ConstrainedLayoutEngine(h_pad=0.012 * width, w_pad=0.012 * width)
    figure = Figure((columns * width, rows * height), _PANEL_PIXELS / width, layout=layout)
    FigureCanvasAgg(figure)
    if len({part.kind for part in parts}) > 1:  # each needs margins of its own
        cells = figure.add_gridspec(rows, columns)
        axes = [figure.add_subfigure(cells[index]).add_subplot() for index in range(len(parts))]
    else:
        axes = [figure.add_subplot(rows, columns, index + 1) for index in range(len(parts))]
    left_out = {n.message: None for part in parts for n in part.notices if n.code == "sliced"}
    if left_out:
        figure.supxlabel(" ".join(left_out), fontsize="small")
    for part, ax in zip(parts, axes, strict=True):
        part.draw(ax)
    return figure


def render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with mpl.rc_context({"svg.hashsalt": "pclimits"}):
        figure.savefig(buffer, format=kind, dpi="figure", metadata=_METADATA[kind])
    return buffer.getvalue()


def write_figure(figure: Figure, path: Path) -> None:
    content = render(figure, path.name.rpartition(".")[2].lower())
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def save_figure(result: Result, path: Path) -> None:
    """Write the default figure of a result."""
    write_figure(compose(panels(result)), path)
