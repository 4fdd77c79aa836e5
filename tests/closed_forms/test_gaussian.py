import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from pclimits import gaussian

METHODS = ["classical", "pcl", "cls", "bayesian", "unified", "unified-pcl", "conditioned"]
methods = st.sampled_from(METHODS)
levels = st.floats(0.55, 0.9999)


def assert_binomial(hits, probability):
    """Each row of trials agrees with its probability, at about 4 sigma."""
    for row, expected in zip(hits, probability, strict=True):
        assert stats.binomtest(int(row.sum()), row.size, expected).pvalue > 1e-4


@pytest.mark.parametrize(("method", "tolerance"), [("unified", 0.01), ("conditioned", 0.02)])
def test_every_row_of_cousins_table(shared, method, tolerance):
    table = np.genfromtxt(shared / "reference/cousins-table-1.csv", delimiter=",", names=True)
    assert len(table) == 62
    low, high = gaussian.interval(table["x0"], method=method, cl=0.9)
    assert_allclose(low, table[f"{method}_low"], rtol=0, atol=tolerance)
    assert_allclose(high, table[f"{method}_high"], rtol=0, atol=tolerance)


def test_values_of_the_pcl_paper():
    x = np.array([-3, -1.2, -1, 0, 2])
    assert_allclose(
        gaussian.interval(x, method="classical")[1], [0, 0.445, 0.645, 1.645, 3.645], atol=5e-4
    )
    assert_allclose(
        gaussian.interval(x, method="pcl")[1], [0.645, 0.645, 0.645, 1.645, 3.645], atol=5e-4
    )
    assert gaussian.mu_min(min_power=0.5) == pytest.approx(1.645, abs=5e-4)
    assert gaussian.mu_min(cl=0.9) == pytest.approx(0.28, abs=5e-3)
    assert gaussian.mu_min(cl=0.9, method="unified") == pytest.approx(0.81, abs=5e-3)
    assert gaussian.power(0) == pytest.approx(0.05)


def test_constraint_moves_only_the_upper_unified_edge():
    low, high = gaussian.interval([-3, -1, 0, 3], method="unified-pcl", cl=0.9)
    assert_allclose(low, [0, 0, 0, 1.37], atol=5e-3)
    assert_allclose(high, [0.81, 0.81, 1.64, 4.64], atol=5e-3)


def test_a_minimum_power_below_alpha_constrains_nothing():
    assert gaussian.mu_min(min_power=0.01) == 0
    assert gaussian.interval(-3, method="pcl", min_power=0.01) == (0, 0)
    assert gaussian.coverage(0, method="pcl", min_power=0.01) == pytest.approx(0.95)


@pytest.mark.parametrize("method", ["cls", "bayesian"])
def test_cls_is_the_quantile_of_the_flat_prior_posterior(method):
    x = np.array([-80, -10, -2, 0, 3, 50])
    posterior = stats.truncnorm(-x / 2, np.inf, loc=x, scale=2)
    assert_allclose(gaussian.interval(x, sigma=2, method=method)[1], posterior.ppf(0.95), rtol=1e-9)


@pytest.mark.parametrize("x", [-40, -1e4, -1e12])
def test_large_deficits_reach_their_asymptotes(x):
    asymptotes = {
        "cls": -np.log(0.05),
        "conditioned": -np.log(0.05),
        "unified": stats.chi2.ppf(0.9, 1) / 2,
    }
    for method, product in asymptotes.items():
        low, high = gaussian.interval(x, method=method)
        assert low == 0
        assert high * -x == pytest.approx(product, rel=3 / x**2 + 1e-12)


@pytest.mark.parametrize("method", ["unified", "conditioned"])
@pytest.mark.parametrize("x", [40, 1e6])
def test_large_excesses_give_the_central_interval(method, x):
    assert_allclose(gaussian.interval(x, method=method), stats.norm.interval(0.95, x), rtol=1e-14)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("toys", [3000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_power_and_coverage_agree_with_simulation(method, toys):
    options = {"sigma": 2.0, "cl": 0.9, "method": method}
    noise = np.random.default_rng(1).normal(0, 2.0, toys)
    for mu in (0.0, 0.3, 1.2, 3.0):
        low, high = gaussian.interval(mu + noise, **options)
        covers = (low <= mu) & (mu <= high) & (high > 0)
        cuts = [np.inf, 4.0, 0.0]
        expected = gaussian.coverage(mu, given_below=cuts, **options)
        assert_binomial([covers[mu + noise < cut] for cut in cuts], expected)
        if mu == 0 and "pcl" not in method:
            tested = np.array([0.5, 2.0, 5.0])
            assert_binomial(high < tested[:, None], gaussian.power(tested, **options))


@pytest.mark.parametrize("cut", [-2, -1, 0, 1.5])
def test_conditional_coverage_follows_the_formula(cut):
    mu = np.linspace(0, 3, 31)
    rest = stats.norm.cdf(mu - cut)
    formula = np.maximum((0.95 - rest) / (1 - rest), 0)
    assert_allclose(gaussian.coverage(mu, method="classical", given_below=cut), formula, atol=1e-12)
    constrained = np.where(mu < 0.645, 1, formula)
    assert_allclose(gaussian.coverage(mu, method="pcl", given_below=cut), constrained, atol=1e-12)


def test_conditional_coverage_where_the_condition_underflows():
    # The CLs limit at x = -40.02 is mu, so the coverage is the share of x < -40 above that.
    mu = gaussian.interval(-40.02, method="cls")[1]
    expected = stats.truncnorm(-np.inf, -40 - mu, loc=mu).sf(-40.02)
    assert gaussian.coverage(mu, method="cls", given_below=-40) == pytest.approx(expected)


def test_the_step_in_coverage_is_at_mu_min():
    edge = gaussian.mu_min(sigma=0.3)
    covered = gaussian.coverage([np.nextafter(edge, 0), edge], sigma=0.3, method="pcl")
    assert_allclose(covered, [1, 0.95])


def test_conditioned_intervals_undercover_near_zero_and_overcover_near_one():
    at_zero, small, at_one = gaussian.coverage([0, 0.1, 1], method="conditioned", cl=0.9)
    assert at_zero == pytest.approx(0.5)
    assert at_zero < small < 0.9 < at_one


@given(st.floats(0, 1e6), levels)
def test_unified_covers_exactly_and_cls_at_least(mu, cl):
    assert gaussian.coverage(mu, method="unified", cl=cl) == pytest.approx(cl, abs=1e-9)
    assert gaussian.coverage(mu, method="cls", cl=cl) >= cl - 1e-12


@given(methods, levels, st.floats(0.46, 0.999), st.floats(1e-6, 1e6))
def test_power_at_mu_min_is_the_minimum_power(method, cl, min_power, sigma):
    options = {"method": method, "cl": cl, "sigma": sigma}
    edge = gaussian.mu_min(min_power=min_power, **options)
    assert gaussian.power(edge, **options) == pytest.approx(min_power, abs=1e-9)


@given(methods, levels, st.floats(-50, 50), st.floats(1e-6, 1e6))
def test_edges_are_ordered_rise_with_x_and_scale_with_sigma(method, cl, start, sigma):
    x = start + np.linspace(0, 3, 13)
    low, high = gaussian.interval(x, method=method, cl=cl)
    assert np.all((low >= 0) & (low <= high) & np.isfinite(high))
    assert np.all(np.diff([low, high]) >= 0)
    scaled = gaussian.interval(x * sigma, sigma=sigma, method=method, cl=cl)
    assert_allclose(np.divide(scaled, sigma), [low, high], atol=1e-9)
