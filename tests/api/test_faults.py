"""Inputs that once gave wrong numbers, and real models, against values computed elsewhere."""

import numpy as np
import pyhf
import pytest
from models import (
    MU,
    check_case,
    codes,
    engine_of,
    expected_cases,
    histosys,
    loaded,
    one_channel,
    sample,
)

import pclimits
from pclimits._likelihood.protocol import Search

FITS = [
    "interference-limit-at-zero-rate",
    "interference-needs-nuisance-shift",
    "interference-toys-infinite-limit",
    "lopsided-normsys-limit-too-strong",
    "lopsided-normsys-wrong-null-fit",
    "missed-minimum-large-normsys",
    "negative-sample-clipped",
    "negative-sample-sets-band",
    "scan-curve-in-wrong-minimum",
    "sparse-abcd-null-fit-fails",
    "staterror-name-in-two-channels",
    "unbounded-limit-blames-staterror",
]


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("engine", ["compiled", pytest.param("pyhf", marks=pytest.mark.slow)])
def test_hard_fits(shared, cli, monkeypatch, name, engine):
    monkeypatch.chdir(shared / "faults/fits")
    case = expected_cases(shared / "faults/fits")[name]
    if engine == "pyhf" and ("--toys" in case["args"] or name == "negative-sample-sets-band"):
        pytest.skip("it takes over ten minutes with pyhf's fits")
    check_case(cli, case, "--engine", engine)


def test_real_models(shared, cli, monkeypatch):
    monkeypatch.chdir(shared / "models")
    cases = expected_cases(shared / "models")
    assert len(cases) >= 14
    for case in cases.values():
        check_case(cli, case, "--no-check")


def test_a_minimum_behind_one_flip_of_a_histosys(shared, cli, monkeypatch):
    monkeypatch.chdir(shared / "faults/search")
    for case in expected_cases(shared / "faults/search").values():
        check_case(cli, case)


def test_a_histosys_that_empty_bins_pin_is_named():
    shape = histosys("j", [9, 1, 0], [11, 0, 1])
    samples = sample("s", [1, 1, 1], MU), sample("b", [10, 0, 0], shape)
    result = pclimits.upper_limit(*one_channel([10, 0, 0], *samples))
    assert "'j' cannot go above or below zero" in " ".join(map(str, result.warnings))


def fault(shared, name, **options):
    return loaded(shared / f"faults/fits/{name}.json", **options)


def test_saved_curve_passes_through_the_limit(shared):
    result = pclimits.upper_limit(*fault(shared, "scan-curve-in-wrong-minimum"))
    mu, cls = np.array(result.scan.mu), np.array(result.scan.cls)
    assert (cls[mu < 0.999 * result.cls.limit] > 0.05).all()
    assert (cls[mu > 1.001 * result.cls.limit] < 0.05).all()


def test_toys_find_the_minima_that_data_do(shared):
    data, model = fault(shared, "toy-fits-miss-minimum")
    engine, mu = engine_of(data, model), np.full(100, 3.29)
    truth = engine.conditional_fit(np.array([data]), mu[:1], engine.start[None], Search.THOROUGH)
    toys, starts = engine.draw(truth.pars[0], 1, 1, range(100)), truth.pars[[0] * 100]
    as_toys, as_data = (
        [engine.fit(toys, starts, s).deviance, engine.conditional_fit(toys, mu, starts, s).deviance]
        for s in (Search.SCREENED, Search.THOROUGH)
    )
    assert np.array(as_toys) == pytest.approx(np.array(as_data), abs=0.01)


@pytest.mark.parametrize("options", [{}, {"calculator": "toys", "toys": 2000}])
def test_limit_at_zero_rate_says_so(shared, options):
    result = pclimits.upper_limit(*fault(shared, "interference-limit-at-zero-rate"), **options)
    assert result.cls.limit == pytest.approx(1 / 0.3, rel=5e-3)
    assert "limit-at-zero-rate" in codes(result)


def test_clipping_is_recorded_and_ends_the_warning(shared):
    result = pclimits.upper_limit(*fault(shared, "negative-sample-sets-band", clip=True))
    assert result.provenance.edits == ("--clip",)
    assert "negative-sample" not in codes(result)


def test_a_redundant_factor_is_named_before_any_fit(shared, cli, monkeypatch):
    def interrupt(*_):
        raise pclimits.ComputationError("stopped at the first fit")

    monkeypatch.setattr("pclimits._run.compute.Study", interrupt)
    run = cli("limit", shared / "faults/fits/redundant-normfactors-slow.json")
    assert 0 <= run.stderr.index("free-signal-factor") < run.stderr.index("stopped at the first")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_integers_that_overflow_in_pyhf_are_refused():
    def limit(kind):
        arrays = (np.array(v, kind) for v in ([300, 500], [70000, 68000], [300, 250]))
        model = pyhf.simplemodels.uncorrelated_background(*arrays)
        return pclimits.upper_limit([70000, 68000, *model.config.auxdata], model).cls.limit

    assert limit("int64") == limit("float64") == pytest.approx(1.245, rel=1e-3)
    with pytest.raises(pclimits.InputError, match="integers overflow"):
        limit("int32")
