"""Limits as flat columns, under the names of the CSV table."""

from typing import TYPE_CHECKING, Any

from pclimits._results.base import BAND_NAMES
from pclimits._results.evidence import evidence_columns
from pclimits._results.limit import IntervalResult, LimitResult

if TYPE_CHECKING:
    from pclimits._results.grid import GridResult

_LIMIT_COLUMNS = ("unconstrained", "mu_min", "pcl", "cls", "lower")


def limit_columns(result: LimitResult | None) -> dict[str, Any]:
    """One result as flat columns. Errors and `lower` appear only if it has them."""
    pcl, cls = (result.pcl, result.cls) if result else (None, None)
    columns: dict[str, Any] = {}

    def add(name: str, owner: object, field: str) -> None:
        columns[name] = getattr(owner, field, None)
        if (error := getattr(owner, f"{field}_error", None)) is not None:
            columns[f"{name}_error"] = error

    if isinstance(result, IntervalResult):
        add("lower", pcl, "lower")
    add("unconstrained", pcl, "unconstrained")
    add("mu_min", pcl, "mu_min")
    add("pcl", pcl, "limit")
    add("constrained", pcl, "constrained")
    add("empty", pcl, "empty")
    add("cls", cls, "limit")
    add("mu_hat", result, "mu_hat")
    for name, owner, field in (
        ("unconstrained", pcl, "expected_unconstrained"),
        ("cls", cls, "expected"),
    ):
        band, errors = getattr(owner, field, None), getattr(owner, f"{field}_error", None)
        for index, edge in enumerate(BAND_NAMES):
            columns[f"expected_{name}_{edge}"] = band[index] if band else None
            if errors:
                columns[f"expected_{name}_{edge}_error"] = errors[index]
    columns |= evidence_columns(result)
    if result and (result.check or result.provenance.calculator):
        columns["calculator"] = result._used.calculator
    if result and result.check:
        columns["check_passed"] = result.check.passed
    columns["warnings"] = " ".join(notice.code for notice in result.warnings) if result else ""
    return columns


def has_cross_sections(grid: "GridResult") -> bool:
    return any(point.cross_section is not None for point in grid.points)


def table_rows(grid: "GridResult") -> list[dict[str, Any]]:
    """One flat row a point, all with the same keys; None where there is no value."""
    limits = [limit_columns(point.result) for point in grid.points]
    keys = list(dict.fromkeys(key for row in sorted(limits, key=len, reverse=True) for key in row))
    scaled = [key for key in keys if key.startswith((*_LIMIT_COLUMNS, "expected_"))]
    with_cross_sections = has_cross_sections(grid)
    with_uncertainties = any(point.cross_section_uncertainty for point in grid.points)
    taken = {"name", "region", "best", "error", "cross_section", *keys}
    labels = [f"{label}_value" if label in taken else label for label in grid.labels]
    rows = []
    for point, columns in zip(grid.points, limits, strict=True):
        row: dict[str, Any] = {"name": point.name, "region": point.region}
        for index, label in enumerate(labels):
            row[label] = point.values[index] if index < len(point.values) else None
        row["best"] = point.best
        row |= {key: columns.get(key) for key in keys}
        if with_cross_sections:
            row["cross_section"] = point.cross_section
            if with_uncertainties:
                down, up = point.cross_section_uncertainty or (None, None)
                row["cross_section_uncertainty_down"] = down
                row["cross_section_uncertainty_up"] = up
            for key in scaled:
                known = row[key] is not None and point.cross_section is not None
                row[f"cross_section_{key}"] = row[key] * point.cross_section if known else None
        rows.append({**row, "error": point.error})
    return rows
