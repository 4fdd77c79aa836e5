import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.integrate import trapezoid

from pclimits import gaussian, poisson
from pclimits._closed_forms import poisson_belts

METHODS = ["classical", "pcl", "cls", "bayesian", "unified", "unified-pcl", "conditioned"]
exact_methods = st.sampled_from(METHODS[:-1])
levels = st.floats(0.55, 0.9999)
backgrounds = st.floats(0, 60)


@pytest.mark.parametrize(
    ("b", "n", "unconstrained", "floor", "median", "cls"),
    [
        (5, 1, 0, 2.7537, 5.5130, 3.4500),
        (3, 3, 4.7537, 1.7439, 4.7537, 5.3954),
        (0.06, 0, 2.9357, 2.9357, 2.9357, 2.9957),
    ],
)
def test_counting_limits(b, n, unconstrained, floor, median, cls):
    limits = {"classical": unconstrained, "pcl": max(unconstrained, floor), "cls": cls}
    for method, limit in limits.items():
        assert_allclose(poisson.interval(n, background=b, method=method), (0, limit), atol=5e-5)
    assert poisson.mu_min(background=b) == pytest.approx(floor, abs=5e-5)
    assert poisson.mu_min(background=b, min_power=0.5) == pytest.approx(median, abs=5e-5)


# Spot values from tables IV and V of Feldman and Cousins, which were found on a grid of 0.005.
@pytest.mark.parametrize(
    ("n", "b", "low", "high"),
    [
        (0, 0, 0, 2.44),
        (1, 0, 0.11, 4.36),
        (6, 0, 2.21, 11.47),
        (10, 0, 5.50, 16.50),
        (0, 1, 0, 1.61),
        (0, 3, 0, 1.08),
        (1, 3, 0, 1.88),
        (3, 3, 0, 4.42),
        (6, 3, 0.15, 8.47),
        (7, 3, 0.89, 9.53),
        (10, 3, 2.63, 13.50),
        (13, 3, 4.42, 17.05),
        (0, 15, 0, 0.92),
    ],
)
def test_published_unified_intervals(n, b, low, high):
    found = poisson.interval(n, background=b, method="unified", cl=0.9)
    assert_allclose(found, (low, high), rtol=0, atol=0.01)


def test_plain_unified_interval():
    found = poisson.interval(0, background=3, method="unified", cl=0.9, monotone=False)
    assert_allclose(found, (0, 0.95), atol=0.005)


# Roe-Woodroofe upper edges at b = 3, as quoted from Mandelkern and Schultz, JHEP 11 (2000) 036.
# Their lower edges are adjusted, and are no reference. Nor is the quoted 14.77 at n = 11: brute
# force gives 14.80, and the unified edge is 14.81 where the condition removes 7e-5 of the toys.
def test_published_conditioned_upper_edges():
    published = [2.44, 2.95, 3.75, 4.80, 6.01, 7.28, 8.42, 9.58, 11.02, 12.23, 13.51, 16.01]
    _, high = poisson.interval([*range(11), 12], background=3, method="conditioned", cl=0.9)
    assert_allclose(high, published, rtol=0, atol=0.01)


@given(st.floats(0, 1e8), levels)
def test_with_no_events_conditioning_removes_the_background(b, cl):
    unified = poisson.interval(0, background=0, method="unified", cl=cl, monotone=False)
    assert_allclose(poisson.interval(0, background=b, method="conditioned", cl=cl), unified)
    assert poisson.interval(0, background=b, method="cls", cl=cl)[1] == pytest.approx(
        -np.log1p(-cl)
    )


@pytest.mark.parametrize(("n", "b"), [(0, 0), (4, 2.5), (30, 900), (2000, 5000), (10_000, 10_050)])
def test_bayesian_limit_holds_its_share_of_the_posterior(n, b):
    limit = poisson.interval(n, background=b, method="bayesian")[1]
    mu = np.linspace(0, 20 * limit, 40_001)
    log_density = stats.poisson.logpmf(n, mu + b)
    density = np.exp(log_density - log_density.max())
    assert trapezoid(density[:2001]) / trapezoid(density) == pytest.approx(0.95, abs=1e-6)


@pytest.mark.parametrize("method", METHODS[:-1])
def test_large_counts_reach_the_gaussian_limit(method):
    b, sigma, x = 9e7, np.sqrt(9e7), np.array([-40, -2, 0, 1.5, 4])
    found = poisson.interval(np.round(b + sigma * x), background=b, method=method)
    assert_allclose(np.divide(found, sigma), gaussian.interval(x, method=method), atol=1e-3)


def test_conditioned_intervals_approach_the_gaussian_ones():
    # The signal's own fluctuation blurs the condition, so the approach is as slow as b^(-1/4).
    x, gaps = np.array([-3, 1, 3]), []
    for sigma in (20, 320):
        found = poisson.interval(sigma**2 + sigma * x, background=sigma**2, method="conditioned")
        gaps.append(np.abs(np.divide(found, sigma) - gaussian.interval(x, method="conditioned")))
    assert gaps[1].max() / gaps[0].max() == pytest.approx(1 / 4, rel=0.25)


@pytest.mark.parametrize("mean", [3.0, 2e5, 1e8])
def test_upper_tail_five_sigma_out(mean):
    k = int(mean + 5 * np.sqrt(mean))
    terms = stats.poisson.logpmf(k + 1 + np.arange(int(5 * np.sqrt(mean)) + 50), mean)
    assert poisson_belts.above(k, mean) == pytest.approx(np.exp(special.logsumexp(terms)), rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("b", [0, 3.3])
def test_power_and_coverage_are_sums_over_the_intervals(method, b):
    options = {"background": b, "method": method, "cl": 0.9}
    n, mu = np.arange(45), np.linspace(0, 7, 36)[:, None]
    low, high = poisson.interval(n, **options)
    covers = (low <= mu) & (mu <= high) & (high > 0)
    for cut in (np.inf, 3, 4.5):
        weights = stats.poisson.pmf(n, mu + b) * (n < cut)
        expected = (weights * covers).sum(axis=1) / weights.sum(axis=1)
        assert_allclose(
            poisson.coverage(mu[:, 0], given_below=cut, **options), expected, atol=1e-12
        )
    if "pcl" not in method:
        expected = ((high < mu) | (high == 0)) @ stats.poisson.pmf(n, b)
        assert_allclose(poisson.power(mu[:, 0], **options), expected, atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_coverage_agrees_with_simulation(method):
    n = np.random.default_rng(2).poisson(3 + 2.0, 20_000)
    low, high = poisson.interval(n, background=3, method=method)
    expected = poisson.coverage(2.0, background=3, method=method)
    hits = int(np.sum((low <= 2.0) & (high >= 2.0)))
    assert stats.binomtest(hits, n.size, expected).pvalue > 1e-4


def test_mu_min_is_the_quantile_of_simulated_limits():
    n = np.random.default_rng(3).poisson(5, 20_000)
    limits = poisson.interval(n, background=5, method="classical")[1]
    assert poisson.mu_min(background=5) == np.quantile(limits, 0.1587, method="inverted_cdf")


def test_conditional_coverage_where_the_condition_underflows():
    mu = poisson.interval(98, background=2000, method="cls")[1] - 1e-9
    weights = special.softmax(stats.poisson.logpmf(np.arange(100), 2000 + mu))
    found = poisson.coverage(mu, background=2000, method="cls", given_below=100)
    assert found == pytest.approx(weights[98:].sum(), rel=1e-10)


@given(exact_methods, backgrounds, levels, st.booleans())
def test_only_conditioning_can_undercover(method, b, cl, monotone):
    options = {"background": b, "method": method, "cl": cl, "monotone": monotone}
    assert poisson.coverage(np.linspace(0, 20, 23), **options).min() >= cl - 1e-12


@given(st.sampled_from(["pcl", "unified-pcl"]), backgrounds, levels, st.floats(0.46, 0.99))
def test_power_crosses_the_minimum_at_mu_min(method, b, cl, min_power):
    options = {"background": b, "method": method, "cl": cl}
    edge = poisson.mu_min(min_power=min_power, **options)
    assert poisson.power(edge, **options) < min_power <= poisson.power(edge + 1e-9, **options)


@given(exact_methods, backgrounds, levels)
def test_edges_are_ordered_and_rise_with_n(method, b, cl):
    low, high = poisson.interval(np.arange(2 * int(b) + 15), background=b, method=method, cl=cl)
    assert np.all((low >= 0) & (low <= high) & np.isfinite(high))
    assert np.all(np.diff([low, high]) >= 0)
