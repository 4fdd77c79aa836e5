"""Packs of four doubles, with arithmetic, for kernels.

Our loops are too short and too scattered for the compiler to vectorise. LLVM turns a pack into
whatever vector instructions the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4  # not a setting: the kernels' offsets and tiles are written for four

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_intrinsic: Callable[[Any], Callable[..., Any]] = intrinsic
_LANE = ir.IntType(32)
_ARITHMETIC = {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv,),
}


def padded(count: int) -> int:
    """The length of the fewest packs that hold `count` numbers."""
    return count + -count % LANES


class _PackType(types.Type):  # type: ignore[misc]
    pass


_PACK = _PackType("pclimits.pack")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _as_pack(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, LANES)(None))


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    """For two packs, or a pack and a float."""
    operands = ((_PACK, _PACK), (_PACK, types.float64), (types.float64, _PACK))
    type_callable(symbol)(lambda _: lambda a, b: _PACK if (a, b) in operands else None)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packs = (_as_pack(builder, value) for value in values)
        return getattr(builder, instruction)(*packs, flags=("contract",))

    for pair in operands:
        lower_builtin(symbol, *pair)(emit)


for _instruction, _symbols in _ARITHMETIC.items():
    for _symbol in _symbols:
        _define(_symbol, _instruction)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.bitcast(builder.gep(array.data, [values[1]]), _VECTOR.as_pointer())


@_intrinsic
def load(_: Any, array: Any, first: Any) -> Any:
    """`array.flat[first : first + LANES]`, of a contiguous array. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _PACK(array, types.intp), emit


@_intrinsic
def store(_: Any, array: Any, first: Any, pack: Any) -> Any:
    """`array.flat[first : first + LANES] = pack`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _PACK), emit


@_intrinsic
def spread(_: Any, value: Any) -> Any:
    """A pack with `value` in each lane."""
    return _PACK(types.float64), lambda _, builder, __, values: _as_pack(builder, values[0])


@_intrinsic
def larger(_: Any, first: Any, second: Any) -> Any:
    """The larger of two packs, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return _PACK(_PACK, _PACK), emit


def _reduction(instruction: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, c, d = (builder.extract_element(values[0], _LANE(lane)) for lane in range(LANES))
        combine = getattr(builder, instruction)
        return combine(combine(a, c), combine(b, d))

    return _intrinsic(lambda _, pack: (types.float64(_PACK), emit))


lane_sum, lane_product = _reduction("fadd"), _reduction("fmul")
