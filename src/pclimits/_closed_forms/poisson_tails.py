"""Tails of the Poisson distribution, where SciPy's underflow or lose accuracy."""

import math

import numpy as np
from scipy.special import gammaln, pdtr, pdtrc, xlogy

_UNDERFLOW = 1e-250


def at_most(k: int, mean: float) -> float:
    """P(N <= k)."""
    return float(pdtr(k, mean)) if k >= 0 else 0.0


def above(k: int, mean: float) -> float:
    """P(N > k)."""
    if k < 0:
        return 1.0
    if mean < 1e5 or k < mean + 4 * math.sqrt(mean):
        return float(pdtrc(k, mean))
    # Out here SciPy cuts its series short, and is low by tens of percent at a mean of 1e8.
    ratios = mean / (k + 2 + np.arange(_terms_needed(mean / k)))
    first = math.exp(xlogy(k + 1, mean) - mean - gammaln(k + 2))
    return first * (1.0 + float(np.cumprod(ratios).sum()))


def ratio_in_mean(k: int, mean: float, increase: float) -> float:
    """P(N <= k | mean + increase) / P(N <= k | mean), accurate where both underflow."""
    whole = at_most(k, mean)
    if whole > _UNDERFLOW:
        return at_most(k, mean + increase) / whole
    last_terms = math.exp(k * math.log1p(increase / mean) - increase)
    return last_terms * _sum_over_last(k, mean + increase) / _sum_over_last(k, mean)


def ratio_in_count(k: int, ceiling: int, mean: float) -> float:
    """P(N <= k | N <= ceiling), accurate where both probabilities underflow."""
    if k < 0 or k >= ceiling:
        return float(k >= 0)
    whole = at_most(ceiling, mean)
    if whole > _UNDERFLOW:
        return at_most(k, mean) / whole
    last_terms = math.exp(gammaln(ceiling + 1) - gammaln(k + 1) - (ceiling - k) * math.log(mean))
    return last_terms * _sum_over_last(k, mean) / _sum_over_last(ceiling, mean)


def _sum_over_last(k: int, mean: float) -> float:
    """P(N <= k) / P(N = k), for k well below the mean."""
    terms = min(k, _terms_needed(k / mean)) if k else 0
    return 1.0 + float(np.cumprod((k - np.arange(terms)) / mean).sum())


def _terms_needed(ratio: float) -> int:
    """After this many terms, a series that shrinks by `ratio` a term has converged."""
    return math.ceil(-45 / math.log(ratio))
