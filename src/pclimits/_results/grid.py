"""The result of `grid`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, overload

from pclimits._errors import Notice
from pclimits._results.axes import heading
from pclimits._results.base import Provenance, Result
from pclimits._results.columns import table_rows
from pclimits._results.evidence import EVIDENCE_HEADER, evidence_cells
from pclimits._results.grid_summary import has_checks, has_intervals, poi_of, regions_of, verdict
from pclimits._results.limit import IntervalResult, LimitResult
from pclimits._results.phrases import method
from pclimits._results.reach import ExcludedRange, range_table
from pclimits._results.view import MISSING, Table, View, number, percent
from pclimits._settings import Settings
from pclimits._support.wording import choices_hint

_MOST_ROWS = 30
_HEADER = (
    "Signal", "Region", "Lower", "Unconstr.", "mu_min", "PCL", "Applied", "CLs", "CLs median",
    *EVIDENCE_HEADER, "Calculator", "Check",
)  # fmt: skip
_SIDES = "<<>>>><>>>>>><<<"


@dataclass(frozen=True)
class GridPoint:
    """One signal in one region, with either a `result` or the `error` that prevented one.

    Attributes:
        name: The name of the signal.
        region: None if the source has no regions.
        values: Its coordinates, in the order of the grid's `labels`.
        best: Whether this region has the best expected limit for this signal.
        cross_section: The cross section at mu = 1, if one was given.
        result: Its limit or interval.
        error: Why the point has no result.
        cross_section_uncertainty: The theoretical uncertainty of the cross section, down and up.
    """

    name: str
    region: str | None
    values: tuple[float | int | str, ...]
    best: bool = False
    cross_section: float | None = None
    result: LimitResult | IntervalResult | None = None
    error: str | None = None
    cross_section_uncertainty: tuple[float, float] | None = None


@dataclass(frozen=True, repr=False)
class GridResult(Result):
    """Limits for every signal of a record.

    A grid is a sequence of its points. `grid["name"]` is the best point of that signal, and
    `grid["name", "region"]` its point in one region.

    Attributes:
        labels: The names of the coordinates.
        points: One for each signal and region.
        settings: The options that the result was computed with.
        provenance: Which model and which software gave the result.
        warnings: For each code, how many points have it. The messages are in their results.
        cross_section_unit: The unit of the points' cross sections.
        reference_cross_section: What mu = 1 stands for at every point, if that is no theory.
        shard: I and N, if this is part I of N of a grid.
        shard_digest: A digest of the inputs and options of the whole grid. All its shards have the
            same one.
        units: The unit of each coordinate, or "" for one that has none.
        excluded: Where mu = 1 is excluded, observed and expected, by PCL and by CLs. None if no
            coordinate varies, if shards are missing, or if a saved file lacks it.
    """

    format: ClassVar[str] = "pclimits.grid"

    labels: tuple[str, ...]
    points: tuple[GridPoint, ...]
    settings: Settings
    provenance: Provenance
    warnings: tuple[Notice, ...]
    cross_section_unit: str | None = None
    shard: tuple[int, int] | None = None
    shard_digest: str | None = None
    units: tuple[str, ...] | None = None
    excluded: tuple[ExcludedRange, ...] | None = None
    reference_cross_section: float | None = None

    def __len__(self) -> int:
        return len(self.points)

    def __bool__(self) -> bool:
        return True  # like every result, even with no points

    def __iter__(self) -> Iterator[GridPoint]:
        return iter(self.points)

    def __contains__(self, item: object) -> bool:
        return any(item in (point, point.name, (point.name, point.region)) for point in self)

    @overload
    def __getitem__(self, key: int | str | tuple[str, str | None]) -> GridPoint: ...
    @overload
    def __getitem__(self, key: slice) -> tuple[GridPoint, ...]: ...
    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str | tuple):
            return self.points[key]
        name, *region = (key,) if isinstance(key, str) else key
        found = [point for point in self if point.name == name]
        if not found:
            hint = choices_hint(str(name), dict.fromkeys(point.name for point in self))
            raise KeyError(f"This grid has no signal {name!r}. {hint}")
        for point in found:
            if [point.region] == region or (not region and (point.best or len(found) == 1)):
                return point
        regions = ", ".join(repr(point.region) for point in found)
        lacking = f"no point in {region[0]!r}" if region else "no best region"
        raise KeyError(f"{name!r} has {lacking}. Use grid[name, region] with one of {regions}.")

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
        points = self.points if self.settings.calculator == "chi2" else self.best
        listed = [point for point in points if point.result]
        rows = [_summary(p.name, p.region, p.result) for p in listed if p.result]
        two_sided = has_intervals(self)
        shown = {"Region": len(regions_of(self)) > 1, "Lower": two_sided}
        shown |= dict.fromkeys(
            EVIDENCE_HEADER, any(p.result and p.result.p0 is not None for p in points)
        )
        shown |= dict.fromkeys(("Calculator", "Check"), has_checks(self))
        keep = [i for i, heading in enumerate(_HEADER) if shown.get(heading, True)]
        # Numbers read from names may be misread, so they are shown beside the names.
        axes = [i for i in range(len(self.labels)) if any(_at(p, i) != p.name for p in listed)]
        table = Table(
            (
                _HEADER[0],
                *(heading(self, self.labels[i]) for i in axes),
                *(_HEADER[i] for i in keep[1:]),
            ),
            [
                (row[0], *(_at(point, i) for i in axes), *(row[i] for i in keep[1:]))
                for point, row in zip(listed[:_MOST_ROWS], rows, strict=False)
            ],
            _SIDES[0] + ">" * len(axes) + "".join(_SIDES[i] for i in keep[1:]),
        )
        tables, sentences = [table], verdict(self)
        if ranges := range_table(self):
            tables.append(ranges[0])
            sentences.append(ranges[1])
        if len(rows) > _MOST_ROWS:
            sentences.append(
                f"The first {_MOST_ROWS} signals are listed; a saved file has them all."
            )
        kind = "Feldman-Cousins intervals" if two_sided else "upper limits"
        source = f" for {self.provenance.source}" if self.provenance.source else ""
        source += f" ({' '.join(self.provenance.edits)})" if self.provenance.edits else ""
        return View(
            f"{percent(self.settings.cl)} CL {kind} on {poi_of(self)}{source}",
            method(self.settings, two_sided=two_sided),
            tables,
            sentences,
            self.warnings,
        )


def _at(point: GridPoint, axis: int) -> str:
    value = point.values[axis] if axis < len(point.values) else MISSING
    return value if isinstance(value, str) else f"{value:.10g}"


def _summary(name: str, region: str | None, result: LimitResult) -> tuple[str, ...]:
    pcl, cls = result.pcl, result.cls
    return (
        name,
        region or MISSING,
        *map(number, (pcl.lower, pcl.unconstrained, pcl.mu_min, pcl.limit)),
        {True: "yes", False: "no", None: MISSING}[pcl.constrained],
        number(cls.limit),
        number(cls.expected[2] if cls.expected else None),
        *evidence_cells(result),
        result._used.calculator,
        MISSING if result.check is None else "passed" if result.check.passed else "failed",
    )
