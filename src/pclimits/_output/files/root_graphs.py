"""TGraphs: of a grid's limits along its coordinate, and of its exclusion contours."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import uproot

from pclimits._output.files.contour_file import Contours
from pclimits._results.axes import heading, line_of, with_unit
from pclimits._results.curves import CURVES, METHODS, curve_limits
from pclimits._results.grid import GridResult
from pclimits._results.reach import judged_points

_AUTOMATIC_RANGE = -1111  # ROOT's own marker


def write_graph(file: Any, key: str, x: Any, values: Any, labels: tuple[str, str]) -> None:
    """Points without a finite value are left out."""
    y = np.array(values, dtype=float)
    known = np.isfinite(y)
    if known.any():
        file[key] = uproot.as_TGraph(
            {"x": np.array(x, dtype=float)[known], "y": y[known]},
            title=key.rpartition("/")[2],
            xAxisLabel=labels[0],
            yAxisLabel=labels[1],
            minY=_AUTOMATIC_RANGE,
            maxY=_AUTOMATIC_RANGE,
        )


def write_limit_graphs(file: Any, grid: GridResult) -> None:
    """For points on a line, each in its best region."""
    if not (line := line_of(judged_points(grid))):
        return
    axis, placed = line
    x, points = [place for place, _ in placed], [point for _, point in placed]
    rows, x_label = (
        [curve_limits(point) for point in points],
        _title(heading(grid, grid.labels[axis])),
    )
    limits = {curve: np.array([row[curve] for row in rows], dtype=float) for curve in CURVES}
    _write_curves(file, "graphs", x, limits, (x_label, "limit on #mu"))

    theory = np.array([point.cross_section for point in points], dtype=float)
    errors = [point.cross_section_uncertainty or (None, None) for point in points]
    down, up = np.array(errors, dtype=float).T
    scaled = {curve: y * theory for curve, y in limits.items() if "theory" not in curve}
    scaled |= {"theory": theory, "theory_minus1": theory - down, "theory_plus1": theory + up}
    y_label = with_unit("#sigma", _title(grid.cross_section_unit or ""))
    _write_curves(file, "cross_section_graphs", x, scaled, (x_label, y_label))


def _write_curves(
    file: Any, folder: str, x: Sequence[float], curves: dict[str, Any], labels: tuple[str, str]
) -> None:
    for curve, y in curves.items():
        write_graph(file, f"{folder}/{curve}", x, y, labels)
    # uproot cannot write a graph with errors, so a band is an outline, to be drawn with "F".
    for name, sigmas in (*((f"expected_{m}", n) for m in METHODS for n in (1, 2)), ("theory", 1)):
        if name + "_minus1" in curves:
            low, high = curves[f"{name}_minus{sigmas}"], curves[f"{name}_plus{sigmas}"]
            whole = np.where(np.isfinite(low + high), 1, np.nan)
            outline = np.concatenate([low * whole, (high * whole)[::-1]])
            write_graph(file, f"{folder}/{name}_band{sigmas}", [*x, *x[::-1]], outline, labels)


def write_contours(file: Any, contours: Sequence[Contours]) -> None:
    for index, found in enumerate(contours):
        folder = "contours" if len(contours) == 1 else f"contours/slice_{index}"
        x_unit, y_unit = found.units or ("", "")
        labels = _title(with_unit(found.x, x_unit)), _title(with_unit(found.y, y_unit))
        about = [f"x: {found.x}", f"y: {found.y}", found.region, *found.where]
        file[f"{folder}/about"] = ", ".join(filter(None, [*about, "smooth" * found.smooth]))
        for curve, lines in found.lines.items():
            for number, line in enumerate(lines):
                write_graph(file, f"{folder}/{curve}_{number}", line[:, 0], line[:, 1], labels)


def _title(name: str) -> str:
    """A semicolon would end the title, and ROOT would take the others for TLatex."""
    return re.sub(r"[;#\\{}]|[^ -~]", " ", name)
