"""What a ROOT file holds for other tools: Combine's tree `limit`, and TGraphs."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import uproot
from scipy import special

from pclimits._output.files.contour_file import Contours
from pclimits._results.axes import heading, line_of, with_unit
from pclimits._results.base import BAND_SIGMAS, Result
from pclimits._results.curves import CURVES, METHODS, curve_limits
from pclimits._results.grid import GridPoint, GridResult
from pclimits._results.limit import Band, LimitResult
from pclimits._results.reach import reported_points
from pclimits._settings import is_blind

_PREFIX = "higgsCombine"
_QUANTILES = (0.025, 0.16, 0.5, 0.84, 0.975)
_OBSERVED = -1.0
_DEFAULT_MASS = 120.0  # Combine's
_MASS_LABELS = ("mh", "mass", "m")
# Scripts bind branches by address, so the types matter.
_BRANCHES = {
    "limit": "f8", "limitErr": "f8", "mh": "f8", "syst": "i4", "iToy": "i4", "iSeed": "i4",
    "iChannel": "i4", "t_cpu": "f4", "t_real": "f4", "quantileExpected": "f4", "point": "i4",
}  # fmt: skip

_AUTOMATIC_RANGE = -1111  # ROOT's own marker


def limit_tree(result: Result, name: str) -> dict[str, Any]:
    """The branches, for a file named as Combine names its own. Otherwise there are none."""
    if not name.startswith(_PREFIX):
        return {}
    if isinstance(result, LimitResult):
        found = [(_mass(result, None, name), 0, result)]
    elif isinstance(result, GridResult):
        found = [
            (_mass(point.result, _coordinate(point, result.labels), name), index, point.result)
            for index, point in enumerate(result.points)
            if point.result and point.best
        ]
    else:
        return {}
    rows = [
        {**entry, "mh": mass, "point": index}
        for mass, index, limits in sorted(found, key=lambda item: item[:2])
        for entry in _entries(limits)
    ]
    return {key: np.array([r.get(key, 0) for r in rows], kind) for key, kind in _BRANCHES.items()}


def _entries(result: LimitResult) -> list[dict[str, float]]:
    """Scripts count on the order: the five quantiles, and then the observed limit."""
    cls, settings = result.cls, result.settings
    limits = _at_quantiles(cls.expected, settings.cl) if cls.expected else [np.nan] * 5
    errors = _at_quantiles(cls.expected_error, settings.cl) if cls.expected_error else [0.0] * 5
    entries = list(zip(_QUANTILES, limits, errors, strict=True))
    if not is_blind(settings):
        observed = np.nan if cls.limit is None else cls.limit
        entries.append((_OBSERVED, observed, cls.limit_error or 0.0))
    shared = {
        "syst": 1,
        "iToy": 0 if settings.inject is None else -1,  # as for Combine's Asimov data
        "iSeed": settings.seed % 2**31,
    }
    return [{"quantileExpected": q, "limit": y, "limitErr": e, **shared} for q, y, e in entries]


def _at_quantiles(band: Band, cl: float) -> list[float]:
    """Our edges are at whole sigmas, at most 0.04 sigma from Combine's.

    An expected CLs limit is nearly linear in the sqrt(q_A) at which it lies.
    """

    def sqrt_qa(quantiles: Any) -> Any:
        return special.ndtri(quantiles) - special.ndtri((1 - cl) * quantiles)

    ours, wanted = sqrt_qa(special.ndtr(BAND_SIGMAS)), sqrt_qa(np.array(_QUANTILES))
    return [float(y) for y in np.interp(wanted, ours, np.array(band, dtype=float))]


def _coordinate(point: GridPoint, labels: tuple[str, ...]) -> float | None:
    by_label = dict(zip(map(str.casefold, labels), point.values, strict=False))
    candidates = [by_label[label] for label in _MASS_LABELS if label in by_label]
    numbers = (v for v in (*candidates, *point.values) if isinstance(v, int | float))
    return next(map(float, numbers), None)


def _mass(result: LimitResult, coordinate: float | None, name: str) -> float:
    for edit in result.provenance.edits or ():
        if edit.startswith("--mass "):
            return float(edit.split()[1])
    if coordinate is not None:
        return coordinate
    named = re.search(r"\.mH([0-9]+(?:\.[0-9]+)?)\.", name)
    return float(named[1]) if named else _DEFAULT_MASS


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
    """Write TGraphs of the limits of points on a line, each in its best region."""
    if not (line := line_of(reported_points(grid))):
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
