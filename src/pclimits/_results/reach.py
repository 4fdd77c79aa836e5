"""The ranges of a grid's coordinates in which mu = 1 is excluded."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING

from pclimits._results.axes import heading, line_of, varying_numbers
from pclimits._results.curves import THEORY_CURVES, curve_limits, curve_title
from pclimits._results.phrases import data_label
from pclimits._results.view import Table

if TYPE_CHECKING:
    from pclimits._results.grid import GridPoint, GridResult

QUOTED = (
    "pcl", *THEORY_CURVES[:2], "expected_pcl_median",
    "cls", *THEORY_CURVES[2:], "expected_cls_median",
)  # fmt: skip


@dataclass(frozen=True)
class ExcludedRange:
    """A range of one coordinate of a grid in which a limit on mu is below 1.

    Along a line of points, every value in the range is excluded. In a plane or a space, the range
    only spans the excluded points: other points within it may not be excluded.

    Attributes:
        curve: The limit, such as "pcl", "cls", "expected_pcl_median" or "pcl_theory_minus1".
        label: The coordinate.
        low: Where the range begins.
        high: Where it ends.
        low_is_crossing: True if the limit is interpolated to 1 at `low`. Otherwise `low` is the
            last excluded point, and the exclusion may go on beyond it.
        high_is_crossing: The same for `high`.
    """

    curve: str
    label: str
    low: float
    high: float
    low_is_crossing: bool
    high_is_crossing: bool


def reported_points(grid: "GridResult") -> list["GridPoint"]:
    """One point a signal: its best. A signal that has none stays as a gap, with no result."""
    best = {point.name: point for point in grid.best}
    return list(({p.name: replace(p, result=None) for p in grid.points} | best).values())


def excluded_ranges(grid: "GridResult") -> tuple[ExcludedRange, ...] | None:
    """The ranges of a coordinate in which mu = 1 is excluded.

    None if no coordinate varies, or if shards are missing: their points leave no gaps.
    """
    points = reported_points(grid)
    columns = varying_numbers(points)
    partial = (grid.shard and grid.shard[1] > 1) or any(
        notice.code == "missing-shards" for notice in grid.warnings
    )
    if partial or not columns or not grid.best:
        return None
    if line := line_of(points):
        axis, placed = line
        places, rows = [x for x, _ in placed], [curve_limits(point) for _, point in placed]
        return tuple(
            ExcludedRange(curve, grid.labels[axis], *ends)
            for curve in QUOTED
            for ends in _runs(places, [row[curve] for row in rows])
        )
    rows = [curve_limits(point) for point in points]
    return tuple(
        ExcludedRange(curve, grid.labels[axis], min(inside), max(inside), False, False)
        for curve in QUOTED
        for axis, column in columns.items()
        if (inside := [x for x, row in zip(column, rows, strict=True) if _excludes(row[curve])])
    )


def _excludes(limit: float | None) -> bool:
    return limit is not None and limit < 1


def _runs(
    places: Sequence[float], limits: Sequence[float | None]
) -> Iterator[tuple[float, float, bool, bool]]:
    def end(inside: int, outside: int) -> tuple[float, bool]:
        near, far = limits[inside], limits[outside] if 0 <= outside < len(limits) else None
        if near is None or far is None or math.isinf(far):
            return places[inside], False
        # As for contours, the logarithm is interpolated; a limit of 0 has none.
        share = math.log(near) / math.log(near / far) if near else 1 / far
        return places[inside] + share * (places[outside] - places[inside]), True

    for excluded, run in groupby(range(len(limits)), lambda index: _excludes(limits[index])):
        if excluded:
            members = list(run)
            low, high = end(members[0], members[0] - 1), end(members[-1], members[-1] + 1)
            yield low[0], high[0], low[1], high[1]


def coordinate(value: float) -> str:
    """Four figures, with no exponent for a mass."""
    return f"{float(f'{value:.4g}'):.10g}"


def range_table(grid: "GridResult") -> tuple[Table, str] | None:
    """The table, and a sentence on how to read it."""
    ranges = excluded_ranges(grid)
    if not ranges:
        return None
    points = reported_points(grid)
    on_line, limits = line_of(points) is not None, [curve_limits(point) for point in points]
    labels = list(dict.fromkeys(found.label for found in ranges))

    def cell(curve: str, label: str) -> str:
        def end(value: float, crossing: bool) -> str:
            return coordinate(value) if crossing else f"{value:.10g}{'*' * on_line}"

        parts = [
            f"{end(r.low, r.low_is_crossing)} to {end(r.high, r.high_is_crossing)}"
            for r in ranges
            if (r.curve, r.label) == (curve, label)
        ]
        return ", ".join(parts) or "none"

    rows: list[tuple[str, ...]] = [
        (curve_title(curve, data_label(grid.settings)), *(cell(curve, label) for label in labels))
        for curve in QUOTED
        if any(row[curve] is not None for row in limits)
    ]
    title = "Excluded range" if on_line else "Span of the excluded points"
    note = "Not every signal within the span of the excluded points is excluded."
    if on_line:
        note = "The excluded ranges are interpolated between the points."
        if not all(found.low_is_crossing and found.high_is_crossing for found in ranges):
            note += " An end with * is the last excluded point: no finite limit is known beyond it."
    header = (title, *(heading(grid, label) for label in labels))
    return Table(header, rows, "<" * len(header)), note
