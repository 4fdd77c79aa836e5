"""The conditions that slice a grid: `m_n1=60` and `m_n2-m_n1=130`.

They are matched against the grid's labels, and never evaluated.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pclimits._errors import InputError
from pclimits._results.axes import numeric
from pclimits._results.grid import GridPoint
from pclimits._support.suggest import choices_hint


def spelt(value: float | str) -> str:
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
            return str(point.values[self.first]) if first is None else float(spelt(first))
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
        hint = choices_hint(spelt(wanted), (spelt(value) for value in found if value is not None))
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
        wanted = right if number is None else float(spelt(number))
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
