"""Roe and Woodroofe's ensemble: experiments with no more background events than the count seen."""

import math

import numpy as np
from scipy.special import gammaln, pdtr, xlogy

from pclimits._closed_forms.arguments import Array
from pclimits._closed_forms.search import root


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
