"""The tables of a grid. Every point is listed."""

from collections.abc import Sequence
from typing import Any

from pclimits._output.figures.conditions import spelt
from pclimits._output.figures.selection import has_best
from pclimits._output.report import markup
from pclimits._results.columns import has_cross_sections, limit_columns
from pclimits._results.grid import GridPoint, GridResult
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


def tables(grid: GridResult) -> list[str]:
    regions = list(dict.fromkeys(point.region for point in grid.points))
    groups = [
        (f"in {region}" if region else "", [p for p in grid.points if p.region == region])
        for region in regions
    ]
    if len(regions) > 1 and has_best(grid):
        groups.insert(0, ("in the best expected region", list(grid.best)))
    quantities = {False: "mu"}
    if has_cross_sections(grid):
        quantities[True] = f"the cross section [{grid.cross_section_unit}]"
    parts: list[str] = []
    for scaled, quantity in quantities.items():
        for place, points in groups:
            body = markup.table(_table(grid, points, scaled=scaled))
            title = f"Limits on {quantity} {place}".strip()
            parts.append(markup.folded(f"{title} ({len(points)})", body, shown=not parts))
    return parts


def _table(grid: GridResult, points: Sequence[GridPoint], *, scaled: bool) -> Table:
    rows = [limit_columns(point.result) for point in points]
    columns: list[tuple[str, str, list[str]]] = [("Signal", "<", [p.name for p in points])]
    if len({point.region for point in points}) > 1:
        columns.append(("Region", "<", [point.region or MISSING for point in points]))
    for index, label in enumerate(grid.labels):
        cells = [spelt(p.values[index]) if index < len(p.values) else MISSING for p in points]
        columns.append((label, ">", cells))
    factors = [point.cross_section if scaled else 1.0 for point in points]
    if scaled:
        columns.append(("At mu = 1", ">", [number(factor) for factor in factors]))
    for key, heading in (_LIMITS if scaled else _LIMITS | _TESTS).items():
        if any(key in row and (key in _LIMITS or row[key] is not None) for row in rows):
            cells = [_cell(row, key, factor) for row, factor in zip(rows, factors, strict=True)]
            columns.append((heading, ">", cells))
    header, sides, body = zip(*columns, strict=True)
    return Table(header, list(zip(*body, strict=True)), "".join(sides))


def _cell(row: dict[str, Any], key: str, factor: float | None) -> str:
    value, error = row.get(key), row.get(f"{key}_error")
    if isinstance(value, bool):
        return "yes" if value else "no"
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
            markup.table(Table(("Signal", "Region", heading), list(rows), "<<<")),
            shown=rows is failed,
        )
        for title, heading, rows in (
            ("Points without a result", "Reason", failed),
            ("The warnings of each point", "Warning", warned),
        )
        if rows
    ]
