"""The search for the edges, against Neyman's construction done by brute force on a grid."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import special, stats

from pclimits import poisson

STEP = 0.01


def pmf(k, mean):
    return np.exp(special.xlogy(k, mean) - mean - special.gammaln(k + 1))


def p_values(n, b, method, mu):
    """For each mu, the probability of the counts that do not outrank n."""
    k = np.arange(int(b + mu.max()) + 1)
    if method == "unified":
        probability = pmf(k, b + mu[:, None])
        best = pmf(k, np.maximum(k, b))
    else:
        background = pmf(k, b) * (k <= n) / stats.poisson.cdf(n, b)
        added = np.array([np.concatenate([np.zeros(j), background[: k.size - j]]) for j in k])
        probability = pmf(k, mu[:, None]) @ added
        # The grid alone finds each maximum too coarsely to place a tie, so zoom in on it.
        peak = mu[probability.argmax(axis=0)]
        nearby = np.maximum(peak + np.linspace(-STEP, STEP, 41)[:, None], 0)
        best = (pmf(k[:, None], nearby[:, None, :]) * added).sum(axis=1).max(axis=0)
    ratio = probability / np.maximum(best, 1e-300)
    outranks = ratio > ratio[:, [n]] * (1 + 1e-12)
    return (probability * ~outranks).sum(axis=1)


def check_against_grid(n, b, method, cl):
    low, high = poisson.interval(n, background=b, method=method, cl=cl, monotone=False)
    # The grid can step over a narrow accepted island, so look just inside each edge as well.
    inside = [min(low + 1e-5, high), max(high - 1e-5, low)]
    # The grid also sets the largest count, so it runs on until no probability is left.
    mu = np.concatenate([inside, np.arange(0, high + 7 * np.sqrt(high + b) + 10, STEP)])
    accepted = p_values(n, b, method, mu) >= 1 - cl
    assert accepted[:2].all()
    assert low - 1e-5 <= mu[accepted].min()
    assert mu[accepted].max() <= high + 1e-5


def check_envelope(n, b, cl):
    later = b + np.arange(0, 8, STEP)
    options = {"method": "unified", "cl": cl}
    plain = poisson.interval(n, background=later, monotone=False, **options)[1]
    raised = poisson.interval(n, background=b, **options)[1]
    # The plain edge falls no faster than b rises, which bounds what the grid can miss.
    assert plain.max() - 1e-9 <= raised <= plain.max() + STEP


@pytest.mark.parametrize("method", ["unified", "conditioned"])
@example(n=11, b=3.0, cl=0.9)
@given(n=st.integers(0, 15), b=st.floats(0, 12), cl=st.floats(0.55, 0.995))
def test_edges_are_the_outermost_accepted_values(method, n, b, cl):
    check_against_grid(n, b, method, cl)


@pytest.mark.parametrize(("n", "b", "cl"), [(0, 3, 0.9), (0, 6.2, 0.68), (2, 9, 0.95), (5, 1, 0.9)])
def test_monotone_edge_is_the_envelope_over_larger_backgrounds(n, b, cl):
    check_envelope(n, b, cl)


@pytest.mark.slow
@pytest.mark.parametrize("cl", [0.51, 0.6827, 0.9, 0.95, 0.999])
def test_construction_over_many_backgrounds(cl):
    rng = np.random.default_rng(4)
    for b in [0, 1, 3, *rng.uniform(0, 5, 6), *rng.uniform(5, 40, 4)]:
        counts = np.arange(int(b + 6 * np.sqrt(b)) + 8)
        for method in ("unified", "conditioned"):
            # Power and coverage rely on this.
            edges = poisson.interval(counts, background=b, method=method, cl=cl)
            assert np.all(np.diff(edges) >= 0)
            for n in rng.choice(counts, 4):
                check_against_grid(n, b, method, cl)
        check_envelope(rng.integers(0, b + 2), b, cl)
