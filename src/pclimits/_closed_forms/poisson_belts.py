"""The edges of the intervals for a Poisson count with a known background, with no grid in mu."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import gammainccinv, gammaln, pdtr, pdtrc, xlogy

from pclimits._closed_forms.arguments import Array, Test
from pclimits._closed_forms.search import last_count, root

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


class ConditionedCounts:
    """The distribution of signal plus background, given at most n background events."""

    def __init__(self, n: int, b: float) -> None:
        self._n = n
        # Background counts outside this window hold less than 1e-20 of the probability.
        reach = 10 * math.sqrt(b) + 30
        if n < b:
            reach = min(reach, 50 * b / (b - n))
        first, last = max(0, int(min(n, b) - reach)), min(n, int(b + reach)) if b else 0
        self._events = np.arange(first, last + 1, dtype=np.float64)
        # Built from ratios of neighbours, since the probabilities themselves can underflow.
        steps = xlogy(1, b) - np.log(self._events[1:])
        log_weights = np.concatenate([[0.0], np.cumsum(steps)])
        self._log_weights = log_weights - _log_sum(log_weights)
        self._best = max(n - b, 0.0)
        self._log_peak = _log_sum(self._log_terms(n, self._best)[1])

    def outside(self, k: int, mu: float) -> float:
        """The probability of a count that is not among n + 1, ..., k."""
        tails = pdtr(self._n - self._events, mu) + (1 - pdtr(k - self._events, mu))
        return float(np.sum(np.exp(self._log_weights) * tails))

    def tie(self, k: int) -> float:
        """The mu at which a count k > n has the same conditioned likelihood ratio as n."""
        best = self._best_fit(k)
        log_peak = _log_sum(self._log_terms(k, best)[1])

        def lead(mu: float) -> float:
            of_k = _log_sum(self._log_terms(k, mu)[1]) - log_peak
            of_n = _log_sum(self._log_terms(self._n, mu)[1]) - self._log_peak
            # tanh keeps the sign, and stays finite at mu = 0, where k is impossible.
            return math.tanh(of_k - of_n)

        return root(lead, self._best, best)

    def _best_fit(self, k: int) -> float:
        def slope(mu: float) -> float:
            # The likelihood peaks where mu equals the mean number of signal events among the k.
            signal, terms = self._log_terms(k, mu)
            return float(np.sum(signal * np.exp(terms - _log_sum(terms)))) - mu

        return root(slope, k - self._events[-1] - 0.5, k - self._events[0] + 0.5)

    def _log_terms(self, k: int, mu: float) -> tuple[Array, Array]:
        """Each number of signal events that adds up to k, and the log of its probability."""
        signal = k - self._events
        return signal, self._log_weights + xlogy(signal, mu) - mu - gammaln(signal + 1)


def _log_sum(log_terms: Array) -> float:
    # scipy.special.logsumexp does the same, at ten times the cost on short arrays.
    top = float(log_terms.max())
    return top + math.log(np.exp(log_terms - top).sum()) if top > -math.inf else top
