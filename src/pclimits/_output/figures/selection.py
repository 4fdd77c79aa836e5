"""Which points of a grid a plot shows: one for each signal, from one region or the best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from pclimits._errors import InputError, Notice
from pclimits._output.figures import conditions, style
from pclimits._output.figures.style import Floats
from pclimits._results.axes import unit_of, with_unit
from pclimits._results.columns import limit_columns
from pclimits._results.curves import curve_limits
from pclimits._results.grid import GridPoint, GridResult
from pclimits._results.survey import has_intervals, missing_shards, regions_of
from pclimits._support.suggest import choices_hint

Where = str | Sequence[str]


@dataclass(frozen=True)
class Selection:
    """`region` is None for the best expected. `cautions` are the notices in a few words."""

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
            points = conditions.keep(text, points, self.grid.labels)
        return replace(self, points=tuple(points), where=(*self.where, *texts))

    def noting(self, code: str, message: str, caution: str | None = None) -> "Selection":
        cautions = (*self.cautions, caution) if caution else self.cautions
        return replace(self, notices=(*self.notices, Notice(code, message)), cautions=cautions)


def noting_theory_gaps(selection: Selection) -> Selection:
    """For uncertainties of the cross section that only some points have."""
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
