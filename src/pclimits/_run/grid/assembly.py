"""Making a `GridResult`: from points, from shards, or with new labels and cross sections."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pclimits._errors import InputError, Notice
from pclimits._frozen import FrozenDict
from pclimits._input.catalogue.background import Signal
from pclimits._input.catalogue.cross_sections import read_cross_sections
from pclimits._input.coordinates import default_labels
from pclimits._options import GridOptions
from pclimits._results.base import Provenance
from pclimits._results.grid import GridPoint, GridResult
from pclimits._results.limit import Band
from pclimits._results.reach import excluded_ranges
from pclimits._run.shards import Shard, check_complete
from pclimits._settings import Settings
from pclimits._version import __version__

if TYPE_CHECKING:
    from pclimits._input.catalogue.background import Signal
    from pclimits._input.catalogue.cross_sections import CrossSection


def coordinate_labels(signals: Sequence["Signal"], given: Any) -> tuple[str, ...]:
    example = max(signals, key=lambda signal: len(signal.values))
    count = len(example.values)
    if not given:
        known = {signal.labels for signal in signals if signal.labels}
        if len(known) > 1:
            listed = " and ".join(sorted(",".join(labels) for labels in known))
            raise InputError(
                f"The patchsets label their coordinates differently: {listed}. Choose one with "
                "--region or --signal, or name the coordinates with --labels."
            )
        labels = known.pop() if known else ()
        return (*labels, *default_labels(count)[len(labels) :])
    labels = tuple(
        str(name).strip() for name in (given.split(",") if isinstance(given, str) else given)
    )
    if len(labels) != count or len(set(labels)) != count or not all(labels):
        raise InputError(
            f"--labels gives {', '.join(labels)}, but {example.name!r} has the {count} coordinates "
            f"{example.values}. Give a different name for each, with commas between."
        )
    return labels


def with_theory(point: GridPoint, table: Mapping[str, "CrossSection"]) -> GridPoint:
    value, uncertainty = table.get(point.name, (None, None))
    return replace(point, cross_section=value, cross_section_uncertainty=uncertainty)


def with_ranges(grid: GridResult) -> GridResult:
    """The last step after any change to a grid's points, labels or shards."""
    return replace(grid, excluded=excluded_ranges(grid))


def assemble(
    points: Sequence[GridPoint],
    labels: tuple[str, ...],
    settings: Settings,
    unit: str | None,
    units: tuple[str, ...] | None = None,
) -> GridResult:
    best = _best_regions(points)
    marked = tuple(replace(point, best=index in best) for index, point in enumerate(points))
    grid = GridResult(
        labels=labels,
        points=marked,
        settings=settings,
        provenance=_provenance(points),
        warnings=tuple(_notices(points, unit)),
        cross_section_unit=unit,
        units=units,
    )
    return with_ranges(grid)


def _best_regions(points: Sequence[GridPoint]) -> set[int]:
    """By the median expected CLs limit. Choosing by the observed one would spoil the coverage."""
    candidates: dict[str, dict[int, Band | None]] = {}
    for index, point in enumerate(points):
        if point.result:
            candidates.setdefault(point.name, {})[index] = point.result.cls.expected
    best: set[int] = set()
    for bands in candidates.values():
        # The lower edges decide among medians that are all unbounded.
        ranked = [(band[2::-1], index) for index, band in bands.items() if band]
        if ranked:
            best.add(min(ranked)[1])
        elif len(bands) == 1:
            best.update(bands)
    return best


def _provenance(points: Sequence[GridPoint]) -> Provenance:
    origins = [point.result.provenance for point in points if point.result]
    digests = "".join(origin.workspace_digest for origin in origins)
    return Provenance(
        versions=origins[0].versions if origins else FrozenDict(pclimits=__version__),
        engine=", ".join(sorted({origin.engine for origin in origins})),
        workspace_digest=hashlib.sha256(digests.encode()).hexdigest(),
        source=origins[0].source if origins else None,
        edits=origins[0].edits if origins else None,
        file_doi=origins[0].file_doi if origins else None,
        file_name=origins[0].file_name if origins else None,
    )


def _place(point: GridPoint) -> str:
    return f"{point.region}, {point.name}" if point.region else point.name


def _notices(points: Sequence[GridPoint], unit: str | None) -> list[Notice]:
    counts: Counter[str] = Counter()
    examples: dict[str, tuple[str, str]] = {}
    for point in points:
        found = (
            {notice.code: notice.message for notice in point.result.warnings}
            if point.result
            else {}
        )
        if point.error:
            found["failed-points"] = point.error
        if unit is not None and point.cross_section is None:
            found["no-cross-section"] = "The table of cross sections has no row for it."
        counts.update(found.keys())
        for code, message in found.items():
            examples.setdefault(code, (_place(point), message))
    return [_summary(code, count, len(points), *examples[code]) for code, count in counts.items()]


def _summary(code: str, count: int, total: int, place: str, message: str) -> Notice:
    verb = (
        "failed" if code == "failed-points" else f"{'has' if count == 1 else 'have'} this warning"
    )
    which = "It is" if count == 1 else "The first is"
    return Notice(code, f"{count} of {total} points {verb}. {which} {place}. {message}")


def merge_grids(named: Sequence[tuple[str, Any]], *, allow_missing: bool) -> GridResult:
    """Join the shards of a grid.

    `named` pairs the name of each file with its result.
    """
    first_name, first = named[0]
    for name, part in named:
        if not isinstance(part, GridResult) or part.shard is None:
            raise InputError(f"{name}: this is not the result of `grid --shard`. Leave it out.")
        if difference := _difference(part, first):
            raise InputError(
                f"{name} differs from {first_name} in {difference}. "
                "Run every shard with the same files and options."
            )
    check_complete(
        [(name, Shard(*part.shard)) for name, part in named], allow_missing=allow_missing
    )
    parts = sorted((part for _, part in named), key=lambda part: part.shard)
    points = [point for part in parts for point in part.points]
    grid = assemble(points, first.labels, first.settings, first.cross_section_unit, first.units)
    grid = replace(grid, reference_cross_section=first.reference_cross_section)
    if len(parts) == first.shard[1]:
        return grid
    message = (
        f"Only {len(parts)} of {first.shard[1]} shards were merged. Points are missing, so the "
        "best regions and any contour may be wrong."
    )
    warnings = (*grid.warnings, Notice("missing-shards", message))
    return with_ranges(replace(grid, warnings=warnings))


def _difference(one: GridResult, other: GridResult) -> str:
    ours, theirs = (
        {**vars(g.settings), "labels": g.labels, "cross_section_unit": g.cross_section_unit}
        | {"units": g.units}
        for g in (one, other)
    )
    if differing := [key for key in ours if ours[key] != theirs[key]]:
        return ", ".join(differing)
    if one.shard_digest != other.shard_digest:
        return (
            "its input files, an option such as --signal or --fix that chooses or edits their "
            "models, --interval, --cross-sections, pyhf's backend, or the version of pclimits"
        )
    return ""


def relabelled(grid: GridResult, labels: object) -> GridResult:
    return with_ranges(replace(grid, labels=coordinate_labels(_signals(grid), labels)))


def with_cross_sections(
    grid: GridResult, table: object, unit: str | None, reference: float | None = None
) -> GridResult:
    """Give a grid the cross sections of `table`, or a `reference`, in place of any that it has."""
    if grid.shard:
        raise InputError(
            "This is one shard of a grid. Merge the shards, and then give the cross sections."
        )
    usual = GridOptions.cross_section_unit
    if unit is None and grid.cross_section_unit not in (None, usual):
        raise InputError(
            f"The grid's cross sections are in {grid.cross_section_unit}. Give the unit of the "
            "new ones with --cross-section-unit."
        )
    values = read_cross_sections(table, _signals(grid), grid.labels, reference)
    points = tuple(with_theory(point, values) for point in grid.points)
    amended = replace(
        grid,
        points=points,
        cross_section_unit=usual if unit is None else unit,
        reference_cross_section=None if reference is None else float(reference),
    )
    # The warnings that sum up the points are made again. Others, as of missing shards, stay.
    before, after = (
        assemble(g.points, g.labels, g.settings, g.cross_section_unit).warnings
        for g in (grid, amended)
    )
    summed = {notice.code for notice in before}
    others = (notice for notice in grid.warnings if notice.code not in summed)
    return with_ranges(replace(amended, warnings=(*after, *others)))


def _signals(grid: GridResult) -> list[Signal]:
    return [Signal(point.name, point.region, "", point.values) for point in grid.points]
