"""Which coordinates of a grid go on the axes, and the slices that make it flat.

Points that differ in a coordinate which is not shown belong to different models. Joining them
by a line or a contour would be wrong, so that is refused, or said on the plot.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from pclimits._errors import InputError
from pclimits._output.figures import style
from pclimits._output.figures.selection import Quantity, Selection, as_flags, listed
from pclimits._output.figures.style import Floats
from pclimits._support.wording import choices_hint

_MOST_SLICES = 4
_TOLERANCE = 1e-6


def values(selection: Selection, axis: int) -> list[float | str | None]:
    return [Quantity(axis).at(point) for point in selection.points]


def is_numeric(selection: Selection, axis: int) -> bool:
    return all(isinstance(value, float) for value in values(selection, axis))


def positions(selection: Selection, axes: Sequence[int]) -> Floats:
    """One row a point."""
    return style.floats([values(selection, axis) for axis in axes]).T


def varying(selection: Selection) -> list[int]:
    axes = range(len(selection.grid.labels))
    return [axis for axis in axes if len(set(values(selection, axis)) - {None}) > 1]


def rank(selection: Selection, axes: Sequence[int]) -> int:
    """How many dimensions the points span. A fixed difference of two masses takes one away."""
    numbers = [axis for axis in axes if is_numeric(selection, axis)]
    if not numbers:
        return len(axes)
    table = positions(selection, numbers)
    table = (table - table[0]) / np.where(np.ptp(table, axis=0) > 0, np.ptp(table, axis=0), 1)
    return int(np.linalg.matrix_rank(table, tol=_TOLERANCE)) + len(axes) - len(numbers)


def placed(selection: Selection) -> Selection:
    """Leave out the signals that lack a coordinate in which the others vary."""
    needed = max(varying(selection), default=-1)
    short = [len(point.values) <= needed for point in selection.points]
    if not any(short):
        return selection
    message = f"Left out for lack of coordinates: {listed(selection.points, short)}."
    kept = tuple(point for point, out in zip(selection.points, short, strict=True) if not out)
    caution = f"{sum(short)} without coordinates left out"
    return replace(selection, points=kept).noting("points-left-out", message, caution)


def dimensions(selection: Selection) -> int:
    selection = placed(selection)
    return rank(selection, varying(selection))


def choose_axes(selection: Selection, wanted: Sequence[str | None]) -> tuple[Selection, list[int]]:
    """The index of a label for each axis; `wanted` has None where the choice is ours."""
    selection = placed(selection)
    labels, free = selection.grid.labels, varying(selection)
    for name in wanted:
        if name is not None and name not in labels:
            hint = choices_hint(str(name), labels)
            raise InputError(f"This grid has no coordinate {name!r}. {hint}")
    given = [labels.index(name) for name in wanted if name is not None]
    spare = [axis for axis in free if is_numeric(selection, axis) and axis not in given]
    options = combinations(spare, len(wanted) - len(given))
    extra = next((o for o in options if rank(selection, [*given, *o]) == len(wanted)), None)
    if extra is None or (len(wanted) > 1 and not all(is_numeric(selection, a) for a in given)):
        raise InputError(_too_flat(selection, len(wanted)))
    chosen = iter(extra)
    axes = [next(chosen) if name is None else labels.index(name) for name in wanted]

    shown = ", ".join(labels[axis] for axis in axes)
    hidden = ", ".join(
        labels[a] for a in free if a not in axes and rank(selection, [*axes, a]) > len(axes)
    )
    places = list(zip(*(values(selection, axis) for axis in axes), strict=True))
    repeated = len(set(places)) < len(places)
    if hidden and (repeated or None in wanted):
        raise InputError(
            f"The points differ in {hidden} as well as in {shown}. Choose a slice with where "
            f"(--where){_examples(selection, len(wanted))}."
        )
    if repeated:
        twins = listed(
            selection.points, [place == max(places, key=places.count) for place in places]
        )
        raise InputError(
            f"{twins} have the same {shown}. Run `pclimits grid` on one family of signals, "
            "with --signal."
        )
    if hidden:
        message = f"The points also differ in {hidden}, which the plot does not show."
        selection = selection.noting("mixed-points", message, f"{style.literal(hidden)} not fixed")
    return selection, axes


def _too_flat(selection: Selection, count: int) -> str:
    labels = ", ".join(selection.grid.labels) or "none"
    if count == 1:
        return f"The points do not vary along that axis. Choose x from the labels ({labels})."
    return (
        f"The {len(selection.points)} points do not span a plane of two numeric coordinates "
        f"(labels: {labels}). Choose other axes or another slice, or draw the limits "
        "(--kind limits)."
    )


def _examples(selection: Selection, count: int) -> str:
    found = [" and ".join(part.where[len(selection.where) :]) for part in slices(selection, count)]
    return f", such as {' or '.join(found[:2])}" if found else ""


def is_flat(selection: Selection, count: int) -> bool:
    """Whether the points lie, one to a place, on a line (1) or a plane (2) of numbers."""
    selection = placed(selection)
    free = varying(selection)
    places = set(zip(*(values(selection, axis) for axis in free), strict=True))
    return (
        all(is_numeric(selection, axis) for axis in free)
        and rank(selection, free) == count
        and len(places) == len(selection.points)
    )


def slices(selection: Selection, count: int) -> list[Selection]:
    """A few slices of `count` dimensions, which between them hold as many points as can be."""
    labels, free = selection.grid.labels, varying(selection)[::-1]
    fixings = [[Quantity(axis)] for axis in free]
    fixings += [[Quantity(first, second)] for second, first in combinations(free, 2)]
    if len(free) > count + 1:
        texts = [axis for axis in free if not is_numeric(placed(selection), axis)]
        others = [*texts, *(axis for axis in free if axis not in texts)][:-count]
        fixings.append([Quantity(axis) for axis in sorted(others)])
    groups: dict[tuple[str, ...], set[int]] = defaultdict(set)
    for fixing in fixings:
        for index, point in enumerate(selection.points):
            found = [(quantity, quantity.at(point)) for quantity in fixing]
            where = tuple(f"{q.name(labels)}={as_flags(at)}" for q, at in found if at is not None)
            if len(where) == len(fixing):
                groups[where].add(index)

    chosen: list[Selection] = []
    left = set(range(len(selection.points)))
    groups = {where: members for where, members in groups.items() if len(members) > count}
    while groups and len(chosen) < _MOST_SLICES:
        where = max(groups, key=lambda key: len(groups[key] & left))
        members = groups.pop(where)
        if len(members & left) <= count:
            break
        points = tuple(selection.points[index] for index in sorted(members))
        part = replace(selection, points=points, where=(*selection.where, *where))
        if is_flat(part, count):
            chosen.append(part)
            left -= members
    return chosen
