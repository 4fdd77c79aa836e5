"""Working out a formula on a chunk of events, in double precision as TTree::Draw does."""

from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np

from pclimits._errors import InputError
from pclimits._input.toolkit.expression.syntax import (
    ELEMENTWISE,
    REDUCTIONS,
    WORDS,
    Node,
    Operation,
)

_LOGIC = frozenset({"inv", "and", "or", "lt", "gt", "lte", "gte", "eq", "neq"})


class Chunk:
    """`columns` hold `size` events. A value is None where an index is past the end of a list."""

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
        if node.name == "index":
            return self._element(*operands)
        if len(operands) == 1 and node.name in REDUCTIONS:
            return _reduce(node.name, self._spread(operands[0]))
        if node.name == "mod":  # ROOT takes the remainder of the integer parts
            operands = [np.trunc(operand) for operand in operands]
        function = getattr(np, ELEMENTWISE[len(operands)][node.name])
        try:
            result = function(*operands)
        except ValueError:
            raise unequal_lists() from None
        # NumPy would add two truth values with a logical or.
        return result * 1.0 if node.name in _LOGIC else result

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
