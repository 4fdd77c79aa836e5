"""Find where a condition changes, among whole numbers and among real ones."""

import math
from collections.abc import Callable

from scipy.optimize import brentq


def last_count(holds: Callable[[int], bool], *, known: int, guess: float) -> int:
    """The largest integer for which `holds` is true, if it is true up to there and false beyond.

    `holds` is taken to be true at `known`, and is only called above it. The search widens from
    `guess` in steps of its Poisson width, so large counts cost only their logarithm.
    """
    step = 1 + math.isqrt(max(int(guess), 0))
    low, high = known, max(int(guess), known) + step
    while holds(high):
        low, high, step = high, high + step, 2 * step
    while high - low > 1:
        # Stay near the guess: counts far from it are slow to judge, and seldom the answer.
        middle = max((low + high) // 2, high - step)
        if holds(middle):
            low = middle
        else:
            high, step = middle, 2 * step
    return low


def root(function: Callable[[float], float], one_end: float, other_end: float) -> float:
    """The zero of `function` between two points at which its signs differ."""
    return float(brentq(function, one_end, other_end, xtol=1e-13, rtol=1e-14, maxiter=500))
