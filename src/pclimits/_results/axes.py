"""The coordinates of a grid as axes: their numbers, their units, and whether they form a line."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from pclimits._errors import InputError
from pclimits._support.wording import choices_hint

if TYPE_CHECKING:
    from pclimits._results.grid import GridPoint, GridResult

_STRAIGHT = 1e-6


def numeric(value: object) -> float | None:
    """A coordinate as a finite number, which a patchset may have written as text."""
    try:
        number = float(value) if isinstance(value, int | float | str) else math.nan
    except (ValueError, OverflowError):
        return None
    # float() reads "1_000", but in a name that is two numbers.
    return number if math.isfinite(number) and "_" not in str(value) else None


def varying_numbers(points: Sequence["GridPoint"]) -> dict[int, list[float]]:
    """By index, the coordinates that are numbers at every point and not all the same."""
    found = {}
    for axis in range(min((len(point.values) for point in points), default=0)):
        column = [x for point in points if (x := numeric(point.values[axis])) is not None]
        if len(column) == len(points) and len(set(column)) > 1:
            found[axis] = column
    return found


def line_of(points: Sequence["GridPoint"]) -> tuple[int, list[tuple[float, "GridPoint"]]] | None:
    """The first coordinate that varies and the points along it, if they lie on one line.

    Points that also differ in a text or in an independent number belong to different models.
    """
    columns = varying_numbers(points)
    others = {
        tuple(
            v if numeric(v) is None else numeric(v)
            for i, v in enumerate(p.values)
            if i not in columns
        )
        for p in points
    }
    if not columns or len(others) > 1:
        return None
    axis = min(columns)
    places = columns[axis]
    if len(set(places)) < len(places):
        return None
    first, last = places.index(min(places)), places.index(max(places))
    for column in columns.values():
        slope = (column[last] - column[first]) / (places[last] - places[first])
        misses = (
            y - column[first] - slope * (x - places[first])
            for x, y in zip(places, column, strict=True)
        )
        if max(map(abs, misses)) > _STRAIGHT * (max(column) - min(column)):
            return None
    return axis, sorted(zip(places, points, strict=True), key=lambda pair: pair[0])


def units_from(given: object, labels: Sequence[str]) -> tuple[str, ...] | None:
    """One unit for all labels, one for each, or a mapping from labels. "" is no unit."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        for label in given:
            if label not in labels:
                hint = choices_hint(str(label), labels)
                raise InputError(f"A unit is given for {label!r}, which is no coordinate. {hint}")
        given = [given.get(label, "") for label in labels]
    units = given.split(",") if isinstance(given, str) else given
    if not isinstance(units, Sequence) or not all(isinstance(unit, str) for unit in units):
        raise InputError(f"units is {given!r}. Give text such as 'GeV' or 'GeV,ns'.")
    if not labels or len(units) not in (1, len(labels)):
        raise InputError(
            f"--units gives {len(units)} for the {len(labels)} coordinates ({', '.join(labels)}). "
            "Give one for all, or one for each with commas between; leave a place empty for none."
        )
    return tuple(unit.strip() for unit in units) * (len(labels) // len(units))


def with_units(grid: "GridResult", given: object) -> "GridResult":
    return grid if given is None else replace(grid, units=units_from(given, grid.labels))


def unit_of(grid: "GridResult", label: str) -> str:
    return grid.units[grid.labels.index(label)] if grid.units and label in grid.labels else ""


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} [{unit}]" if unit else name


def heading(grid: "GridResult", label: str) -> str:
    return with_unit(label, unit_of(grid, label))
