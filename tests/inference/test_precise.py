"""The toy calculator that runs to a precision, against closed forms and exact sums."""

import numpy as np
import pytest
from gaussian_profiler import limits
from hypothesis import given, settings
from hypothesis import strategies as st
from models import codes, counting, histosys, loaded, normsys, ordinary
from scipy.stats import poisson

import pclimits
from pclimits._inference.toys.importance import Tilting, WeightedToys

PRECISE = {"calculator": "toys", "precision": 0.02}


def agrees(found, name, exact, errors=3.5):
    difference = np.abs(np.subtract(getattr(found, name), exact))
    return (difference <= errors * np.array(getattr(found, f"{name}_error")) + 2e-3).all()


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (-0.4, {}),
        (4.0, {}),
        (-0.4, {"test_stat": "q"}),
        (-0.4, {"test_stat": "lep"}),
        (0.3, {"cl": 0.997, "min_power": 0.5}),
        (2.2, {"two_sided": True}),
    ],
)
def test_gaussian_limits_and_bands(x, options):
    toys = limits(x, **PRECISE, **options)
    exact = limits(x, **{**options, "test_stat": "qtilde"})
    for name in ("mu_min", "unconstrained", "expected_unconstrained"):
        assert agrees(toys.pcl, name, getattr(exact.pcl, name)), name
    assert agrees(toys.cls, "limit", exact.cls.limit)
    assert agrees(toys.cls, "expected", exact.cls.expected)
    if exact.pcl.lower:
        assert agrees(toys.pcl, "lower", exact.pcl.lower)
    for part, name in ((toys.pcl, "limit"), (toys.pcl, "mu_min"), (toys.cls, "limit")):
        assert 0 < getattr(part, f"{name}_error") <= 0.02 * getattr(part, name)


def test_cls_after_a_deficit_that_no_plain_toy_reaches():
    toys = limits(-5.0, **PRECISE)  # CLb is 3e-7
    assert toys.pcl.empty
    assert agrees(toys.cls, "limit", limits(-5.0).cls.limit)
    assert toys.toys.drawn < 50_000


@pytest.mark.parametrize(
    ("background", "n"), [(5, 1), (3, 3), (0.06, 0), (0, 4), (25, 0), (60, 36)]
)
def test_counts_against_exact_sums(background, n):
    result = pclimits.upper_limit(*counting(n, background), **PRECISE)
    for part, method in ((result.pcl, "pcl"), (result.cls, "cls")):
        exact = pclimits.poisson.interval(n, background=background, method=method)[1]
        assert agrees(part, "limit", exact), method
    assert "too-few-toys" not in codes(result)


def test_one_mu_against_exact_sums():
    result = pclimits.hypotest(4.0, *counting(3, 3), **PRECISE)
    assert agrees(result, "p_mu", poisson.cdf(3, 7))
    assert agrees(result, "clb", poisson.cdf(3, 3))
    assert result.cls_error <= 0.02 * result.cls


def test_it_agrees_with_plain_toys_where_the_formulae_do_not():
    arguments = counting(30, 30, *(histosys(f"s{i}", [33], [33]) for i in range(6)), signal=5)
    plain = pclimits.upper_limit(*arguments, calculator="toys", toys=4000)
    precise = pclimits.upper_limit(*arguments, **PRECISE)
    for part, name in (("pcl", "unconstrained"), ("pcl", "mu_min"), ("cls", "limit")):
        first, second = (getattr(result, part) for result in (plain, precise))
        error = np.hypot(getattr(first, f"{name}_error"), getattr(second, f"{name}_error"))
        assert getattr(second, name) == pytest.approx(getattr(first, name), abs=3 * error)
    formulae = pclimits.upper_limit(*arguments).pcl.unconstrained
    assert abs(formulae - precise.pcl.unconstrained) > 5 * precise.pcl.unconstrained_error


@settings(max_examples=10)
@given(st.floats(0.5, 40), st.floats(0.1, 3), st.floats(-1, 1))
def test_tilted_and_stratified_toys_stand_for_their_hypothesis(background, signal, sigmas):
    sigma, null = np.array([0.0, 1.0]), np.array([background, 0.0])
    truth = null + signal
    mean, direction = Tilting(truth, null, truth, sigma).proposal(sigmas)
    toys = WeightedToys(mean, direction, 1, 1, *[None] * 4)
    weights = np.exp(toys.log_ratios(sigma, 4000, truth[None])[0])
    counts, measurements = toys.draw(sigma, range(4000)).T
    terms = weights * (counts <= round(background)) * (measurements < signal)
    exact = poisson.cdf(round(background), truth[0]) / 2
    assert terms.mean() == pytest.approx(exact, abs=4.5 * terms.std() / 4000**0.5)


def test_workers_and_toy_files_change_nothing(repository, tmp_path):
    arguments = loaded(repository / "workspaces/multichannel.json")
    options = {"calculator": "toys", "precision": 0.05}
    alone = pclimits.upper_limit(*arguments, jobs=1, **options)
    assert pclimits.upper_limit(*arguments, jobs=3, **options) == alone
    file = tmp_path / "run.toys"
    pclimits.upper_limit(*arguments, calculator="toys", precision=0.2, toy_file=file)
    assert pclimits.upper_limit(*arguments, toy_file=file, **options) == alone
    assert pclimits.upper_limit(*arguments, seed=1, **options).pcl != alone.pcl


@pytest.mark.parametrize("options", [{"toys": 1500}, {"precision": 0.03}])
def test_the_worst_ensemble_sees_the_bias_at_the_kinks(options):
    _, model = counting(0, 30, *(histosys(f"s{i}", [33], [33]) for i in range(6)), signal=5)
    arguments = [48, *[1.5] * 6], model  # the auxiliary data lie away from the kinks
    fitted, worst = (
        pclimits.hypotest(2.0, *arguments, calculator="toys", ensemble=ensemble, **options)
        for ensemble in ("fitted", "worst")
    )
    assert worst.p_mu > fitted.p_mu + np.hypot(worst.p_mu_error, fitted.p_mu_error)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precision": 0.02}, "Add --calculator toys or auto"),
        ({"ensemble": "worst"}, "Add --calculator toys or auto"),
        ({**PRECISE, "toys": 500}, "not both"),
        ({"calculator": "toys", "precision": 2}, "such as 0.02"),
        ({"calculator": "auto", "check": False}, "cannot turn off the check"),
        ({"calculator": "toys", "check": True}, "tests the asymptotic formulae"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(pclimits.InputError, match=message):
        pclimits.upper_limit(*ordinary(), **options)


@pytest.fixture(scope="module", params=[0.2, -1.3])
def over_seeds(request):
    """For each number: its mean's distance from the truth, its scatter, and its reported error."""
    x, found = request.param, {}
    runs = [limits(x, calculator="toys", precision=0.04, seed=seed) for seed in range(80)]
    for part, name in (("pcl", "mu_min"), ("pcl", "unconstrained"), ("cls", "limit")):
        values, errors = (
            [getattr(getattr(run, part), key) for run in runs] for key in (name, f"{name}_error")
        )
        bias = np.mean(values) - getattr(getattr(limits(x), part), name)
        found[name] = bias, np.std(values, ddof=1), np.sqrt(np.mean(np.square(errors)))
    return found


@pytest.mark.slow
def test_no_bias_and_no_error_that_is_too_small(over_seeds):
    for name, (bias, scatter, error) in over_seeds.items():
        assert abs(bias) < 3.5 * scatter / 80**0.5, name
        assert scatter < 1.25 * error, name


@pytest.mark.slow
@pytest.mark.xfail(
    strict=True,
    reason="strata make these few toys better than half a toy, which is the least error we report",
)
def test_no_error_that_is_too_large(over_seeds):
    for name, (_, scatter, error) in over_seeds.items():
        assert scatter > 0.75 * error, name


def test_an_interval_of_counts_reaches_the_precision_that_it_states():
    result = pclimits.interval(*counting(3, 3), **PRECISE, cl=0.9)
    assert "to 2%" in str(result)
    assert result.pcl.limit_error <= 0.02 * result.pcl.limit
    assert result.pcl.mu_min_error <= 0.02 * result.pcl.mu_min


@pytest.mark.parametrize(("n", "background", "low"), [(1, 0, 0.1054), (10, 3, 2.63), (40, 1, 29.3)])
def test_lower_edges_of_counts(n, background, low):
    exact = pclimits.poisson.interval(n, background=background, method="unified", cl=0.9)[0]
    assert exact == pytest.approx(low, rel=0.02)
    assert agrees(
        pclimits.interval(*counting(n, background), **PRECISE, cl=0.9).pcl, "lower", exact
    )


def test_an_idle_constraint_leaves_the_ties_of_counts():
    result = pclimits.upper_limit(*counting(1, 5, normsys("idle", 1.0, 1.0)), **PRECISE)
    assert agrees(result.pcl, "mu_min", 2.7537)
    assert agrees(result.cls, "limit", 3.4500)
