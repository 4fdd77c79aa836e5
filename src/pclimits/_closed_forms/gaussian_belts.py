"""Confidence belts for a Gaussian measurement x of mu >= 0, in units of sigma.

Each test is one p-value. It is 1 or more than α at the best fit and falls on either side, in mu
and in x, so the belt can be read both ways by bisection: along mu for the interval, along x for
the acceptance region. The classical upper edge is negative where the interval is empty.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx, log_ndtr, ndtr, ndtri

from pclimits._closed_forms.arguments import Array, Test

# Callers keep |x| and mu below LARGEST, so that _FAR is beyond any edge and its square is finite.
LARGEST = 1e100
_FAR = 1e150


def upper_edge(test: Test, x: Array, alpha: Array) -> Array:
    if test == "classical":
        return np.asarray(x - ndtri(alpha))
    best = np.maximum(x, 0.0)
    return best + _reach(lambda step: _P_VALUES[test](x, best + step) >= alpha, x.shape)


def lower_edge(test: Test, x: Array, alpha: Array) -> Array:
    if test in ("classical", "cls"):
        return np.zeros(x.shape)
    best = np.maximum(x, 0.0)
    return _reach(lambda mu: _P_VALUES[test](x, np.minimum(mu, best)) < alpha, x.shape)


def acceptance(test: Test, mu: Array, alpha: Array) -> tuple[Array, Array]:
    """The lowest and highest x − mu for which the test accepts mu."""
    unbounded = np.full(mu.shape, np.inf)
    if test == "classical":
        return np.asarray(ndtri(alpha)), unbounded
    # Beyond this the boundary has no effect, and mu ± step would only lose digits.
    mu = np.minimum(mu, 100.0)
    below = _reach(lambda step: _P_VALUES[test](mu - step, mu) >= alpha, mu.shape)
    if test == "cls":
        return -below, unbounded
    return -below, _reach(lambda step: _P_VALUES[test](mu + step, mu) >= alpha, mu.shape)


def tail_ratio(x: Array, step: Array) -> Array:
    """Φ(x − step) / Φ(x) for step >= 0, accurate where both underflow."""
    with np.errstate(all="ignore"):
        scaled = erfcx((step - x) / np.sqrt(2)) / erfcx(-x / np.sqrt(2))
        deficit: Array = scaled * np.exp(step * (x - step / 2))
        excess: Array = np.exp(log_ndtr(x - step) - log_ndtr(x))
    return np.where(x < 0, deficit, excess)


def _equal_ratio_points(x: Array, mu: Array) -> tuple[Array, Array]:
    """How far below and above mu the likelihood ratio equals that of x."""
    t = np.where(x < 0, mu * (mu - 2 * x), (x - mu) ** 2)
    above = np.sqrt(t)
    past_boundary = np.where(x < 0, mu - x, (t / mu + mu) / 2)
    return np.where((x < 0) | (above > mu), past_boundary, above), above


def _unified(x: Array, mu: Array) -> Array:
    below, above = _equal_ratio_points(x, mu)
    # Every x <= 0 fits mu = 0 best, and they all tie.
    return np.where((mu == 0) & (x <= 0), 1.0, ndtr(-below) + ndtr(-above))


def _conditioned(x: Array, mu: Array) -> Array:
    # The noise is known to be at most x. For x > 0 that only truncates the unified ordering.
    # For x <= 0 the ratio rises all the way to the truncation, which leaves the CLs ratio.
    below, above = _equal_ratio_points(x, mu)
    tails = ndtr(-below) + np.maximum(ndtr(-above) - ndtr(-x), 0.0)
    return np.where(x > 0, tails / ndtr(x), tail_ratio(x, mu))


_P_VALUES: dict[Test, Callable[[Array, Array], Array]] = {
    "cls": tail_ratio,
    "unified": _unified,
    "conditioned": _conditioned,
}


def _reach(holds: Callable[[Array], NDArray[np.bool_]], shape: tuple[int, ...]) -> Array:
    """The largest value up to which `holds` is true: 0 if nowhere, infinity if everywhere."""
    # Positive floats sort as their bits do. Halving the bits reaches the last digit in 63 steps
    # whether the answer is 1e-9 or 1e9, with no bracket to guess.
    far = np.array(_FAR).view(np.int64)
    low, high = np.zeros(shape, dtype=np.int64), np.full(shape, far)
    with np.errstate(all="ignore"):  # np.where evaluates the branch that it discards, too
        for _ in range(63):
            middle = np.asarray(low + (high - low) // 2)
            inside = holds(middle.view(np.float64))
            low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return np.where(high == far, np.inf, low.view(np.float64))
