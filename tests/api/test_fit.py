import json
import math

import numpy as np
import pyhf
import pytest
from hypothesis import given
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
    one_channel,
    ordinary,
    random_spec,
    sample,
)
from scipy import optimize, stats

import pclimits

ENGINES = ["compiled", "pyhf"]


def named(result):
    return {parameter.name: parameter for parameter in result.parameters}


def held(model, name, value):
    index = model.config.par_names.index(name)
    init, fixed = model.config.suggested_init(), model.config.suggested_fixed()
    init[index], fixed[index] = value, True
    return {"init_pars": init, "fixed_params": fixed}


@pytest.fixture(params=["compiled", pytest.param("pyhf", marks=pytest.mark.slow)])
def quick_engine(request):
    """Without JAX's gradients, pyhf's fits of a published model take many minutes."""
    before = pyhf.get_backend()
    if request.param == "pyhf":
        pytest.importorskip("jax")
        pyhf.set_backend("jax")
    yield request.param
    pyhf.set_backend(*before)


def test_the_reference_fit(shared, quick_engine):
    engine = quick_engine
    wanted = json.loads((shared / "reference/fit-atlas_erjr_200_100.json").read_text())
    data, model = loaded(shared / "models/atlas_erjr_200_100.json.gz")
    result = pclimits.fit(data, model, engine=engine, impacts=engine == "compiled")
    near = {"abs": 0.01 * wanted["mu_error"]}
    for name in ("mu_hat", "mu_error", "mu_interval"):
        assert getattr(result, name) == pytest.approx(wanted[name], **near)
    goodness = result.goodness_of_fit
    assert (
        result.significance,
        goodness.deviance,
        goodness.dof,
        goodness.p_value,
    ) == pytest.approx(
        [wanted[name] for name in ("significance", "deviance", "dof", "goodness_of_fit")], abs=1e-3
    )
    found = named(result)
    assert found.keys() == wanted["parameters"].keys()
    for name, (value, error) in wanted["parameters"].items():
        assert (found[name].value, found[name].error) == pytest.approx(
            (value, error), abs=0.01 * error
        ), name
    for name, impact in wanted["impacts"].items() if engine == "compiled" else ():
        assert found[name].impact == pytest.approx(impact, rel=0.01)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_count_on_a_known_background(engine):
    n, b, s = 30, 18.0, 4.0
    result = pclimits.fit(*counting(n, b, signal=s), engine=engine)

    def deviance(count, rate):
        return 2 * (rate - count + count * math.log(count / rate))

    assert (result.mu_hat, result.mu_error) == pytest.approx(((n - b) / s, n**0.5 / s), rel=1e-3)
    assert [deviance(n, b + s * mu) for mu in result.mu_interval] == pytest.approx([1, 1], abs=2e-3)
    assert result.significance == pytest.approx(deviance(n, b) ** 0.5, rel=1e-4)
    assert result.p0 == pytest.approx(stats.norm.sf(result.significance))
    assert result.expected_significance == pytest.approx(deviance(s + b, b) ** 0.5, rel=1e-4)
    rises = [deviance(n, b + s * mu) for mu in result.scan.mu]
    assert result.scan.rise == pytest.approx(rises, abs=1e-4)
    assert (result.goodness_of_fit.dof, result.goodness_of_fit.p_value) == (0, None)
    total = result.yields[0].total
    assert (total.prefit.total, total.prefit.total_error) == pytest.approx((s + b, 0))
    assert (total.postfit.total, total.postfit.total_error) == pytest.approx((n, n**0.5), rel=1e-3)


def test_the_gaussian_case():
    result = pclimits.fit(*nearly_gaussian(2.5), impacts=True)
    assert (result.mu_hat, result.mu_error, *result.mu_interval) == pytest.approx(
        (2.5, 1, 1.5, 3.5), abs=2e-3
    )
    half = 0.5**0.5
    assert result.correlations[0][1] == pytest.approx(-half, abs=1e-3)
    level = named(result)["level"]
    assert level.impact == pytest.approx((half, -half), abs=2e-3)
    assert result.expected_limit == pytest.approx(1.96, abs=2e-3)
    assert level.limit_impact == pytest.approx((1.96 * (half - 1),) * 2, abs=2e-3)


@pytest.mark.parametrize(
    ("test_stat", "wanted"), [("qtilde", (0, 0, 2**0.5 - 1)), ("q", (-1, -2, 0))]
)
def test_a_deficit(test_stat, wanted):
    result = pclimits.fit(*nearly_gaussian(-1), test_stat=test_stat)
    assert (result.mu_hat, *result.mu_interval) == pytest.approx(wanted, abs=2e-3)
    assert (result.significance, result.p0, result.mu_error) == pytest.approx((0, 0.5, 1), abs=2e-3)


def test_clipping_does_not_bend_the_error_at_the_bound():
    plain, clipped = (pclimits.fit(*ordinary((38, 12), clip_sample_data=c)) for c in (None, 0))
    assert plain.mu_hat == clipped.mu_hat == 0
    assert clipped.mu_error == pytest.approx(plain.mu_error, rel=1e-4)


def test_impacts_are_what_fixing_the_parameter_gives():
    data, model = ordinary((52, 25))
    result = pclimits.fit(data, model, impacts=True, cl=0.9)
    for name in ("rate", "shape"):
        parameter = named(result)[name]
        for side, sign in enumerate((-1, 1)):
            options = held(model, name, parameter.value + sign * parameter.error)
            mu_hat = pyhf.infer.mle.fit(data, model, **options)[model.config.poi_index]
            assert result.mu_hat + parameter.impact[side] == pytest.approx(mu_hat, abs=2e-3)
            median = pclimits.upper_limit(data, model, cl=0.9, **options).cls.expected[2]
            shifted = result.expected_limit + parameter.limit_impact[side]
            assert shifted == pytest.approx(median, rel=1e-3)
    assert named(result)["mu"].impact is None


@pytest.mark.slow
def test_impacts_follow_the_lowest_minimum(shared):
    data, model = loaded(shared / "models/atlas_staus_lowmass.json.gz")
    result = pclimits.fit(data, model, impacts=True)
    for name in ("JET_GroupedNP_1", "JET_JER_EffectiveNP_2", "JET_JER_EffectiveNP_Rest"):
        parameter = named(result)[name]
        options = held(model, name, parameter.value + parameter.error)
        median = pclimits.upper_limit(data, model, **options).cls.expected[2]
        assert result.expected_limit + parameter.limit_impact[1] == pytest.approx(median, rel=1e-3)


def test_a_best_fit_that_nothing_moves_is_not_ranked():
    text = str(pclimits.fit(*ordinary((38, 5)), impacts=True))
    assert "Impact on the expected limit" in text
    assert "Impact on the best fit" not in text


def test_pulls_of_each_kind_of_constraint():
    data, model = one_channel(
        [70, 20],
        sample("s", [0, 6], MU),
        sample("b", [50, 17], modifier("stat", "shapesys", [5, 0]), normsys("rate", 1.1, 0.9)),
    )
    data[2 + model.config.auxdata_order.index("rate")] = 0.5
    found = named(pclimits.fit(data, model))
    assert found["stat[0]"].pull == pytest.approx((found["stat[0]"].value - 1) / 0.1)
    assert found["rate"].pull == pytest.approx(found["rate"].value - 0.5)
    assert (found["stat[1]"].fixed, found["stat[1]"].error, found["stat[1]"].pull) == (
        True,
        0,
        None,
    )
    assert found["mu"].pull is None


@pytest.mark.parametrize("engine", ENGINES)
def test_no_events_give_an_interval_but_no_error(engine):
    result = pclimits.fit(*counting(0, 3.0, normsys("rate", 1.1, 0.9)), engine=engine)
    assert (result.mu_hat, result.mu_error) == (0, None)
    assert result.mu_interval == pytest.approx((0, 0.5), abs=1e-3)
    assert named(result)["rate"].error == pytest.approx(1, abs=0.02)
    assert "no-error" in codes(result)


def test_factors_that_the_data_cannot_tell_apart_have_no_error():
    data, model = one_channel(
        [100, 30],
        sample("s", [0, 5], MU),
        sample("a", [60, 12], modifier("first", "normfactor")),
        sample("b", [40, 8], modifier("second", "normfactor")),
    )
    result = pclimits.fit(data, model)
    assert [p.name for p in result.parameters if p.error is None] == ["first", "second"]
    assert result.mu_error == pytest.approx((30 + 0.2**2 * 100) ** 0.5 / 5, rel=1e-3)


def test_the_interval_spans_a_second_minimum():
    data, model = counting(75, 50.0, histosys("both", [65], [65]), signal=10.0)
    result = pclimits.fit(data, model)

    def profile(mu):
        alphas = np.linspace(-3, 3, 301)
        pars = np.column_stack([alphas, np.full(alphas.size, mu)])
        return min(float(-2 * model.logpdf(row, data)[0]) for row in pars)

    least = profile(result.mu_hat)
    assert [profile(mu) - least for mu in result.mu_interval] == pytest.approx([1, 1], abs=0.01)


def test_an_event_without_background_has_no_finite_significance():
    result = pclimits.fit(*one_channel([1, 9], sample("s", [1, 1], MU), sample("b", [0, 9])))
    assert (result.p0, result.significance, result.expected_significance) == (0, None, None)
    assert "excess" in codes(result)


@pytest.mark.slow
def test_a_bin_that_the_fit_empties_leaves_the_significance_finite(shared):
    result = pclimits.fit(*loaded(shared / "models/cms_open_data_ttbar_ml.json.gz"))
    assert result.significance == pytest.approx(result.scan.rise[0] ** 0.5)
    assert result.expected_significance == pytest.approx(result.significance, rel=0.1)


def test_auto_takes_toys_where_the_formula_is_off():
    options = {"calculator": "auto", "jobs": 1}
    few = pclimits.fit(*counting(2, 0.3), **options)
    assert (few.provenance.calculator, few.settings.precision) == ("toys", None)
    assert few.p0 == pytest.approx(stats.poisson.sf(1, 0.3), abs=3 * few.p0_error)
    assert "p-values are from toys" in " ".join(str(few).split())

    many = pclimits.fit(*counting(1040, 1000.0), **options)
    assert (many.provenance.calculator, many.toys, many.warnings) == ("asymptotic", None, ())
    assert many.p0 == pclimits.fit(*counting(1040, 1000.0)).p0

    unchecked = pclimits.fit(*counting(1200, 1000.0), **options, toys=500)
    assert unchecked.provenance.calculator == "asymptotic"
    assert "too-few-toys" in codes(unchecked)


def test_auto_claims_no_test_after_a_deficit():
    words = " ".join(str(pclimits.fit(*counting(0, 0.8), calculator="auto")).split())
    assert "nothing for toys to test" in words
    assert "contradict" not in words


@pytest.mark.parametrize("option", [{"check": True}, {"precision": 0.1}, {"ensemble": "worst"}])
def test_the_options_of_a_limits_toys_are_not_offered(option):
    with pytest.raises(TypeError, match=next(iter(option))):
        pclimits.fit(*ordinary(), **option)


def test_toys_agree_with_exact_sums():
    n, b = 6, 2.2
    result = pclimits.fit(*counting(n, b), calculator="toys", toys=20_000, jobs=1)
    assert result.p0 == pytest.approx(stats.poisson.sf(n - 1, b), abs=3 * result.p0_error)
    assert result.significance == pytest.approx(stats.norm.isf(result.p0))

    counts, rate = (5, 0), 2.5
    data, model = one_channel(counts, sample("s", [1, 1], MU), sample("b", [0.5, 0.5]))
    goodness = pclimits.fit(data, model, calculator="toys", toys=20_000, jobs=1).goodness_of_fit
    pairs = np.array(list(np.ndindex(20, 20)))
    fitted = np.maximum(pairs.mean(axis=1, keepdims=True), 0.5)
    logpmf = stats.poisson.logpmf
    deviances = 2 * (logpmf(pairs, pairs) - logpmf(pairs, fitted)).sum(axis=1)
    exact = np.exp(logpmf(pairs, rate).sum(axis=1))[deviances > goodness.deviance - 1e-6].sum()
    assert goodness.p_value == pytest.approx(exact, abs=3 * goodness.p_value_error)


def test_an_excess_beyond_the_toys_is_said_to_be():
    result = pclimits.fit(*counting(40, 5.0), calculator="toys", toys=200, jobs=1)
    assert (result.p0, result.significance) == (0, None)
    assert {"excess", "too-few-toys"} <= set(codes(result))
    assert "beyond the toys" in str(result)


def test_a_blind_fit_does_not_depend_on_the_data():
    first, second = (
        pclimits.fit(*ordinary(counts), expected="apriori", impacts=True)
        for counts in ((44, 15), (900, 2))
    )
    assert first == second
    assert (first.mu_hat, first.p0, first.significance, first.goodness_of_fit) == (None,) * 4
    assert first.yields[0].observed is None
    assert {parameter.pull for parameter in first.parameters} == {None}
    asimov = pclimits.fit(*ordinary((41, 17)))
    assert first.mu_error == pytest.approx(asimov.mu_error, rel=1e-3)
    signal = pclimits.fit(*ordinary((45, 23)))
    assert first.expected_significance == pytest.approx(signal.significance, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"calculator": "chi2"}, "is for"),
        ({"calculator": "toys", "test_stat": "lep"}, "is for limits"),
        ({"calculator": "toys", "expected": "apriori"}, "blind fit has none"),
        ({"impacts": "no"}, "True or False"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(pclimits.InputError, match=words):
        pclimits.fit(*ordinary(), **options)


@given(SEEDS)
def test_a_fit_hangs_together(seed):
    data, model = built(random_spec(seed))
    result = pclimits.fit(data, model)
    pars = [parameter.value for parameter in result.parameters]
    fitted = np.concatenate([channel.total.postfit.bins for channel in result.yields])
    assert fitted == pytest.approx(model.expected_actualdata(pars))
    assert np.linalg.eigvalsh(result.correlations).min() > -1e-4
    assert result.mu_interval[0] <= result.mu_hat < (result.mu_interval[1] or math.inf)
    assert result.scan.rise[0] == pytest.approx(result.significance**2, abs=1e-4)
    bounds = model.config.suggested_bounds()
    bounds[model.config.poi_index] = (0, None)
    for index in np.flatnonzero(model.config.suggested_fixed()):
        bounds[index] = (pars[index],) * 2
    polished = optimize.minimize(
        lambda x: -2 * model.logpdf(x, data)[0], pars, bounds=bounds, options={"maxiter": 2}
    )
    assert polished.fun > -2 * model.logpdf(pars, data)[0] - 1e-4


@pytest.mark.slow
def test_agreement_with_cabinetry(repository):
    cabinetry = pytest.importorskip("cabinetry")
    data, model = loaded(repository / "workspaces/multichannel.json")
    bounds = model.config.suggested_bounds()
    bounds[model.config.poi_index] = (-5, 10)
    theirs = cabinetry.fit.fit(
        model, data, par_bounds=bounds, goodness_of_fit=True, tolerance=1e-3, strategy=2
    )
    ours = pclimits.fit(data, model, test_stat="q", impacts=True)
    values, errors = np.transpose([(p.value, p.error) for p in ours.parameters])
    assert (np.abs(values - theirs.bestfit) <= 0.01 * errors).all()
    assert errors == pytest.approx(theirs.uncertainty, rel=0.01)
    assert np.array(ours.correlations) == pytest.approx(theirs.corr_mat, abs=0.01)
    assert ours.goodness_of_fit.p_value == pytest.approx(theirs.goodness_of_fit, abs=1e-3)

    ranking = cabinetry.fit.ranking(
        model, data, fit_results=theirs, par_bounds=bounds, tolerance=1e-3
    )
    impacts = np.array([named(ours)[name].impact or (0, 0) for name in ranking.labels])
    wanted = np.column_stack([ranking.postfit_down, ranking.postfit_up])
    assert impacts == pytest.approx(wanted, abs=0.01 * ours.mu_error)

    # cabinetry takes differences over a whole error, where we take the derivative.
    for stage, fitted in (("prefit", None), ("postfit", theirs)):
        prediction = cabinetry.model_utils.prediction(model, fit_results=fitted)
        for index, channel in enumerate(ours.yields):
            total = getattr(channel.total, stage)
            assert total.bins == pytest.approx(np.sum(prediction.model_yields[index], 0), rel=1e-3)
            assert total.bins_error == pytest.approx(
                prediction.total_stdev_model_bins[index][-1], rel=0.03
            )
