"""From finished points to a `GridResult`."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pclimits._errors import InputError, Notice
from pclimits._frozen import FrozenDict
from pclimits._input.coordinates import default_labels
from pclimits._results.base import Provenance
from pclimits._results.grid import GridPoint, GridResult
from pclimits._results.limit import Band
from pclimits._results.reach import excluded_ranges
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
