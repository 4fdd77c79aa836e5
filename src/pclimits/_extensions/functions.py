"""Interpolations and formulas as functions of arrays.

`arrays` is NumPy or a backend of pyhf, which name these functions alike.
"""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pclimits._extensions.spec import Formula, Interpolation

Floats = NDArray[np.float64]

_INNER_PULLS = 41  # an interpolation turns only between its variations
_ARITHMETIC: dict[str, Any] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
}


def odd_and_even(interpolation: Interpolation, pull: Any, arrays: Any = np) -> tuple[Any, Any]:
    """The weights of (up - down) / 2 and of (up + down) / 2, for the changes at +1 and -1."""
    curve, width = interpolation
    size = arrays.abs(pull)
    if curve == "quadratic":
        return pull, arrays.where(size > 1, 2 * size - 1, pull * pull)
    if curve == "code2":
        odd = arrays.where(pull > 1, pull - 1, pull)
        return odd, arrays.where(size > 1, 2 * arrays.abs(odd), pull * pull)
    if width == 0:
        return pull, size
    inside = arrays.clip(pull / width, -1.0, 1.0)
    return pull, pull * inside * (15 - 10 * inside**2 + 3 * inside**4) / 8


def shift(interpolation: Interpolation, down: Any, up: Any, pulls: Floats) -> Floats:
    """By pull and bin, the change of a quantity that changes by `down` and `up` at -1 and +1."""
    odd, even = odd_and_even(interpolation, pulls)
    change: Floats = (np.outer(odd, up - down) + np.outer(even, up + down)) / 2
    return change


def code4_coefficients(high: Floats, low: Floats) -> Floats:
    """For each normsys, a1..a6 of pyhf's default interpolation.

    1 + sum(a_k alpha^k) meets high^alpha at +1 and low^-alpha at -1, to the second derivative.
    """
    k = np.arange(1.0, 7.0)
    conditions = [
        weight * side**power
        for side in (1.0, -1.0)
        for weight, power in ((1.0, k), (k, k - 1), (k * (k - 1), k - 2))
    ]
    up, down = np.log(high), np.log(low)
    wanted = [high - 1, up * high, up**2 * high, low - 1, -down * low, down**2 * low]
    # einsum stays out of BLAS, whose threads cost more here than they save.
    coefficients: Floats = np.einsum("kc,cn->nk", np.linalg.inv(conditions), wanted)
    return coefficients


def normsys_factors(
    interpolation: Interpolation | None, low: Floats, high: Floats, pull: Any, arrays: Any = np
) -> Any:
    """The factor of each normsys, whose pulls are the rows of `pull`."""
    tensor = getattr(arrays, "astensor", np.asarray)
    down, up = tensor(np.log(low)[:, None]), tensor(np.log(high)[:, None])
    if interpolation is not None:
        odd, even = odd_and_even(interpolation, pull, arrays)
        return arrays.exp((odd * (up - down) + even * (up + down)) / 2)
    inside, polynomial = arrays.clip(pull, -1.0, 1.0), 0.0
    for coefficient in code4_coefficients(high, low).T[::-1]:
        polynomial = inside * (polynomial + tensor(coefficient[:, None].copy()))
    beyond = arrays.exp(pull * arrays.where(pull > 0, up, -down))
    return arrays.where(arrays.abs(pull) < 1, 1 + polynomial, beyond)


def lowest_shift(interpolation: Interpolation, down: Floats, up: Floats, bounds: Any) -> Floats:
    """By bin, the lowest `shift` that a pull within its bounds gives."""
    inner = np.linspace(-1, 1, _INNER_PULLS) * interpolation.width
    lowest: Floats = shift(interpolation, down, up, np.clip([*bounds, *inner], *bounds)).min(axis=0)
    return lowest


def evaluate(formula: Formula, values: Mapping[str, Any], arrays: Any = np) -> Any:
    """Work out a formula, with these values for its labels. It is interpreted, and never run."""
    if isinstance(formula, str):
        return values[formula]
    if not isinstance(formula, list):
        return getattr(arrays, "astensor", np.asarray)([float(formula)])
    name, operands = formula[0], [evaluate(item, values, arrays) for item in formula[1:]]
    if name in ("min", "max"):
        first, second = operands
        return arrays.where(first < second if name == "min" else first > second, first, second)
    function = _ARITHMETIC.get(name) or getattr(arrays, "power" if name == "pow" else name)
    return function(*operands)
