"""Edges of the intervals for a count n with known background b, with no grid in mu.

In a likelihood-ratio ordering, the counts that outrank n form a run next to it. The run grows by
one at each tie, the mu where a further count k has the same ratio as n. So the p-value is a
sawtooth: it drops at every tie, and is smooth, with no interior maximum, between two. The
accepted mu can have gaps, and an edge is the outermost accepted value. It is found by locating
the last tie that is accepted, and then any root in the tooth beyond it.
"""

import math
from collections.abc import Callable
from functools import lru_cache

from scipy.special import gammainccinv

from pclimits._closed_forms.arguments import Test
from pclimits._closed_forms.poisson_conditioning import ConditionedCounts
from pclimits._closed_forms.poisson_tails import above, at_most, ratio_in_mean
from pclimits._closed_forms.search import last_count, root


# Power and coverage ask for the same few edges at every mu.
@lru_cache(maxsize=4096)
def upper_edge(test: Test, n: int, b: float, alpha: float, monotone: bool) -> float:
    """The largest accepted mu. It is negative where the classical interval is empty."""
    if test == "classical":
        return float(gammainccinv(n + 1, alpha)) - b
    if test == "cls":
        return _cls_limit(n, b, alpha)
    if test == "unified":
        return _unified_upper(n, b, alpha, monotone)
    counts = ConditionedCounts(n, b)
    return _outermost(counts.tie, counts.outside, alpha, known=n + 1)[0]


@lru_cache(maxsize=4096)
def lower_edge(test: Test, n: int, b: float, alpha: float) -> float:
    """The smallest accepted mu."""
    if test in ("classical", "cls") or n <= b:
        return 0.0
    if test == "conditioned":
        # Only counts below n matter here. The condition leaves their order as it is, and divides
        # their probabilities by P(background <= n), which amounts to a lower confidence level.
        alpha += (1 - alpha) * above(n, b)

    def excess(k: int, mean: float) -> float:
        return at_most(k, mean) + above(n - 1, mean) - alpha

    def tie(k: int) -> float:
        return _tie(k, n, b) if k >= 0 else b

    if excess(-1, b) >= 0:
        return 0.0
    k = last_count(lambda k: k < n - 1 and excess(k, tie(k)) < 0, known=-1, guess=n)
    if excess(k, tie(k + 1)) < 0:
        return tie(k + 1) - b
    return root(lambda mean: excess(k, mean), tie(k), tie(k + 1)) - b


def _cls_limit(n: int, b: float, alpha: float) -> float:
    # The limit is largest with no background.
    ceiling = float(gammainccinv(n + 1, alpha)) + 1
    return root(lambda mu: ratio_in_mean(n, b, mu) - alpha, 0.0, ceiling)


def _tie(low: int, high: int, b: float) -> float:
    """The mean mu + b at which two counts have the same likelihood ratio."""
    best_low, best_high = max(low, b), max(high, b)
    gap = best_high - best_low
    gain = low * math.log1p(gap / best_low) if low else 0.0
    return max(best_high * math.exp((gain - gap) / (high - low)), b)


def _outermost(
    tie: Callable[[int], float], outside: Callable[[int, float], float], alpha: float, known: int
) -> tuple[float, int]:
    """The upper edge, and the last count whose tie with n is accepted (`known` is one such).

    `outside(k, point)` is the probability of a count that is not among n + 1, ..., k.
    """
    k = last_count(lambda k: outside(k - 1, tie(k)) >= alpha, known=known, guess=known)
    start = tie(k)
    if outside(k, start) < alpha:
        return start, k
    return root(lambda point: outside(k, point) - alpha, start, tie(k + 1)), k


def _unified_upper(n: int, b: float, alpha: float, monotone: bool) -> float:
    def outside(k: int, mean: float) -> float:
        return at_most(n, mean) + above(k, mean)

    # Counts up to b all tie at mu = 0, where half the probability or more lies above them.
    edge, k = _outermost(lambda k: _tie(n, k, b), outside, alpha, known=max(n + 1, int(b)))
    if not monotone:
        return edge - b
    # As b grows the edge falls, then jumps when the next tie becomes accepted. Each such peak is
    # lower than the one before, so the first is the only one that can exceed the edge at b.
    peak = root(lambda mean: outside(k, mean) - alpha, _tie(n, k + 1, b), k + 1)
    b_at_peak = root(lambda later: _tie(n, k + 1, later) - peak, b, k + 1)
    return max(edge - b, peak - b_at_peak)
