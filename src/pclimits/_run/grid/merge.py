"""Joining the results of `grid --shard`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pclimits._errors import InputError, Notice
from pclimits._results.grid import GridResult
from pclimits._run.grid.assembly import assemble, with_ranges
from pclimits._run.shards import Shard, check_complete


def merge_grids(named: Sequence[tuple[str, Any]], *, allow_missing: bool) -> GridResult:
    """`named` pairs the name of each file with its result."""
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
            "its models (the input files, or an option that chooses or edits them), --interval, "
            "--cross-sections, pyhf's backend, or the version of pclimits"
        )
    return ""
