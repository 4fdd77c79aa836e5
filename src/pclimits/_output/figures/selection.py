"""Which points of a grid a plot shows: one for each signal, from one region and one slice."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from pclimits._errors import InputError, Notice
from pclimits._output.figures import style
from pclimits._output.figures.style import Floats
from pclimits._results.axes import numeric, unit_of, with_unit
from pclimits._results.columns import limit_columns
from pclimits._results.curves import curve_limits
from pclimits._results.grid import GridPoint, GridResult
from pclimits._results.grid_summary import has_intervals, missing_shards, regions_of
from pclimits._support.wording import choices_hint

Where = str | Sequence[str]


def as_flags(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value + 0.0:.12g}"


@dataclass(frozen=True)
class Quantity:
    """The coordinate at index `first`, less the one at `second` if that is given."""

    first: int
    second: int | None = None

    def name(self, labels: Sequence[str]) -> str:
        return "-".join(labels[i] for i in (self.first, self.second) if i is not None)

    def at(self, point: GridPoint) -> float | str | None:
        """Rounded, so that equal values are equal whatever a subtraction left behind."""
        if max(self.first, self.second or 0) >= len(point.values):
            return None
        first = numeric(point.values[self.first])
        if self.second is None:
            return str(point.values[self.first]) if first is None else float(as_flags(first))
        second = numeric(point.values[self.second])
        if first is None or second is None:
            return None
        digits = 11 - math.floor(math.log10(max(abs(first), abs(second)) or 1))
        return round(first - second, digits)


def keep(text: str, points: Sequence[GridPoint], labels: Sequence[str]) -> list[GridPoint]:
    """The points that meet one condition."""
    quantity, wanted = _parse(text, labels)
    found = [quantity.at(point) for point in points]
    if wanted not in found:
        hint = choices_hint(
            as_flags(wanted), (as_flags(value) for value in found if value is not None)
        )
        raise InputError(f"No point has {text}. {hint}")
    return [point for point, value in zip(points, found, strict=True) if value == wanted]


def applies(text: str, labels: Sequence[str]) -> bool:
    """Whether the condition speaks of these labels."""
    try:
        _parse(text, labels)
    except InputError:
        return False
    return True


def _parse(text: str, labels: Sequence[str]) -> tuple[Quantity, float | str]:
    # A label may itself hold "=" or "-", so every place is tried.
    for left, right in _splits(text, "="):
        number = numeric(right)
        wanted = right if number is None else float(as_flags(number))
        if left in labels:
            return Quantity(labels.index(left)), wanted
        for first, second in _splits(left, "-"):
            if first in labels and second in labels:
                return Quantity(labels.index(first), labels.index(second)), wanted
    known = (
        f"the labels are {', '.join(map(repr, labels))}" if labels else "this grid has no labels"
    )
    raise InputError(
        f"The condition {text!r} is not understood. Give LABEL=VALUE or LABEL-LABEL=VALUE; {known}."
    )


def _splits(text: str, sign: str) -> list[tuple[str, str]]:
    return [(text[:i].strip(), text[i + 1 :].strip()) for i, c in enumerate(text) if c == sign]


@dataclass(frozen=True)
class Selection:
    """The points of a grid that a plot shows.

    `region` is None for the best expected. `cautions` are the notices in a few words.
    """

    grid: GridResult
    points: tuple[GridPoint, ...]
    region: str | None
    where: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def two_sided(self) -> bool:
        return has_intervals(self.grid)

    @property
    def names(self) -> list[str]:
        """The region and the slice, in words."""
        regions = regions_of(self.grid)
        best = ["best expected region"] if len(regions) > 1 else regions
        return [*(best if self.region is None else [self.region]), *self.where]

    def axis_label(self, label: str) -> str:
        return with_unit(style.literal(label), style.literal(unit_of(self.grid, label)))

    def columns(self) -> dict[str, Floats]:
        """The numbers of the CSV table and of every curve, with NaN where there is none."""
        rows = [limit_columns(point.result) | curve_limits(point) for point in self.points]
        texts = {key for row in rows for key, cell in row.items() if isinstance(cell, str)}
        keys = dict.fromkeys(key for row in rows for key in row if key not in texts)
        return {key: style.floats([row.get(key) for row in rows]) for key in keys}

    def sliced(self, where: Where) -> "Selection":
        texts = (where,) if isinstance(where, str) else where
        if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
            raise InputError(f"where is {where!r}. Give text such as 'm_n1=60', or a list of it.")
        points = list(self.points)
        for text in texts:
            points = keep(text, points, self.grid.labels)
        return replace(self, points=tuple(points), where=(*self.where, *texts))

    def noting(self, code: str, message: str, caution: str | None = None) -> "Selection":
        cautions = (*self.cautions, caution) if caution else self.cautions
        return replace(self, notices=(*self.notices, Notice(code, message)), cautions=cautions)


def noting_theory_gaps(selection: Selection) -> Selection:
    """Add a warning if only some points have an uncertainty on their cross section."""
    lacking = [point.cross_section_uncertainty is None for point in selection.points]
    if all(lacking) or not any(lacking):
        return selection
    message = (
        f"The cross section has no uncertainty at {listed(selection.points, lacking)}, so what "
        "shows it has a gap there."
    )
    return selection.noting("no-theory-uncertainty", message)


def has_best(grid: GridResult) -> bool:
    """The chi-square shortcut has no expected limit by which to rank regions."""
    return {point.name for point in grid.points if point.result} == {p.name for p in grid.best}


def select(grid: GridResult, region: str | None = None, where: Where = ()) -> Selection:
    if not grid.points:
        raise InputError("This grid has no points. If it is a shard, use `pclimits merge` first.")
    if region is not None:
        if region not in regions_of(grid):
            hint = choices_hint(str(region), regions_of(grid))
            raise InputError(f"This grid has no region {region!r}. {hint}")
        points = [point for point in grid.points if point.region == region]
    elif has_best(grid):
        # A signal that failed everywhere stays, so that its absence shows.
        points = list({point.name: point for point in (*grid.points, *grid.best)}.values())
    else:
        raise InputError(
            "This grid has no expected limits by which to choose the best region. Name a region. "
            + choices_hint(None, regions_of(grid))
        )
    selection = Selection(grid, tuple(points), region).sliced(where)
    failed = {point.name for point in grid.points if point.result is None}
    partly = [point.result is not None and point.name in failed for point in selection.points]
    if region is None and any(partly):
        message = (
            f"A region has no result for {listed(selection.points, partly)}. "
            "The best of the other regions is used."
        )
        selection = selection.noting("failed-regions", message)
    if notice := missing_shards(grid):
        selection = selection.noting(notice.code, notice.message, "shards missing")
    return selection


def listed(points: Sequence[GridPoint], which: Any) -> str:
    """The names of the points that a mask picks, for a message."""
    names = [point.name for point, picked in zip(points, which, strict=True) if picked]
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + more
