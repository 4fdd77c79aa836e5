"""Working out a formula on a chunk of events, in double precision as TTree::Draw does."""

from collections.abc import Callable, Mapping
from typing import Any

import awkward as ak
import numpy as np

from pclimits._errors import InputError
from pclimits._input.common.expression.special import SPECIAL
from pclimits._input.common.expression.syntax import (
    ELEMENTWISE,
    REDUCTIONS,
    WORDS,
    Node,
    Operation,
)

_LOGIC = frozenset({"inv", "and", "or", "lt", "gt", "lte", "gte", "eq", "neq"})


class Chunk:
    """Some events of a tree, in memory.

    `columns` hold `size` events. A value is None where an index is past the end of a list.
    """

    def __init__(self, columns: Mapping[str, Any], size: int) -> None:
        self.size = size
        self._columns = columns

    def evaluate(self, node: Node) -> Any:
        """An array with one number, or one list of numbers, for each event."""
        with np.errstate(all="ignore"):  # what is not finite may yet be cut away
            return self._spread(self._value(node))

    def _spread(self, value: Any) -> Any:
        return value if isinstance(value, ak.Array) else ak.Array(np.full(self.size, float(value)))

    def _value(self, node: Node) -> Any:
        if isinstance(node, str):
            return self._columns[node] if node in self._columns else WORDS[node]
        if not isinstance(node, Operation):
            return node
        operands = [self._value(operand) for operand in node.operands]
        try:
            return self._apply(node.name, operands)
        except InputError:
            raise
        except ValueError:
            raise unequal_lists() from None

    def _apply(self, name: str, operands: list[Any]) -> Any:
        if name == "index":
            return self._element(*operands)
        if name in ELEMENTWISE.get(len(operands), ()):
            if name == "mod":  # ROOT takes the remainder of the integer parts
                operands = [np.trunc(operand) for operand in operands]
            result = getattr(np, ELEMENTWISE[len(operands)][name])(*operands)
            # NumPy would add two truth values with a logical or.
            return result * 1.0 if name in _LOGIC else result
        if name == "inner_index":
            return _inner_element(*operands)
        arrays = [self._spread(operand) for operand in operands]
        if name in REDUCTIONS:
            return _reduce(name, *arrays)
        if name in SPECIAL:
            return _on_leaves(SPECIAL[name][1], arrays)
        if name == "alt":
            return _alternative(*arrays)
        if name == "size":
            return _reduce("length", *arrays) if arrays[0].ndim < 3 else ak.num(arrays[0]) * 1.0
        values, wanted = ak.broadcast_arrays(*arrays)
        return _reduce(name.removesuffix("if"), ak.mask(values, wanted != 0))

    def _element(self, lists: Any, index: Any) -> Any:
        if not isinstance(lists, ak.Array) or lists.ndim < 2:
            raise InputError("it takes an element of something that is not a list")
        index = self._spread(index)
        if index.ndim > 1:
            raise InputError("an index is itself a list. Give one index for each event")
        position = ak.to_numpy(ak.fill_none(index, -1.0))
        counts = ak.to_numpy(ak.fill_none(ak.num(lists, axis=1), 0))
        there = (position >= 0) & (position < counts)
        starts = np.cumsum(counts) - counts
        chosen = starts + np.where(there, position, 0).astype(np.int64)
        elements = ak.flatten(lists, axis=1)
        return elements[ak.mask(ak.Array(chosen), there)]


def _inner_element(lists: Any, index: Any) -> Any:
    is_place = not isinstance(index, ak.Array) and 0 <= index < 2**31
    if not isinstance(lists, ak.Array) or lists.ndim < 3 or not is_place:
        raise InputError("x[][i] needs lists of lists, and for i a number from 0 up")
    return ak.firsts(lists[:, :, int(index) :], axis=2)


def _on_leaves(function: Callable[..., Any], arrays: list[Any]) -> Any:
    """Apply a function of flat NumPy arrays, and keep the lists and the missing values."""

    def step(layouts: list[Any], **_: Any) -> Any:
        if not all(layout.is_numpy for layout in layouts):
            return None
        result = function(*(np.asarray(layout.data) for layout in layouts))
        return ak.contents.NumpyArray(np.asarray(result, dtype=float))

    if len(arrays) == 1:
        return ak.transform(lambda layout, **_: step([layout]), arrays[0])
    return ak.transform(step, *arrays)


def _alternative(primary: Any, fallback: Any) -> Any:
    if primary.ndim > 1 or fallback.ndim > 1:
        raise InputError("Alt$ needs one value an event. Give it an element, as in Alt$(pt[1], 0)")
    return ak.where(ak.is_none(primary), fallback, primary)


def as_doubles(column: Any) -> Any:
    """A branch as doubles in lists of variable length, which broadcast event by event."""
    leaves = column.type.content
    while hasattr(leaves, "content") and leaves.parameter("__array__") is None:
        leaves = leaves.content
    if not isinstance(leaves, ak.types.NumpyType):
        raise InputError(f"holds {column.type.content}, not numbers. Name a numeric member of it")
    return ak.values_astype(ak.from_regular(column, axis=None), np.float64)


def unequal_lists() -> InputError:
    return InputError(
        "it combines lists of different lengths. Reduce one with Sum$, Max$ or an index"
    )


def _reduce(name: str, lists: Any) -> Any:
    if lists.ndim == 1:
        lists = ak.singletons(lists)
    while lists.ndim > 2:
        lists = ak.flatten(lists, axis=2)
    reducer = {"sum": ak.sum, "min": ak.min, "max": ak.max, "length": ak.count}[name]
    # As in ROOT, each of them is zero for an empty list.
    return ak.values_astype(ak.fill_none(reducer(lists, axis=1), 0), np.float64)
