"""The functions of TTree::Draw that NumPy does not have under any name."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pclimits._errors import InputError

_EXACT_INTEGERS = 2.0**53


def _bitwise(operation: np.ufunc) -> Callable[[Any, Any], Any]:
    def apply(*operands: Any) -> Any:
        if any((abs(operand) >= _EXACT_INTEGERS).any() for operand in operands):
            raise InputError(
                "it takes bits of a number of 2^53 or more, whose lowest are lost in double "
                "precision. Store those bits in a branch of their own"
            )
        whole = operation(*(np.nan_to_num(operand).astype(np.int64) for operand in operands))
        return np.where(np.isnan(sum(operands)), np.nan, whole)

    return apply


def _scipy(name: str) -> Callable[[Any], Any]:
    def apply(x: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return apply


def _gaus(x: Any, mean: Any = 0.0, sigma: Any = 1.0, normalised: Any = 0.0) -> Any:
    area = np.where(normalised, math.sqrt(2 * math.pi) * sigma, 1.0)
    return np.exp(-0.5 * ((x - mean) / sigma) ** 2) / area


# By name: the numbers of arguments, and a function of that many NumPy arrays of one length.
SPECIAL: dict[str, tuple[tuple[int, ...], Callable[..., Any]]] = {
    "where": ((3,), np.where),
    "bit_and": ((2,), _bitwise(np.bitwise_and)),
    "bit_or": ((2,), _bitwise(np.bitwise_or)),
    "shift_left": ((2,), lambda x, bits: np.trunc(x) * 2.0 ** np.trunc(bits)),
    "shift_right": ((2,), lambda x, bits: np.floor(np.trunc(x) / 2.0 ** np.trunc(bits))),
    "round": ((1,), lambda x: np.trunc(x + np.copysign(0.5, x))),
    "sign": ((1,), lambda x: np.where(x < 0, -1.0, 1.0)),
    "even": ((1,), lambda x: np.trunc(x) % 2 == 0),
    "odd": ((1,), lambda x: np.trunc(x) % 2 == 1),
    "isnan": ((1,), np.isnan),
    "finite": ((1,), np.isfinite),
    "erf": ((1,), _scipy("erf")),
    "erfc": ((1,), _scipy("erfc")),
    "freq": ((1,), _scipy("ndtr")),
    "gamma": ((1,), _scipy("gamma")),
    "lngamma": ((1,), _scipy("gammaln")),
    "gaus": ((1, 2, 3, 4), _gaus),
    "range": ((3,), lambda low, high, x: np.clip(x, low, high)),
    "phi_mpi_pi": ((1,), lambda x: (x + math.pi) % math.tau - math.pi),
    "phi_0_2pi": ((1,), lambda x: x % math.tau),
}
