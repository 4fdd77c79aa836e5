import pickle
import warnings

import numpy as np
import pyhf
import pytest
from hypothesis import given
from models import SEEDS, built, counting, histosys, normsys, ordinary, random_spec, sample

import pclimits

SCIPY = pyhf.optimize.scipy_optimizer(tolerance=1e-10)


@pytest.fixture(autouse=True, scope="module")
def _our_optimizer():
    before = pyhf.get_backend()
    pyhf.set_backend("numpy", pclimits.optimizer())
    yield
    pyhf.set_backend(*before)


@pytest.fixture(autouse=True)
def _no_silent_fallback():
    with warnings.catch_warnings():
        warnings.simplefilter("error", pclimits.PclimitsWarning)
        yield


def with_optimizer(optimizer, function, *arguments, **options):
    before = pyhf.get_backend()
    pyhf.set_backend(before[0], optimizer)
    try:
        return function(*arguments, **options)
    finally:
        pyhf.set_backend(*before)


@pytest.mark.parametrize(
    ("test_stat", "mu", "floor"), [("qtilde", 2, 0), ("q", 2, -2), ("q0", 0, 0)]
)
@pytest.mark.parametrize("counts", [(52, 25), (38, 13)])
def test_hypotest_is_unchanged(test_stat, mu, floor, counts):
    data, model = ordinary(counts)
    bounds = model.config.suggested_bounds()
    bounds[model.config.poi_index] = (floor, 10)
    options = {"test_stat": test_stat, "par_bounds": bounds, "return_expected_set": True}
    ours = pyhf.infer.hypotest(mu, data, model, **options)
    theirs = with_optimizer(SCIPY, pyhf.infer.hypotest, mu, data, model, **options)
    assert np.hstack(ours) == pytest.approx(np.hstack(theirs), rel=1e-3)


@pytest.mark.parametrize("mu_bounds", [(0, 0.4), (2.5, 10), (-3, -1), (-3, 10)])
def test_bounds_and_fixed_parameters_are_honoured(mu_bounds):
    data, model = ordinary((52, 25))
    assert model.config.par_names == ["shape", "mu", "rate"]
    options = {
        "init_pars": [0.7, sum(mu_bounds) / 2, 0],
        "par_bounds": [(-5, 5), mu_bounds, (-0.1, 0.1)],
        "fixed_params": [True, False, False],
        "return_fitted_val": True,
    }
    pars, value = pyhf.infer.mle.fit(data, model, **options)
    wanted, least = with_optimizer(SCIPY, pyhf.infer.mle.fit, data, model, **options)
    assert pars == pytest.approx(wanted, abs=1e-3)
    assert (pars[0], value.shape, float(value)) == (0.7, least.shape, pytest.approx(least))


def test_what_is_returned_is_what_minuit_returns():
    pytest.importorskip("iminuit")
    data, model = ordinary((52, 25))
    flags = ("uncertainties", "correlations", "fitted_val", "result_obj")
    options = {f"return_{flag}": True for flag in flags} | {"fixed_params": [True, False, False]}
    options["par_bounds"] = [(-100, 100)] * 3  # near a bound, Minuit's transform bends its errors
    *ours, result = pyhf.infer.mle.fit(data, model, **options)
    minuit = pyhf.optimize.minuit_optimizer(tolerance=1e-4, strategy=2)
    *theirs, wanted = with_optimizer(minuit, pyhf.infer.mle.fit, data, model, **options)
    for found, expected in zip(ours, theirs, strict=True):
        assert found == pytest.approx(np.nan_to_num(expected), abs=3e-3)
    assert result.success
    assert result.hess_inv == pytest.approx(np.array(wanted.hess_inv), abs=5e-3)
    with pytest.raises(pyhf.exceptions.Unsupported, match="tolerence"):
        pyhf.infer.mle.fit(data, model, tolerence=1)


def test_it_leaves_the_saddle_at_which_scipy_stays():
    data, model = counting(75, 50.0, histosys("both", [65], [65]))
    options = {"return_fitted_val": True}
    pars, value = pyhf.infer.mle.fixed_poi_fit(0, data, model, **options)
    scan = [-2 * model.logpdf([alpha, 0], data)[0] for alpha in np.linspace(0, 3, 301)]
    assert value == pytest.approx(min(scan), abs=1e-3)
    assert abs(pars[0]) > 1


def test_a_model_without_a_poi():
    samples = [sample("b", [41, 17], normsys("rate", 1.12, 0.89))]
    model = pyhf.Model({"channels": [{"name": "region", "samples": samples}]}, poi_name=None)
    data = [33, 12, 0]
    wanted = with_optimizer(SCIPY, pyhf.infer.mle.fit, data, model)
    assert pyhf.infer.mle.fit(data, model) == pytest.approx(wanted, abs=1e-3)
    assert model.config.poi_index is None


def test_another_objective_goes_to_scipy_and_still_has_errors():
    data, model = ordinary()

    def objective(pars, data, pdf):
        return np.array([(((pars - 0.5) / [0.1, 2, 0.3]) ** 2).sum()])

    with pytest.warns(pclimits.PclimitsWarning, match="objective is not"):
        found = pyhf.optimizer.minimize(
            objective, data, model, [0, 1, 0], [(-5, 5)] * 3, [(2, 0.2)], return_uncertainties=True
        )
    assert found == pytest.approx(np.array([[0.5, 0.1], [0.5, 2], [0.2, 0]]), abs=5e-3)


def test_another_interpolation_gives_scipys_fit():
    codes = {"normsys": {"interpcode": "code1"}, "histosys": {"interpcode": "code0"}}
    data, model = ordinary((52, 25), modifier_settings=codes)
    _, ours = pyhf.infer.mle.fit(data, model, return_fitted_val=True)
    theirs = with_optimizer(SCIPY, pyhf.infer.mle.fit, data, model)
    assert ours == pytest.approx(pyhf.infer.mle.twice_nll(theirs, data, model)[0], abs=1e-5)


@pytest.mark.slow
def test_the_pyhf_engine_still_uses_pyhfs_fits():
    found, wanted = (pclimits.upper_limit(*ordinary(), engine=e) for e in ("pyhf", "compiled"))
    assert found.cls.limit == pytest.approx(wanted.cls.limit, rel=1e-3)
    assert pickle.loads(pickle.dumps(pyhf.optimizer)).name == "pclimits"


@pytest.mark.slow
def test_with_jax():
    pytest.importorskip("jax")
    wanted = float(pyhf.infer.hypotest(1, *ordinary()))
    pyhf.set_backend("jax", pclimits.optimizer())
    try:
        assert float(pyhf.infer.hypotest(1, *ordinary())) == pytest.approx(wanted)
    finally:
        pyhf.set_backend("numpy", pclimits.optimizer())


@given(SEEDS)
def test_the_value_is_pyhfs_and_no_higher_than_at_the_start(seed):
    data, model = built(random_spec(seed))
    random = np.random.default_rng(seed)
    init = np.array(model.config.suggested_init())
    bounds = np.array(model.config.suggested_bounds(), dtype=float)
    narrow = random.random(init.size) < 0.3
    bounds[narrow] = init[narrow, None] + [-0.02, 0.05]
    fixed = random.random(init.size) < 0.3
    pars, value = pyhf.infer.mle.fit(
        data, model, init.tolist(), bounds.tolist(), fixed.tolist(), return_fitted_val=True
    )
    assert ((bounds[:, 0] <= pars) & (pars <= bounds[:, 1])).all()
    assert (pars[fixed] == init[fixed]).all()
    assert value == pytest.approx(-2 * model.logpdf(pars, data)[0], abs=1e-6)
    assert value <= -2 * model.logpdf(init, data)[0] + 1e-6
