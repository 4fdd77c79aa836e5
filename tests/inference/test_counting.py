"""The toy calculator against exact Poisson sums."""

import numpy as np
import pyhf
import pytest
from models import codes, counting, normsys
from scipy.stats import poisson

import pclimits


def within_errors(part, name, exact):
    error = getattr(part, f"{name}_error")
    return abs(getattr(part, name) - exact) <= 3 * error + 5e-5 and error < 0.4


@pytest.mark.parametrize(
    ("background", "n", "unconstrained", "mu_min", "median", "cls"),
    [
        (5, 1, 0.0, 2.7537, 5.5130, 3.4500),
        (3, 3, 4.7537, 1.7439, 4.7537, 5.3954),
        (0.06, 0, 2.9357, 2.9357, 2.9357, 2.9957),
    ],
)
@pytest.mark.parametrize("test_stat", ["qtilde", "lep"])
def test_exact_table(background, n, unconstrained, mu_min, median, cls, test_stat):
    result = pclimits.upper_limit(*counting(n, background), calculator="toys", test_stat=test_stat)
    pcl = result.pcl
    assert within_errors(pcl, "unconstrained", unconstrained)
    assert within_errors(pcl, "mu_min", mu_min)
    assert within_errors(result.cls, "limit", cls)
    assert abs(pcl.expected_unconstrained[2] - median) <= 3 * pcl.expected_unconstrained_error[2]
    assert (pcl.empty, pcl.constrained) == (unconstrained == 0, mu_min > unconstrained)
    assert "low-counts" not in codes(result)


@pytest.mark.parametrize(("background", "n"), [(0, 0), (0, 4), (1.2, 9), (20, 17), (2, 60)])
def test_other_counts(background, n):
    result = pclimits.upper_limit(*counting(n, background), calculator="toys", min_power=0.5)
    for part, name, method in ((result.pcl, "limit", "pcl"), (result.cls, "limit", "cls")):
        exact = pclimits.poisson.interval(n, background=background, method=method, min_power=0.5)[1]
        assert within_errors(part, name, exact)


@pytest.mark.parametrize("mid_p", [False, True])
def test_ties_belong_to_the_tail_and_mid_p_takes_half(mid_p):
    result = pclimits.hypotest(4.0, *counting(3, 3), calculator="toys", mid_p=mid_p)
    p_mu, clb = (poisson.cdf(3, mean) - mid_p * poisson.pmf(3, mean) / 2 for mean in (7, 3))
    assert within_errors(result, "p_mu", p_mu)
    assert within_errors(result, "clb", clb)
    assert within_errors(result, "cls", p_mu / clb)
    if not mid_p:
        assert within_errors(result, "power", pclimits.poisson.power(4.0, background=3))


@pytest.mark.slow
def test_both_engines_judge_the_same_toys_alike():
    ours, theirs = (
        pclimits.upper_limit(*counting(2, 3), calculator="toys", toys=300, engine=name, jobs=1)
        for name in ("compiled", "pyhf")
    )
    assert theirs.pcl.expected_unconstrained == pytest.approx(
        ours.pcl.expected_unconstrained, rel=0.01
    )
    assert theirs.cls.limit == pytest.approx(ours.cls.limit, rel=0.01)


def test_too_few_toys_are_warned_of():
    assert codes(pclimits.upper_limit(*counting(3, 3), calculator="toys")) == []
    assert "too-few-toys" in codes(
        pclimits.upper_limit(*counting(3, 3), calculator="toys", cl=0.9999)
    )
    assert "too-few-toys" in codes(pclimits.upper_limit(*counting(30, 30), power="toys", toys=50))
    far = pclimits.hypotest(40.0, *counting(3, 3), calculator="toys", toys=1000)
    assert (far.p_mu, codes(far)) == (0, ["too-few-toys"])
    assert far.p_mu_error > 0


def test_cls_is_left_out_when_no_background_toy_is_as_low():
    result = pclimits.upper_limit(*counting(0, 25), calculator="toys", toys=1000)
    assert result.cls.limit is None
    assert result.pcl.empty
    assert "the observed CLs limit" in result.warnings[codes(result).index("too-few-toys")].message


def test_a_toy_equal_to_the_data_does_not_trigger_the_constraint():
    pcl = pclimits.upper_limit(*counting(0, 0.06), power="toys", toys=500).pcl
    assert (pcl.mu_min, pcl.constrained) == (pcl.unconstrained, False)


@pytest.mark.parametrize(
    ("n", "background", "low", "high"),
    [
        (10, 3, 2.63, 13.50),
        pytest.param(0, 0, 0, 2.44, marks=pytest.mark.slow),
        pytest.param(3, 3, 0, 4.42, marks=pytest.mark.slow),
        pytest.param(0, 3, 0, 0.95, marks=pytest.mark.slow),
    ],
)
def test_unified_intervals(n, background, low, high):
    pcl = pclimits.interval(*counting(n, background), calculator="toys", cl=0.9).pcl
    rounding = 0.005
    assert abs(pcl.lower - low) <= 3 * pcl.lower_error + rounding
    assert abs(pcl.unconstrained - high) <= 3 * pcl.unconstrained_error + rounding


@pytest.mark.slow
def test_reported_errors_match_the_scatter_over_seeds():
    runs = [
        pclimits.upper_limit(*counting(3, 3), calculator="toys", toys=3000, seed=s)
        for s in range(80)
    ]
    for part, name, exact in (
        ("pcl", "limit", 4.7537),
        ("pcl", "mu_min", 1.7439),
        ("cls", "limit", 5.3954),
    ):
        parts = [getattr(run, part) for run in runs]
        pulls = [(getattr(p, name) - exact) / getattr(p, f"{name}_error") for p in parts]
        assert np.std(pulls) == pytest.approx(1, abs=0.25)
        assert abs(np.mean(pulls)) < 0.4


@pytest.mark.slow
def test_p_values_agree_with_pyhfs_toy_calculator():
    data, model = counting(4, 5.0, normsys("rate", 1.3, 0.75), signal=4.0)
    np.random.seed(5)  # noqa: NPY002 (pyhf draws from the global generator)
    calculator = pyhf.infer.calculators.ToyCalculator(data, model, ntoys=1500, track_progress=False)
    observed = calculator.teststatistic(1.0)
    theirs = calculator.pvalues(observed, *calculator.distributions(1.0))
    ours = pclimits.hypotest(1.0, data, model, calculator="toys", toys=40_000)
    for value, wanted in ((ours.p_mu, theirs[0]), (ours.clb, theirs[1])):
        assert value == pytest.approx(float(wanted), abs=3 * np.sqrt(value * (1 - value) / 1500))


def test_fractional_counts_are_warned_of():
    assert codes(pclimits.upper_limit(*counting(2.9, 3), calculator="toys")) == [
        "fractional-counts"
    ]


@pytest.mark.parametrize("seed", [1, 3])
def test_cls_is_left_out_when_its_tail_is_all_but_empty(seed):
    # CLb is 6e-4, so that 0.3 toys are expected where CLs is 5%.
    result = pclimits.upper_limit(*counting(36, 60), calculator="toys", seed=seed)
    assert (result.cls.limit, codes(result)) == (None, ["too-few-toys", "poor-fit"])
    test = pclimits.hypotest(20, *counting(36, 60), calculator="toys", seed=seed)
    assert (test.cls, test.excluded.cls, test.excluded.pcl) == (None, None, True)


@pytest.mark.parametrize("mu", [1e-9, 1e-5, 1e16])
def test_extreme_signal_strengths(mu):
    result = pclimits.hypotest(mu, *counting(6, 10), calculator="toys")
    assert within_errors(result, "p_mu", poisson.cdf(6, 10 + mu))


def test_default_true_values_reach_the_worst_coverage():
    # With no background the asymptotic limit is 1.353, which covers 1 - exp(-mu) just above it.
    result = pclimits.coverage(*counting(0, 0), toys=2000)
    assert min(result.pcl.coverage) == pytest.approx(1 - np.exp(-1.42), abs=0.03)
    assert min(result.cls.coverage) < 0.9
