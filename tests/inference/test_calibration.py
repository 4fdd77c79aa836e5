"""Calculator "auto" against exact sums, and against plain toys that share none of its weights."""

import json
import os

import numpy as np
import pytest
from models import built, check_case, codes, expected_cases, loaded

import pclimits
from pclimits._input.catalogue.listing import open_catalogue
from pclimits._options import ModelOptions, SourceOptions

# Unless more are asked for, a few from the regions whose toys are cheap.
POINTS = int(os.environ.get("PCLIMITS_CHECKED_POINTS", 3))
REGIONS = None if "PCLIMITS_CHECKED_POINTS" in os.environ else ("RegionA", "RegionC")
PLAIN_TOYS = int(os.environ.get("PCLIMITS_PLAIN_TOYS", 2000))


def test_where_the_formulae_were_kept_although_far_off(shared, cli, monkeypatch):
    monkeypatch.chdir(shared / "faults/calibration")
    cases = expected_cases(shared / "faults/calibration")
    assert len(cases) >= 7
    for case in cases.values():
        check_case(cli, case)


def test_a_published_point_that_passes_for_the_formulae_by_its_p_values(shared):
    source = shared / "hepdata/sbottom.tar.gz"
    arguments = loaded(source, region="RegionC", signal="sbottom_1600_1595_60")
    result = pclimits.upper_limit(*arguments, calculator="auto")
    assert max(result.check.ratios) < 1.8
    assert result.check.formulae.pcl == pytest.approx(8.34, abs=0.01)
    assert result.pcl.limit == pytest.approx(9.3, abs=3 * result.pcl.limit_error)


def deviations(shared, function, step):
    """By case, the PCL, the CLs limit and mu_min over their exact values, less 1."""
    cases = json.loads((shared / "reference/exact-counting.json").read_text())[::step]
    rows = []
    for seed, case in enumerate(cases):
        found = function(
            *built(case["workspace"]), cl=case["cl"], calculator="auto", seed=seed, jobs=1
        )
        exact = case["pcl"], case["cls_limit"], case["mu_min"]
        if function is pclimits.interval:
            exact = max(case["fc_upper"], case["fc_mu_min"]), case["cls_limit"], case["fc_mu_min"]
        rows.append(np.divide([found.pcl.limit, found.cls.limit, found.pcl.mu_min], exact) - 1)
    return np.array(rows)


@pytest.mark.parametrize("function", [pclimits.upper_limit, pclimits.interval])
def test_a_few_counting_models(shared, function):
    assert (np.abs(deviations(shared, function, 45)) < [0.05, 0.05, 0.12]).all()


@pytest.mark.slow
@pytest.mark.parametrize("function", [pclimits.upper_limit, pclimits.interval])
def test_all_counting_models(shared, function):
    found = deviations(shared, function, 1)
    within, bias = (np.abs(found) < [0.05, 0.05, 0.12]).mean(axis=0), found.mean(axis=0)
    print(f"within: {within}, bias: {bias}")
    assert (within >= [0.97, 0.97, 0.95]).all()
    assert (np.abs(bias) < 0.01).all()


@pytest.mark.slow
def test_published_points_against_plain_toys(shared):
    signals = []
    for archive in ("sbottom", "1Lbb"):
        catalogue = open_catalogue(SourceOptions(shared / f"hepdata/{archive}.tar.gz"))
        signals += [(catalogue, signal) for signal in catalogue.select()]
    signals = [pair for pair in signals if REGIONS is None or pair[1].region in REGIONS]
    pulls = []
    for index in np.random.default_rng(20).permutation(len(signals))[:POINTS]:
        catalogue, signal = signals[index]
        workspace = catalogue.background(signal.background).workspace(signal, ModelOptions())
        model = workspace.model()
        data = workspace.data(model)
        auto = pclimits.upper_limit(data, model, calculator="auto", seed=index).check
        plain = pclimits.upper_limit(data, model, calculator="toys", toys=PLAIN_TOYS)
        pulls += [
            (auto.pcl - plain.pcl.limit) / np.hypot(auto.pcl_error, plain.pcl.limit_error),
            (auto.cls - plain.cls.limit) / np.hypot(auto.cls_error, plain.cls.limit_error),
            (auto.mu_min - plain.pcl.mu_min) / np.hypot(auto.mu_min_error, plain.pcl.mu_min_error),
        ]
    width = np.sqrt(np.mean(np.square(pulls)))
    print(f"width of the pulls: {width:.2f}")
    assert width < 1 + 2 / np.sqrt(2 * POINTS)  # a point's three pulls are correlated


@pytest.mark.slow
def test_no_finite_limit_is_a_result(shared, tmp_path):
    source = shared / "hepdata/sbottom.tar.gz"
    arguments = loaded(source, region="RegionB", signal="sbottom_600_131_1")
    result = pclimits.upper_limit(*arguments, calculator="auto")
    assert (result.pcl.limit, result.pcl.mu_min, result.cls.limit) == (np.inf,) * 3
    assert "unbounded-limit" in codes(result)
    for suffix in ("json", "root", "png", "html", "csv", "tex"):
        result.save(tmp_path / f"result.{suffix}")
    assert pclimits.read(tmp_path / "result.json") == result


@pytest.mark.slow
@pytest.mark.parametrize("name", ["atlas_compressed_sleptons", "cms_open_data_ttbar_ml"])
def test_the_check_reaches_a_verdict_on_the_hardest_models(shared, name):
    result = pclimits.upper_limit(*loaded(shared / f"models/{name}.json.gz"), check=True)
    assert result.check.toys < 400
    assert result.check.passed == (name == "cms_open_data_ttbar_ml")
