import copy
import dataclasses
import json
import math
import pickle

import numpy as np
import pyhf
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import (
    MU,
    SEEDS,
    built,
    codes,
    counting,
    histosys,
    loaded,
    modifier,
    nearly_gaussian,
    normsys,
    numbers,
    one_channel,
    ordinary,
    random_spec,
    sample,
)
from scipy.stats import norm

import pclimits


@given(SEEDS, st.sampled_from([1e-6, 0.3, 40.0, 1e5]))
def test_scaling_the_signal_scales_every_limit(seed, k):
    plain, scaled = (pclimits.upper_limit(*built(random_spec(seed, scale=s))) for s in (1.0, k))
    assert numbers(scaled) * k == pytest.approx(numbers(plain), rel=1e-4)


@given(SEEDS)
def test_reordering_channels_changes_nothing(seed):
    spec = random_spec(seed)
    other = copy.deepcopy(spec)
    other["channels"].reverse()
    # pyhf sorts channels by name, so only new names really reorder them.
    for entry in (*other["channels"], *other["observations"]):
        entry["name"] = entry["name"][::-1]
    for channel in other["channels"]:
        channel["samples"].reverse()
    first, second = (numbers(pclimits.upper_limit(*built(s))) for s in (spec, other))
    assert second == pytest.approx(first, rel=1e-4)


@given(SEEDS, st.sampled_from(["qtilde", "q"]), st.sampled_from([0.9, 0.95, 0.99]))
def test_limits_are_ordered_and_solve_their_equations(seed, test_stat, cl):
    data, model = built(random_spec(seed))
    options = {"test_stat": test_stat, "cl": cl}
    result = pclimits.upper_limit(data, model, **options)
    pcl, cls = result.pcl, result.cls

    assert pcl.unconstrained <= cls.limit * (1 + 1e-6)
    assert pcl.limit == max(pcl.unconstrained, pcl.mu_min)
    assert list(cls.expected) == sorted(cls.expected)
    assert list(pcl.expected_unconstrained) == sorted(pcl.expected_unconstrained)
    assert pclimits.hypotest(cls.limit, data, model, **options).cls == pytest.approx(
        1 - cl, rel=1e-3
    )
    assert pclimits.hypotest(pcl.mu_min, data, model, **options).power == pytest.approx(
        norm.cdf(-1), rel=1e-3
    )
    if not pcl.empty:
        assert pclimits.hypotest(pcl.unconstrained, data, model, **options).p_mu == pytest.approx(
            1 - cl, rel=1e-3
        )


@pytest.mark.parametrize("test_stat", ["qtilde", "q"])
@pytest.mark.parametrize("counts", [(44, 15), (33, 10), (55, 30)])
def test_p_values_are_pyhfs(test_stat, counts):
    data, model = ordinary(counts)
    bounds = model.config.suggested_bounds()
    bounds[model.config.poi_index] = (-2.0 if test_stat == "q" else 0.0, 10.0)
    cls, (p_mu, clb), band = pyhf.infer.hypotest(
        1.3, data, model, par_bounds=bounds, test_stat=test_stat,
        return_tail_probs=True, return_expected_set=True,
    )  # fmt: skip
    ours = pclimits.hypotest(1.3, data, model, test_stat=test_stat)
    wanted = [float(value) for value in (cls, p_mu, clb, *band)]
    assert [ours.cls, ours.p_mu, ours.clb, *ours.expected_cls] == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"test_stat": "q"}, {"expected": "apriori"}])
def test_engines_agree(options):
    ours, theirs = (
        pclimits.upper_limit(*counting(20, 28, normsys("n", 1.1, 0.9)), engine=name, **options)
        for name in ("compiled", "pyhf")
    )
    assert theirs.cls.expected == pytest.approx(ours.cls.expected, rel=1e-4)
    assert (theirs.pcl.unconstrained or 0) == pytest.approx(ours.pcl.unconstrained or 0, rel=1e-3)
    assert (ours.provenance.engine, theirs.provenance.engine) == ("compiled", "pyhf")


def test_q_lets_mu_go_negative_only_while_rates_stay_positive():
    result = pclimits.upper_limit(*counting(0, 2.0, signal=4.0), test_stat="q")
    assert result.mu_hat == pytest.approx(-0.5, abs=1e-4)
    # q = 2 (2 + 4 mu) is above 1.645^2 for every mu.
    assert result.pcl.empty


def test_q_warns_where_its_best_fit_is_stopped():
    def warned(*arguments):
        return "best-fit-stopped" in codes(pclimits.upper_limit(*arguments, test_stat="q"))

    assert warned(*one_channel([80, 0], sample("s", [1, 0.01], MU), sample("b", [100, 0.01])))
    assert warned(*ordinary((33, 10), clip_sample_data=0.0))
    assert not warned(*ordinary((33, 10)))


def test_signal_that_lowers_a_bin():
    data, model = one_channel([9, 30], sample("s", [-5, 2], MU), sample("b", [10, 30]))
    limit = pclimits.upper_limit(data, model).cls.limit
    bounded = pyhf.infer.hypotest(limit, data, model, par_bounds=[(0, 1.9)])
    assert float(bounded) == pytest.approx(0.05, rel=1e-3)


def test_blind_result_does_not_depend_on_the_observations():
    first, second = (
        pclimits.upper_limit(*ordinary(counts), expected="apriori")
        for counts in ((44, 15), (90, math.nan))
    )
    nominal = pclimits.upper_limit(*ordinary((41, 17)))
    assert first == second == pclimits.upper_limit(None, ordinary()[1], expected="apriori")
    assert first.cls.expected == pytest.approx(nominal.cls.expected, rel=1e-5)
    pcl = first.pcl
    assert {first.mu_hat, pcl.limit, pcl.unconstrained, pcl.constrained, pcl.empty} == {None}
    assert {first.cls.limit, first.scan.p_mu, first.scan.cls} == {None}
    assert pclimits.hypotest(1, *ordinary(), expected="apriori").excluded.pcl is None
    assert (
        pclimits.upper_limit(*ordinary(), expected="apriori", calculator="toys", toys=300).pcl.limit
        is None
    )


def test_fixed_parameters_and_bounds_are_honoured():
    data, model = counting(30, 28, normsys("n", 1.2, 0.8))
    index = model.config.par_slice("n").start
    init, fixed, bounds = [1.0, 1.0], [False, False], model.config.suggested_bounds()
    fixed[index] = True
    held = pclimits.upper_limit(data, model, init_pars=init, fixed_params=fixed)
    assert numbers(held) == pytest.approx(
        numbers(pclimits.upper_limit(*counting(30, 28 * 1.2))), rel=1e-5
    )
    bounds[index] = (1.0, 3.0)
    bounded = pclimits.upper_limit(data, model, init_pars=init, par_bounds=bounds)
    assert bounded.cls.limit < pclimits.upper_limit(data, model).cls.limit
    assert (
        "'n' at its lower bound, 1,"
        in bounded.warnings[codes(bounded).index("parameter-at-bound")].message
    )


def test_signal_that_its_uncertainty_can_cancel_has_no_finite_limit(tmp_path):
    # Two sigma down remove the signal, so q never exceeds 4, and CLs stays above 0.045.
    signal = sample("s", [10], MU, histosys("efficiency", [15], [5]))
    data, model = one_channel([100], signal, sample("b", [100]))
    assert math.isfinite(pclimits.upper_limit(data, model).cls.limit)
    result = pclimits.upper_limit(data, model, cl=0.99)
    assert (result.pcl.limit, result.cls.limit, result.cls.expected[2]) == (math.inf,) * 3
    assert "unbounded-limit" in codes(result)
    result.save(tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text())["cls"]["limit"] is None
    assert pclimits.read(tmp_path / "r.json") == result
    with pytest.raises(pclimits.ComputationError, match="No value of mu"):
        pclimits.upper_limit(data, model, cl=0.99, min_power=0.5)


def test_signal_hidden_by_a_free_background_is_found_past_its_bound():
    data, model = counting(10_000, 10_000, modifier("free", "normfactor"))
    result = pclimits.upper_limit(data, model)
    assert result.pcl.limit == pytest.approx(
        10_165.4, abs=0.2
    )  # 2 (s - n - n log(s / n)) = 1.645^2
    message = result.warnings[codes(result).index("parameter-at-bound")].message
    assert "removes a background" in message
    assert "parameter-at-bound" in codes(pclimits.hypotest(11_000, data, model))
    assert "parameter-at-bound" not in codes(pclimits.hypotest(5_000, data, model))


def test_lowest_power_over_ranges():
    data, model = counting(100, 100, normsys("rate", 1.1, 1 / 1.1))
    result = pclimits.upper_limit(data, model, power_ranges={"rate": (-1, 2)})
    worst = pclimits.upper_limit([121, 2.0], model)  # data whose fit is at the range's upper end
    assert result.pcl.mu_min == pytest.approx(worst.pcl.mu_min, rel=1e-4)
    assert (
        result.pcl.expected_unconstrained
        == pclimits.upper_limit(data, model).pcl.expected_unconstrained
    )
    assert result.scan.power[result.scan.mu.index(result.pcl.mu_min)] == pytest.approx(
        norm.cdf(-1), rel=1e-3
    )
    toys = pclimits.upper_limit(data, model, power_ranges={"rate": (-1, 2)}, power="toys").pcl
    assert toys.mu_min == pytest.approx(worst.pcl.mu_min, abs=4 * toys.mu_min_error)


def test_lowest_power_can_lie_inside_the_range():
    data, model = counting(100, 100, histosys("bump", [70], [70]))
    found = pclimits.upper_limit(data, model, power_ranges={"bump": (-2, 1.5)}).pcl.mu_min
    along = [
        pclimits.upper_limit(data, model, power_ranges={"bump": (alpha, alpha)}).pcl.mu_min
        for alpha in np.linspace(-2, 1.5, 15)
    ]
    assert found >= max(along) * (1 - 1e-3) > 1.02 * max(along[0], along[-1])


@pytest.mark.parametrize("options", [{"power": "toys"}, {"calculator": "toys"}])
def test_toys_agree_with_asymptotics_at_large_counts(options):
    data, model = counting(9_950, 10_000, normsys("rate", 1.01, 0.99))
    exact, toys = pclimits.upper_limit(data, model), pclimits.upper_limit(data, model, **options)
    assert toys.pcl.mu_min == pytest.approx(exact.pcl.mu_min, abs=3 * toys.pcl.mu_min_error)
    assert toys.cls.limit == pytest.approx(exact.cls.limit, abs=3 * (toys.cls.limit_error or 0))
    assert toys.toys.failed == 0


@pytest.mark.parametrize(
    ("x", "low", "high"), [(-3.0, 0, 0.26), (-1.0, 0, 0.81), (1.3, 0.02, 2.94), (3.1, 1.46, 4.74)]
)
def test_interval_at_large_counts_is_the_unified_one(x, low, high):
    pcl = pclimits.interval(*nearly_gaussian(x), cl=0.9).pcl
    assert (pcl.lower, pcl.unconstrained) == pytest.approx((low, high), abs=0.01)
    assert pcl.limit == pytest.approx(max(high, 0.81), abs=0.01)


def test_interval_at_large_counts_gives_all_of_cousins_table(shared):
    table = np.loadtxt(shared / "reference/cousins-table-1.csv", delimiter=",", skiprows=1)
    found = [pclimits.interval(*nearly_gaussian(x), cl=0.9).pcl for x in table[:, 0]]
    edges = np.array([(pcl.lower, pcl.unconstrained) for pcl in found])
    assert edges == pytest.approx(table[:, 3:], abs=0.01)


def test_coverage_with_nuisance_parameters():
    result = pclimits.coverage(*nearly_gaussian(0.3), mu=[0.3, 2.0], toys=4000)
    assert result.pcl.coverage[0] == 1
    assert result.pcl.coverage[1] == pytest.approx(0.95, abs=3 * result.pcl.coverage_error[1])
    assert result.cls.coverage[1] > 0.95 + 3 * result.cls.coverage_error[1]


@pytest.mark.slow
def test_coverage_of_the_toy_calculator_is_the_exact_one():
    result = pclimits.coverage(
        *counting(3, 3), mu=[1.0, 4.0], calculator="toys", toys=3000, inner_toys=2000, jobs=1
    )
    exact = pclimits.poisson.coverage([1.0, 4.0], background=3, method="pcl")
    assert result.pcl.coverage == pytest.approx(exact, abs=3 * result.pcl.coverage_error[1])


def test_results_are_frozen_and_readable(repository):
    result = pclimits.upper_limit(*loaded(repository / "workspaces/multichannel.json"))
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pcl.limit = 0
    with pytest.raises(TypeError):
        result.provenance.versions["pyhf"] = ""
    assert hash(pickle.loads(pickle.dumps(result))) == hash(result)
    assert "constraint applied" in str(result)
    page = dataclasses.replace(result, poi="<b>")._repr_html_()
    assert "<table>" in page
    assert "<b>" not in page
    workspace = pclimits.load(repository / "workspaces/multichannel.json")
    assert result.provenance.workspace_digest == pyhf.utils.digest(workspace)


def test_warnings_reach_python_and_qualify_the_coverage():
    data, model = counting(1, 0.5)
    with pytest.warns(pclimits.PclimitsWarning, match="low-counts") as caught:
        result = pclimits.upper_limit(data, model)
    assert caught[0].filename == __file__
    assert "nominal" in str(result)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cl": 95}, "such as 0.95"),
        ({"cl": 0.05}, "above 0.5"),
        ({"cl": math.nan}, "finite"),
        ({"min_power": 1}, "below 1"),
        ({"calculator": "toybased"}, "Choose from"),
        ({"calculator": "toys", "power": "asimov"}, "power cannot be asimov"),
        ({"test_stat": "lep"}, "--calculator toys"),
        ({"mid_p": True}, "--calculator toys"),
        ({"toys": 0}, "whole number"),
        ({"seed": -1}, "whole number"),
        ({"jobs": 0}, "whole number"),
        ({"toy_file": "unused.toys"}, "draw no toys"),
        ({"power": "toys", "executor": "many"}, "Dask Client"),
        ({"init_pars": [1]}, "shape"),
        ({"power_ranges": {"rat": (0, 1)}}, "rate"),
        ({"power_ranges": {"rate": (0, 9)}}, "leaves its bounds"),
        ({"power_ranges": {"mu": (0, 1)}}, "parameter of interest"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(pclimits.InputError, match=words):
        pclimits.upper_limit(*ordinary(), **options)


def test_bad_arguments():
    data, model = ordinary()
    with pytest.raises(pclimits.InputError, match="data first"):
        pclimits.upper_limit(model, data)
    with pytest.raises(pclimits.InputError, match="auxdata"):
        pclimits.upper_limit(data[:2], model)
    with pytest.raises(pclimits.InputError, match="above 0"):
        pclimits.hypotest(0, data, model)
    with pytest.raises(pclimits.InputError, match="no parameter of interest"):
        pclimits.upper_limit(data, pyhf.Model(model.spec, poi_name=None))
