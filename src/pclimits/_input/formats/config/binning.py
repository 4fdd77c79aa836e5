"""The bins of a channel: those to fill, and the range, merging and flow rule applied afterwards."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pclimits._errors import InputError
from pclimits._input.common.binned import Axis, Binned, Floats, require_modest
from pclimits._input.formats.config.table import Table, as_list, is_list

BINNING_KEYS = ("bins", "range", "rebin", "flow")
_FLOW_RULES = {
    "drop": (False, False),
    "fold": (True, True),
    "underflow": (True, False),
    "overflow": (False, True),
}
Edges = tuple[float, ...]


@dataclass(frozen=True)
class Binning:
    """The bins that a config asks for.

    `bins`, `ranges` and `rebin` have one entry an axis. `flow` is None if no rule is given.
    """

    place: str
    bins: tuple[Edges, ...] = ()
    ranges: tuple[Edges, ...] = ()
    rebin: tuple[int | Edges, ...] = ()
    flow: str | None = None

    def apply(self, histogram: Binned) -> Binned:
        for key, entries in (("range", self.ranges), ("rebin", self.rebin)):
            if entries and len(entries) != len(histogram.axes):
                raise InputError(
                    f"`{key}` is given for {len(entries)} axes, but {histogram.origin} has "
                    f"{len(histogram.axes)}. Give a list with one entry for each axis."
                )
        values, variances, axes = histogram.values, histogram.variances, []
        for index, axis in enumerate(histogram.axes):
            kept = self._kept_edges(index, axis, histogram.origin)
            axes.append(
                axis if len(kept) == len(axis.edges) else Axis(axis.edges[kept], None, axis.name)
            )
            values = self._merged(values, index, kept)
            variances = None if variances is None else self._merged(variances, index, kept)
        return Binned(histogram.origin, tuple(axes), values, variances, histogram.assumed)

    def drops_unasked(self, histogram: Binned) -> bool:
        """Whether entries outside the bins are lost with no rule or range that says so."""
        inside = histogram.values[(slice(1, -1),) * len(histogram.axes)]
        outside = np.count_nonzero(histogram.values) > np.count_nonzero(inside)
        return bool(outside and self.flow is None and not self.ranges)

    def cells_used(self, histogram: Binned) -> NDArray[np.bool_]:
        """Which cells of `histogram`, with its underflow and overflow, end up in some bin."""
        used = np.zeros(histogram.values.shape, dtype=bool)
        under, over = _FLOW_RULES[self.flow or "drop"]
        spans = []
        for index, axis in enumerate(histogram.axes):
            kept = self._kept_edges(index, axis, histogram.origin)
            spans.append(slice(None if under else kept[0] + 1, None if over else kept[-1] + 1))
        used[tuple(spans)] = True
        return used

    def _kept_edges(self, index: int, axis: Axis, origin: str) -> list[int]:
        first, last = 0, len(axis)
        if self.ranges:
            first, last = _positions(self.ranges[index], axis, "range", origin)
        rebin = self.rebin[index] if self.rebin else 1
        if isinstance(rebin, int):
            if (last - first) % rebin:
                raise InputError(
                    f"`rebin` {rebin} does not divide the {last - first} bins of {origin}. "
                    "Give a divisor, or a list of the edges to keep."
                )
            return list(range(first, last + 1, rebin))
        kept = _positions(rebin, axis, "rebin", origin)
        if self.ranges and (kept[0], kept[-1]) != (first, last):
            raise InputError(
                "the edges in `rebin` do not end where `range` does. Leave `range` out."
            )
        return kept

    def _merged(self, cells: Floats, index: int, kept: list[int]) -> Floats:
        # Cell 0 is the underflow, so the bin that starts at edge i is cell i + 1.
        merged = np.add.reduceat(cells, [0, *(edge + 1 for edge in kept)], axis=index)
        rows = np.moveaxis(merged, index, 0)
        for fold, outer, inner in zip(
            _FLOW_RULES[self.flow or "drop"], (0, -1), (1, -2), strict=True
        ):
            if fold:
                rows[inner] += rows[outer]
                rows[outer] = 0
        return merged


def _positions(wanted: Edges, axis: Axis, key: str, origin: str) -> list[int]:
    tolerance = axis.tolerance()
    positions: list[int] = []
    for edge in wanted:
        nearest = int(np.argmin(abs(axis.edges - edge)))
        if abs(axis.edges[nearest] - edge) > tolerance[nearest] or nearest in positions[-1:]:
            raise InputError(
                f"{edge:.10g} in `{key}` is not a bin edge of {origin}, and a bin cannot be split. "
                f"The nearest edge is {axis.edges[nearest]:.10g}."
            )
        positions.append(nearest)
    return positions


def read_binning(table: Table, outer: Binning) -> Binning:
    """The keys of `table`, and those of `outer` where it has none."""
    bins, ranges, rebin, flow = outer.bins, outer.ranges, outer.rebin, outer.flow
    if "bins" in table:
        bins = tuple(_bins(table, entry) for entry in _by_axis(table.raw("bins")))
        require_modest(tuple(len(edges) - 1 for edges in bins), f"{table.place}: `bins`")
    if "range" in table:
        ranges = tuple(_edges(table, "range", entry) for entry in _by_axis(table.raw("range")))
        if any(len(entry) != 2 for entry in ranges):
            raise table.refusal("`range` takes [low, high], or a list of such pairs.")
    if "rebin" in table:
        rebin = tuple(_rebin(table, entry) for entry in _by_axis(table.raw("rebin")))
    if "flow" in table:
        flow = table.choice("flow", list(_FLOW_RULES))
    return Binning(table.place, bins, ranges, rebin, flow)


def _by_axis(value: Any) -> list[Any]:
    """A list that holds lists or tables has one entry an axis. Anything else is for one axis."""
    nested = is_list(value) and any(is_list(item) or isinstance(item, dict) for item in value)
    return list(value) if nested else [value]


def _edges(table: Table, key: str, value: Any) -> Edges:
    edges = table.numbers(key, as_list(value))
    if len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise table.refusal(f"`{key}` takes two or more edges, in increasing order.")
    return edges


def _count(table: Table, key: str, value: Any) -> int:
    count = table.as_number(key, value)
    if count < 1 or not count.is_integer():
        raise table.refusal(f"`{key}` takes a whole number from 1 up, not {count:g}.")
    return int(count)


def _bins(table: Table, value: Any) -> Edges:
    if not isinstance(value, dict):
        return _edges(table, "bins", value)
    regular = Table(value, f"{table.place}, bins")
    regular.allow(("count", "low", "high"))
    count = _count(regular, "count", regular.raw("count"))
    require_modest((count,), regular.place)
    return _edges(
        table, "bins", np.linspace(regular.number("low"), regular.number("high"), count + 1)
    )


def _rebin(table: Table, value: Any) -> int | Edges:
    """One number is a factor, also in a list of its own. More are edges."""
    items = as_list(value)
    return _count(table, "rebin", items[0]) if len(items) == 1 else _edges(table, "rebin", items)
