"""The tables of a grid. Every point is listed."""

from collections.abc import Sequence
from typing import Any

from pclimits._output.figures.panels import default_planes
from pclimits._output.figures.plane import Plane, reach
from pclimits._output.figures.selection import as_flags, has_best
from pclimits._output.report import markup
from pclimits._results.axes import heading
from pclimits._results.columns import has_cross_sections, limit_columns
from pclimits._results.curves import curve_title
from pclimits._results.grid import GridPoint, GridResult
from pclimits._results.phrases import data_label
from pclimits._results.reach import QUOTED, coordinate, range_table
from pclimits._results.view import MISSING, Table, number

_LIMITS = {
    "lower": "Lower edge",
    "unconstrained": "Unconstrained",
    "mu_min": "mu_min",
    "pcl": "PCL",
    "constrained": "Constraint applied",
    "cls": "CLs",
    "expected_unconstrained_median": "Median unconstrained",
    "expected_cls_median": "Median CLs",
    "mu_hat": "Best fit",
}
# These have no unit, so the tables in cross sections leave them out.
_TESTS = {
    "clb": "CLb",
    "significance": "Local significance",
    "nominal_cls": "CLs at mu = 1",
    "excluded_pcl": "PCL excludes mu = 1",
}
_CHECKS = {"calculator": "Calculator", "check_passed": "Formulae passed the check"}
_PRINTED = {
    "lower": "Lower edge",
    "unconstrained": "Unconstr.",
    "mu_min": "mu_min",
    "pcl": "PCL",
    "cls": "CLs",
    "expected_cls_median": "Exp. CLs",
    "calculator": "Calculator",
}


def tables(grid: GridResult) -> list[str]:
    return [
        markup.folded(f"{title} ({len(table.rows)})", markup.table(table), shown=not index)
        for index, (title, table) in enumerate(titled(grid))
    ]


def ranges(grid: GridResult) -> list[str]:
    """Where mu = 1 is excluded: between the points, and as far as the contours reach."""
    found = [spans] if (spans := range_table(grid)) else []
    found += filter(None, map(_reach, default_planes(grid) if len(grid.labels) > 1 else ()))
    return [markup.table(table) + markup.element("p", note, "method") for table, note in found]


def _reach(plane: Plane) -> tuple[Table, str] | None:
    grid = plane.selection.grid
    rows: list[tuple[str, ...]] = [
        (
            curve_title(curve, data_label(grid.settings)),
            *(f"{coordinate(value)}{'' if crossing else '*'}" for value, crossing in ends),
        )
        for curve in QUOTED
        if curve in plane.limits and (ends := reach(plane, curve))
    ]
    note = "The furthest reach of the interpolated contours"
    note += f", for {', '.join(plane.selection.names)}." if plane.selection.names else "."
    if any(cell.endswith("*") for row in rows for cell in row):
        note += " At *, the exclusion meets the end of the grid or a gap, and may go on."
    header = ("Excluded up to", *(heading(grid, label) for label in plane.labels))
    return (Table(header, rows, "<>>"), note) if rows else None


def titled(grid: GridResult, *, brief: bool = False) -> list[tuple[str, Table]]:
    """The tables of a grid, with their titles.

    `brief` keeps what a printed page can hold: the limits, in the best region if any.
    """
    regions = list(dict.fromkeys(point.region for point in grid.points))
    groups = [
        (f"in {region}" if region else "", [p for p in grid.points if p.region == region])
        for region in regions
    ]
    if len(regions) > 1 and has_best(grid):
        groups = [("in the best expected region", list(grid.best)), *([] if brief else groups)]
    quantities = {False: "mu"}
    if has_cross_sections(grid):
        quantities[True] = f"the cross section [{grid.cross_section_unit}]"
    return [
        (f"Limits on {quantity} {place}".strip(), _table(grid, points, scaled=scaled, brief=brief))
        for scaled, quantity in quantities.items()
        for place, points in groups
    ]


def _table(grid: GridResult, points: Sequence[GridPoint], *, scaled: bool, brief: bool) -> Table:
    rows = [limit_columns(point.result) for point in points]
    columns: list[tuple[str, str, list[str]]] = [("Signal", "<", [p.name for p in points])]
    if len({point.region for point in points}) > 1:
        columns.append(("Region", "<", [point.region or MISSING for point in points]))
    for index, label in enumerate(grid.labels):
        cells = [as_flags(p.values[index]) if index < len(p.values) else MISSING for p in points]
        columns.append((heading(grid, label), ">", cells))
    factors = [point.cross_section if scaled else 1.0 for point in points]
    if scaled:
        columns.append(("At mu = 1", ">", [number(factor) for factor in factors]))
    wanted = _PRINTED if brief else _LIMITS | ({} if scaled else _TESTS) | _CHECKS
    for key, title in wanted.items():
        if any(key in row and (key in _LIMITS or row[key] is not None) for row in rows):
            cells = [_cell(row, key, factor) for row, factor in zip(rows, factors, strict=True)]
            columns.append((title, ">", cells))
    header, sides, body = zip(*columns, strict=True)
    return Table(header, list(zip(*body, strict=True)), "".join(sides))


def _cell(row: dict[str, Any], key: str, factor: float | None) -> str:
    value, error = row.get(key), row.get(f"{key}_error")
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    if value is None or factor is None:
        return MISSING
    if key == "unconstrained" and row["empty"]:
        return "empty"
    return number(value * factor, error * factor if error else None)


def problems(grid: GridResult) -> list[str]:
    """The failures, and every point's own warnings."""
    failed = [(p.name, p.region or MISSING, p.error or "") for p in grid.points if not p.result]
    warned = [
        (point.name, point.region or MISSING, str(notice))
        for point in grid.points
        if point.result
        for notice in point.result.warnings
    ]
    return [
        markup.folded(
            f"{title} ({len(rows)})",
            markup.table(Table(("Signal", "Region", last), list(rows), "<<<")),
            shown=rows is failed,
        )
        for title, last, rows in (
            ("Points without a result", "Reason", failed),
            ("The warnings of each point", "Warning", warned),
        )
        if rows
    ]
