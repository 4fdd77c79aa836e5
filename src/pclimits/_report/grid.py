"""The verdict and the tables of a grid. Every point is listed."""

from collections.abc import Sequence
from typing import Any

from pclimits._figures.conditions import spelt
from pclimits._figures.selection import has_best, regions_of
from pclimits._report import markup
from pclimits._results.grid import GridPoint, GridResult, limit_columns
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
}


def verdict(grid: GridResult) -> list[str]:
    """The first sentence is the headline."""
    done = sum(point.result is not None for point in grid.points)
    sentences = [f"{done} of {len(grid.points)} points have a result."]
    if grid.shard and grid.shard[1] > 1:
        sentences.append(f"This is only shard {grid.shard[0]} of {grid.shard[1]} of the grid.")
    if grid.settings.calculator == "chi2":
        return ["These CLs limits are a diagnostic, with no PCL. Do not publish them.", *sentences]
    rows = [limit_columns(point.result) for point in grid.best]
    if len(regions_of(grid)) > 1:
        sentences.append("Each signal is judged in the region with the best expected CLs limit.")

    def excluded(key: str) -> int:
        return sum(row[key] is not None and row[key] < 1 for row in rows)

    if grid.settings.expected == "apriori":
        headline = (
            f"Blind: at mu = 1, the median unconstrained limit excludes "
            f"{excluded('expected_unconstrained_median')} of {len(rows)} signals, and the median "
            f"CLs limit {excluded('expected_cls_median')}."
        )
        return [headline, *sentences]
    headline = (
        f"At mu = 1, PCL excludes {excluded('pcl')} of {len(rows)} signals, "
        f"and CLs {excluded('cls')}."
    )
    applied = sum(bool(row["constrained"]) for row in rows)
    sentences.append(
        f"The power constraint sets {applied} of the limits; without it, "
        f"{excluded('unconstrained')} would be excluded."
    )
    if unknown := sum(row["cls"] is None for row in rows):
        sentences.append(f"The toys were too few for a CLs limit on {unknown}.")
    if above := sum((row.get("lower") or 0) > 1 for row in rows):
        sentences.append(f"For {above} the lower edge is above 1; they are not counted here.")
    return [headline, *sentences]


def tables(grid: GridResult) -> list[str]:
    regions = list(dict.fromkeys(point.region for point in grid.points))
    groups = [
        (f"in {region}" if region else "", [p for p in grid.points if p.region == region])
        for region in regions
    ]
    if len(regions) > 1 and has_best(grid):
        groups.insert(0, ("in the best expected region", list(grid.best)))
    quantities = {False: "mu"}
    if any(point.cross_section is not None for point in grid.points):
        quantities[True] = f"the cross section [{grid.cross_section_unit}]"
    parts: list[str] = []
    for scaled, quantity in quantities.items():
        for place, points in groups:
            body = markup.table(_table(grid, points, scaled=scaled))
            parts.append(
                markup.folded(f"Limits on {quantity} {place}".strip(), body, shown=not parts)
            )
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
    for key, heading in _LIMITS.items():
        if any(key in row for row in rows):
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
