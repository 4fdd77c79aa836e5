"""Check the arguments that the two closed-form modules share, and shape their answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pclimits._errors import InputError

Array = NDArray[np.float64]
Values = float | Array
Test = Literal["classical", "cls", "unified", "conditioned"]


@dataclass(frozen=True)
class Method:
    """A test to invert, and whether the power constraint applies to its upper edge."""

    test: Test
    constrained: bool = False


_METHODS = {
    "classical": Method("classical"),
    "pcl": Method("classical", constrained=True),
    "cls": Method("cls"),
    # In both problems the flat-prior posterior's tail is the CLs ratio, term for term.
    "bayesian": Method("cls"),
    "unified": Method("unified"),
    "unified-pcl": Method("unified", constrained=True),
    "conditioned": Method("conditioned"),
}


def method_named(name: object) -> Method:
    if not isinstance(name, str) or name not in _METHODS:
        raise InputError(f"Unknown method {name!r}. Choose one of: {', '.join(_METHODS)}.")
    return _METHODS[name]


def checked(
    name: str, given: ArrayLike, valid: Callable[[Array], NDArray[np.bool_]], remedy: str
) -> Array:
    """Return `given` as an array of floats, or raise an error with its first invalid element."""
    try:
        raw = np.asarray(given)
    except (TypeError, ValueError):
        raw = None
    # Converting would turn a mask, a string or a Boolean into numbers that nobody meant.
    if raw is None or raw.dtype.kind not in "iuf" or np.ma.is_masked(given):
        raise InputError(
            f"{name} is not numeric: {given!r:.60}. "
            "Pass a real number, or a rectangular array of them with none masked."
        )
    values = raw.astype(np.float64)
    invalid = ~valid(values)
    if invalid.any():
        raise InputError(f"{name} = {values[invalid][0]:.12g} cannot be used. {remedy}")
    return values


def size_of_test(cl: ArrayLike) -> Array:
    """α = 1 − CL."""
    remedy = "Give the confidence level as a fraction above 0.5 and below 1, such as 0.95."
    return 1.0 - checked("cl", cl, lambda v: (v > 0.5) & (v < 1), remedy)


def minimum_power(min_power: ArrayLike) -> Array:
    remedy = "Give the minimum power as a fraction above 0 and below 1, such as 0.5."
    return checked("min_power", min_power, lambda v: (v > 0) & (v < 1), remedy)


def signal(mu: ArrayLike) -> Array:
    remedy = "The signal is bounded below: give a finite value of 0 or more."
    return checked("mu", mu, lambda v: np.isfinite(v) & (v >= 0), remedy)


def broadcast(**arrays: Array) -> tuple[Array, ...]:
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise InputError(
            f"These shapes do not broadcast: {shapes}. "
            "Make them equal, or add an axis to one with [:, None] for every combination."
        ) from None


def answer(values: ArrayLike) -> Values:
    """A float where every argument was a scalar, otherwise an array."""
    array = np.asarray(values, dtype=np.float64)
    return float(array) if array.ndim == 0 else array
