"""The formulas that scale a block, and their derivatives by a pass backwards through the steps."""

import math

import numpy as np

from pclimits._likelihood.kernels.arrays import Layout, Point
from pclimits._likelihood.kernels.jit import kernel
from pclimits._likelihood.protocol import Floats

STEP_CODES = (
    "argument", "constant", "add", "sub", "mul", "div", "pow", "min", "max",
    "neg", "exp", "log", "sqrt", "abs",
)  # fmt: skip
ARGUMENT, _CONSTANT, _ADD, _SUB, _MUL, _DIV, _POW, _MIN, _MAX, _NEG, _EXP, _LOG, _SQRT = range(13)
_TINY = 1e-150  # keeps the slope of a root finite at zero


@kernel
def _operate(code: int, a: float, b: float) -> tuple[float, float, float]:
    """The value, and its derivatives in both operands."""
    if code in (_ADD, _SUB):
        return (a + b, 1.0, 1.0) if code == _ADD else (a - b, 1.0, -1.0)
    if code == _MUL:
        return a * b, b, a
    if code == _DIV:
        return a / b, 1 / b, -a / (b * b)
    if code == _POW:
        return a**b, b * (a or _TINY) ** (b - 1), a**b * math.log(a) if a > 0 else 0.0
    if code in (_MIN, _MAX):
        return (a, 1.0, 0.0) if (a < b) == (code == _MIN) else (b, 0.0, 1.0)
    if code == _NEG:
        return -a, -1.0, 0.0
    if code == _EXP:
        return math.exp(a), math.exp(a), 0.0
    if code == _LOG:
        return math.log(a), 1 / a, 0.0
    if code == _SQRT:
        return math.sqrt(a), 0.5 / math.sqrt(a + _TINY), 0.0
    return abs(a), math.copysign(1.0, a), 0.0


@kernel
def formula_value(layout: Layout, block: int, x: Floats, point: Point) -> float:
    value, values = 1.0, point.step_value
    for step in range(layout.block_steps[block], layout.block_steps[block + 1]):
        code, operands = layout.step_operation[step], layout.step_operands[step]
        if code == ARGUMENT:
            value = x[operands[0]]
        elif code == _CONSTANT:
            value = layout.step_constant[step]
        else:
            value = _operate(code, values[operands[0]], values[operands[1]])[0]
        values[step] = value
    return value


@kernel
def formula_slopes(layout: Layout, block: int, others: float, point: Point) -> None:
    """Fill in `step_slope`, given the product of the block's `others` factors."""
    first, last = np.intp(layout.block_steps[block]), np.intp(layout.block_steps[block + 1]) - 1
    values, slopes = point.step_value, point.step_slope
    for earlier in range(first, last):
        slopes[earlier] = 0.0
    slopes[last] = others
    for step in range(last, first - 1, -1):
        code, operands = layout.step_operation[step], layout.step_operands[step]
        if code > _CONSTANT:
            _, by_first, by_second = _operate(code, values[operands[0]], values[operands[1]])
            slopes[operands[0]] += slopes[step] * by_first
            slopes[operands[1]] += slopes[step] * by_second
