"""Giving a finished grid other labels or cross sections."""

from dataclasses import replace

from pclimits._errors import InputError
from pclimits._input.catalogue.background import Signal
from pclimits._input.catalogue.cross_sections import read_cross_sections
from pclimits._options import GridOptions
from pclimits._results.grid import GridResult
from pclimits._run.grid.assembly import assemble, coordinate_labels, with_ranges, with_theory


def relabelled(grid: GridResult, labels: object) -> GridResult:
    return with_ranges(replace(grid, labels=coordinate_labels(_signals(grid), labels)))


def with_cross_sections(grid: GridResult, table: object, unit: str | None) -> GridResult:
    """`table` takes the place of any cross sections that the grid has."""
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
    values = read_cross_sections(table, _signals(grid), grid.labels)
    points = tuple(with_theory(point, values) for point in grid.points)
    amended = replace(grid, points=points, cross_section_unit=usual if unit is None else unit)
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
