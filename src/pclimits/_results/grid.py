"""The result of `grid`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from pclimits._errors import Notice
from pclimits._results.base import BAND_NAMES, Provenance, Result
from pclimits._results.limit import IntervalResult, LimitResult
from pclimits._results.phrases import method
from pclimits._results.view import MISSING, Table, View, number, percent
from pclimits._settings import Settings

_MOST_ROWS = 30
_LIMIT_COLUMNS = ("unconstrained", "mu_min", "pcl", "cls", "lower")


@dataclass(frozen=True)
class GridPoint:
    """One signal in one region, with either a `result` or the `error` that prevented one.

    Attributes:
        values: Its coordinates, in the order of the grid's `labels`.
        best: Whether this region has the best expected limit for this signal.
        cross_section: The cross section at mu = 1, if one was given.
    """

    name: str
    region: str | None
    values: tuple[float | int | str, ...]
    best: bool = False
    cross_section: float | None = None
    result: LimitResult | IntervalResult | None = None
    error: str | None = None


@dataclass(frozen=True, repr=False)
class GridResult(Result):
    """Limits for every signal of a record.

    Attributes:
        labels: The names of the coordinates.
        points: One for each signal and region.
        warnings: For each code, how many points have it. The messages are in their results.
        cross_section_unit: The unit of the points' cross sections.
        shard: I and N, if this is part I of N of a grid.
    """

    format: ClassVar[str] = "pclimits.grid"

    labels: tuple[str, ...]
    points: tuple[GridPoint, ...]
    settings: Settings
    provenance: Provenance
    warnings: tuple[Notice, ...]
    cross_section_unit: str | None = None
    shard: tuple[int, int] | None = None

    @property
    def best(self) -> tuple[GridPoint, ...]:
        """For each signal, the point of the region with the best expected limit."""
        return tuple(point for point in self.points if point.best)

    def to_awkward(self) -> Any:
        """An Awkward Array with one record a point, and the fields of the CSV table."""
        import awkward

        return awkward.Array(table_rows(self))

    def _view(self) -> View:
        # The chi-square shortcut has no expected limit to choose a region by.
        ranked = self.settings.calculator != "chi2"
        best = self.best if ranked else self.points
        regions = {point.region for point in self.points}
        failed = [point for point in self.points if point.result is None]
        two_sided = any(isinstance(point.result, IntervalResult) for point in best)
        header: tuple[str, ...] = ("Signal", "Region", "Lower", "Unconstr.", "mu_min", "PCL")
        header += ("Applied", "CLs", "CLs median")
        keep = [i for i in range(9) if (i != 1 or len(regions) > 1) and (i != 2 or two_sided)]
        rows = [_summary(point.name, point.region, point.result) for point in best if point.result]
        table = Table(
            tuple(header[i] for i in keep),
            [tuple(row[i] for i in keep) for row in rows[:_MOST_ROWS]],
            "".join("<<>>>><>>"[i] for i in keep),
        )
        sentences = [
            f"{len(self.points) - len(failed)} of {len(self.points)} points have a result."
        ]
        if len(regions) > 1 and ranked:
            sentences.append(
                f"Each of the {len(best)} signals is shown in its best expected region."
            )
        if len(rows) > _MOST_ROWS:
            sentences.append(f"The first {_MOST_ROWS} are listed; a saved file has them all.")
        sentences += _exclusion_counts(point.result for point in best if point.result)
        kind = "Feldman-Cousins intervals" if two_sided else "upper limits"
        source = f" for {self.provenance.source}" if self.provenance.source else ""
        return View(
            f"{percent(self.settings.cl)} CL {kind} on mu{source}",
            method(self.settings, two_sided=two_sided),
            [table],
            sentences,
            self.warnings,
        )


def _summary(name: str, region: str | None, result: LimitResult) -> tuple[str, ...]:
    pcl, cls = result.pcl, result.cls
    return (
        name,
        region or MISSING,
        *map(number, (pcl.lower, pcl.unconstrained, pcl.mu_min, pcl.limit)),
        {True: "yes", False: "no", None: MISSING}[pcl.constrained],
        number(cls.limit),
        number(cls.expected[2] if cls.expected else None),
    )


def _exclusion_counts(results: Iterable[LimitResult]) -> list[str]:
    observed = [result for result in results if result.pcl.limit is not None]
    if not observed:
        return []
    pcl = sum(not (r.pcl.lower or 0) <= 1 <= (r.pcl.limit or 0) for r in observed)
    cls = sum(r.cls.limit is not None and r.cls.limit < 1 for r in observed)
    applied = sum(bool(r.pcl.constrained) for r in observed)
    return [
        f"At mu = 1, PCL excludes {pcl} signals and CLs {cls}; the constraint applies to {applied}."
    ]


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
    columns["warnings"] = " ".join(notice.code for notice in result.warnings) if result else ""
    return columns


def table_rows(grid: GridResult) -> list[dict[str, Any]]:
    """One flat row a point, all with the same keys; None where there is no value."""
    limits = [limit_columns(point.result) for point in grid.points]
    keys = list(dict.fromkeys(key for row in sorted(limits, key=len, reverse=True) for key in row))
    scaled = [key for key in keys if key.startswith((*_LIMIT_COLUMNS, "expected_"))]
    with_cross_sections = any(point.cross_section is not None for point in grid.points)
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
            for key in scaled:
                known = row[key] is not None and point.cross_section is not None
                row[f"cross_section_{key}"] = row[key] * point.cross_section if known else None
        rows.append({**row, "error": point.error})
    return rows
