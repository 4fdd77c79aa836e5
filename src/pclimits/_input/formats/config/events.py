"""Filling histograms from a TTree or an RNTuple, a chunk at a time and all in one pass."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import awkward as ak
import boost_histogram as bh
import numpy as np

from pclimits._errors import InputError
from pclimits._input.common.binned import Binned, Floats, from_uhi
from pclimits._input.common.expression.columns import Chunk, as_doubles, unequal_lists
from pclimits._input.common.expression.syntax import (
    COUNTERS,
    WORDS,
    FormulaError,
    Node,
    names_in,
    parse,
    renamed,
)
from pclimits._input.common.root_files import reading
from pclimits._input.formats.config.binning import Edges
from pclimits._input.formats.config.gather import Mask, Overlaps
from pclimits._input.formats.config.schema import ChannelSpec
from pclimits._input.formats.config.source import Source
from pclimits._support.progress import progress_bar
from pclimits._support.wording import choices_hint

CHUNK_EVENTS = 100_000


@dataclass(frozen=True)
class _Formula:
    role: str
    text: str
    node: Node

    @classmethod
    def parsed(cls, role: str, text: str, renames: dict[str, str]) -> "_Formula":
        try:
            return cls(role, text, renamed(parse(text), renames))
        except FormulaError as error:
            raise cls(role, text, 0.0).refusal(error.cause) from None

    def refusal(self, message: object) -> InputError:
        return InputError(f"the {self.role} {self.text!r} cannot be used: {message}.")


class Filling:
    """One histogram in the making. `place` says in messages what it is for."""

    def __init__(self, source: Source, bins: tuple[Edges, ...], place: str) -> None:
        if not source.variables or len(source.variables) != len(bins):
            raise InputError(
                f"a tree needs a `variable` and `bins` for each axis, but there are "
                f"{len(source.variables)} and {len(bins)}. Set them on the channel."
            )
        self.place = place
        renames = dict(source.renames)
        self._variables, self._cuts, self._weights = (
            [_Formula.parsed(role, text, renames) for text in texts]
            for role, texts in (
                ("variable", source.variables),
                ("cut", source.cuts),
                ("weight", source.weights),
            )
        )
        self.formulas = self._variables + self._cuts + self._weights
        self._histogram = bh.Histogram(*map(bh.axis.Variable, bins), storage=bh.storage.Weight())
        self._watched: tuple[str, Mask] | None = None

    def watch(self, channel: ChannelSpec) -> None:
        """Have `fill` say which events end up in the bins of `channel`."""
        empty = self.result("the tree")
        channel.binning.apply(empty)  # refuses a binning that does not fit
        self._watched = channel.name, channel.binning.cells_used(empty)

    def result(self, origin: str) -> Binned:
        return from_uhi(self._histogram, origin)

    def fill(self, chunk: Chunk, factor: float) -> dict[str, Mask]:
        arrays = []
        for formula in self.formulas:
            try:
                arrays.append(chunk.evaluate(formula.node))
            except InputError as error:
                raise formula.refusal(error) from None
        depth = max(array.ndim for array in arrays[: len(self._variables)])
        for formula, array in zip(self.formulas, arrays, strict=True):
            if array.ndim > depth:
                raise formula.refusal(
                    "it has a value for each element of a list, and the variable has not, so an "
                    "event would count several times. Reduce it, as in Sum$(pt > 30) >= 1"
                )
        try:
            numbers = [ak.Array(np.arange(chunk.size))] if self._watched else []
            columns, there = _flat(arrays + numbers)
        except ValueError:
            raise self._odd_one_out(arrays).refusal(unequal_lists()) from None
        rows = list(zip(self.formulas, columns, strict=False))
        for formula, column in rows:
            if formula.role == "cut":
                if not ((column == 0) | (column == 1) | ~there).all():
                    raise formula.refusal(
                        "it has values other than true and false. Put factors in `weight`, and "
                        "compare numbers, as in n != 0"
                    )
                there &= column == 1
        weight = np.full(np.count_nonzero(there), factor)
        coordinates = []
        for formula, column in rows:
            chosen = column[there]
            if formula.role != "cut" and not np.isfinite(chosen).all():
                raise formula.refusal("it is NaN or infinite in a selected event. Cut those away")
            if formula.role == "weight":
                weight *= chosen
            elif formula.role == "variable":
                coordinates.append(chosen)
        self._histogram.fill(*coordinates, weight=weight)
        if self._watched is None:
            return {}
        channel, used = self._watched
        axes = zip(self._histogram.axes, coordinates, strict=True)
        inside = used[tuple(np.searchsorted(axis.edges, x, side="right") for axis, x in axes)]
        counted = np.zeros(chunk.size, dtype=bool)
        counted[columns[-1][there][inside & (weight != 0)].astype(int)] = True
        return {channel: counted}

    def _odd_one_out(self, arrays: list[Any]) -> _Formula:
        """The first formula whose lists do not match those before it."""
        for count in range(1, len(arrays)):
            try:
                ak.broadcast_arrays(*arrays[:count])
            except ValueError:
                return self.formulas[count - 1]
        return self.formulas[-1]


def _flat(arrays: list[Any]) -> tuple[list[Floats], Any]:
    """One row of numbers for each array, and where none of them is missing."""
    if any(array.ndim > 1 for array in arrays):
        arrays = ak.broadcast_arrays(*arrays)
    while arrays[0].ndim > 1:
        arrays = [ak.flatten(array, axis=1) for array in arrays]
    rows = [ak.to_numpy(array, allow_missing=True) for array in arrays]
    missing = np.any([np.ma.getmaskarray(row) for row in rows], axis=0)
    return [np.asarray(np.ma.getdata(row), dtype=float) for row in rows], ~missing


def fill_all(tree: Any, origin: str, fillings: list[Filling], overlaps: Overlaps) -> None:
    with reading(origin):
        paths = _Branches(tree).find(fillings, origin)
        total = int(tree.num_entries)
        # What TTree::SetWeight stored. TTree::Draw applies it, too.
        factor = 1.0 if _is_rntuple(tree) else float(tree.member("fWeight"))
    with progress_bar(origin, total, show=total > 10 * CHUNK_EVENTS) as advance:
        for chunk in _chunks(tree, origin, paths):
            counted: dict[str, Mask] = {}
            for filling in fillings:
                try:
                    counted |= filling.fill(chunk, factor)
                except InputError as error:
                    raise InputError(f"{filling.place}: in {origin}, {error}") from None
            overlaps.add(counted)
            advance(chunk.size)


class _Branches:
    def __init__(self, tree: Any) -> None:
        self._known: dict[str, Any] = {}
        for path, branch in tree.items():
            self._known.setdefault(path.replace("/", "."), branch)
            if not _is_rntuple(tree):
                self._known.setdefault(branch.name, branch)

    def find(self, fillings: list[Filling], origin: str) -> dict[str, tuple[Any, list[str]]]:
        """Find the branch of each name in the formulas, and the members to take from it."""
        found = {}
        for place, formula in ((item.place, f) for item in fillings for f in item.formulas):
            for name in sorted(names_in(formula.node)):
                parts = name.split(".")
                heads = [n for n in range(len(parts), 0, -1) if ".".join(parts[:n]) in self._known]
                if heads:
                    found[name] = self._known[".".join(parts[: heads[0]])], parts[heads[0] :]
                elif name not in WORDS and name not in COUNTERS:
                    error = formula.refusal(f"{origin} has no branch {name!r}")
                    raise InputError(f"{place}: {error} {choices_hint(name, self._known)}")
        return found


def _is_rntuple(tree: Any) -> bool:
    return hasattr(tree, "cluster_summaries")


def _chunks(tree: Any, origin: str, paths: dict[str, tuple[Any, list[str]]]) -> Iterator[Chunk]:
    with reading(origin):
        starts = _stored_starts(tree, [branch for branch, _ in paths.values()])
    for start, stop in pairwise(starts):
        with reading(origin):
            stored = {
                name: branch.array(entry_start=start, entry_stop=stop)
                for name, (branch, _) in paths.items()
            }
        for first in range(0, stop - start, CHUNK_EVENTS):
            last = min(first + CHUNK_EVENTS, stop - start)
            columns = {
                name: _numbers(stored[name][first:last], members, f"{name!r} of {origin}")
                for name, (_, members) in paths.items()
            }
            entry = ak.Array(np.arange(start + first, start + last, dtype=float))
            counters = dict(zip(COUNTERS, (entry, entry, float(starts[-1])), strict=True))
            yield Chunk(columns | counters, last - first)


def _stored_starts(tree: Any, branches: list[Any]) -> list[int]:
    """Where to cut the reading: at the ends of stored blocks, so that none is unpacked often."""
    total = int(tree.num_entries)
    if _is_rntuple(tree):
        offsets = [int(cluster.num_first_entry) for cluster in tree.cluster_summaries]
    else:
        # By the branch with the most baskets, which holds the most data.
        offsets = max((branch.entry_offsets for branch in branches), key=len, default=[])
    starts = [0]
    for offset in offsets:
        if starts[-1] + CHUNK_EVENTS <= offset < total:
            starts.append(int(offset))
    return [*starts, total]


def _numbers(column: Any, members: list[str], origin: str) -> Any:
    for member in members:
        if member not in column.fields:
            raise InputError(f"{origin} does not exist. {choices_hint(member, column.fields)}")
        column = column[member]
    try:
        return as_doubles(column)
    except InputError as error:
        raise InputError(f"{origin} {error}.") from None
