"""The published likelihoods and the hard cases, against values computed elsewhere."""

import json
import math

import numpy as np
import pytest
from models import codes, engine_of, loaded

import pclimits
from pclimits._likelihood.protocol import Search

SBOTTOM = {"A": "sbottom_900_250_60", "B": "sbottom_700_680_550", "C": "sbottom_1600_850_60"}


def published(shared, name, signal=None):
    if name in SBOTTOM:
        choice = {"region": f"Region{name}", "signal": signal or SBOTTOM[name]}
        return loaded(shared / "hepdata/sbottom.tar.gz", **choice)
    if name == "1Lbb":
        return loaded(shared / "hepdata/1Lbb.tar.gz", signal="C1N2_Wh_hbb_700_200")
    return loaded(shared / "hepdata/trilepton.json.gz")


@pytest.mark.parametrize("index", range(13))
def test_reference_limits(shared, index):
    point = json.loads((shared / "reference/limits.json").read_text())["points"][index]
    data, model = loaded(
        shared / "hepdata" / point["source"], region=point.get("region"), signal=point.get("signal")
    )
    document = pclimits.upper_limit(data, model).to_dict()
    for part in ("pcl", "cls"):
        for name, wanted in point[part].items():
            assert document[part][name] == pytest.approx(wanted, rel=3e-3), name
    if "cls_at_mu_1" in point:
        assert pclimits.hypotest(1.0, data, model).cls == pytest.approx(
            point["cls_at_mu_1"], rel=0.01, abs=0
        )


@pytest.mark.parametrize("engine", ["compiled", pytest.param("pyhf", marks=pytest.mark.slow)])
def test_hard_cases(shared, cli, engine):
    cases = json.loads((shared / "cases/expected.json").read_text())
    assert len(cases) >= 16
    for name, wanted in cases.items():
        run = cli("limit", shared / f"cases/{name}.json", "--json", "--engine", engine)
        if "error_names" in wanted:
            assert run.exit_code == 2, name
            assert all(word in run.stderr for word in wanted["error_names"]), name
            continue
        result = json.loads(run.stdout)
        found = {"cls_limit": result["cls"]["limit"], "cls_median": result["cls"]["expected"][2]}
        for key in found.keys() & wanted.keys():
            assert found[key] == pytest.approx(wanted[key], rel=3e-3), name
        if "warning" in wanted:
            assert wanted["warning"] in [warning["code"] for warning in result["warnings"]], name


def test_free_fit_finds_a_second_dip_in_mu(shared):
    data, model = published(shared, "C", "sbottom_1000_430_300")
    result = pclimits.upper_limit(data, model)
    test = pclimits.hypotest(result.cls.limit, data, model)
    assert test.mu_hat == pytest.approx(result.mu_hat, rel=1e-3)
    assert test.mu_hat > 5  # 0.05 lower in 2 NLL than the minimum at 0
    assert test.cls == pytest.approx(0.05, rel=1e-3)


def test_signal_that_can_replace_a_free_background(shared):
    # Near the limit the best fit has mu_W = 0, which one random start in sixty finds.
    data, model = loaded(shared / "hepdata/1Lbb.tar.gz", signal="C1N2_Wh_hbb_400_150")
    result = pclimits.upper_limit(data, model)
    assert result.pcl.limit > 1.06  # the usual minimum gives 0.946
    assert pclimits.hypotest(result.pcl.limit, data, model).p_mu == pytest.approx(0.05, rel=1e-3)
    assert pclimits.hypotest(result.cls.limit, data, model).cls == pytest.approx(0.05, rel=1e-3)
    assert "multiple-minima" in codes(result)
    assert "non-monotonic" not in codes(result)


def test_mu_min_from_toys(shared):
    pcl = pclimits.upper_limit(*published(shared, "B"), power="toys").pcl
    assert pcl.mu_min == pytest.approx(0.129, abs=2 * math.hypot(0.004, pcl.mu_min_error))
    error = math.hypot(0.005, pcl.expected_unconstrained_error[2])
    assert pcl.expected_unconstrained[2] == pytest.approx(0.408, abs=2 * error)


def test_toy_fits_find_the_global_minimum(shared):
    data, model = published(shared, "A")
    engine = engine_of(data, model)
    truth = engine.conditional_fit(
        np.array([data]), np.zeros(1), engine.start[None], Search.THOROUGH
    ).pars
    toys, start = engine.draw(truth[0], 7, 1, range(300)), np.tile(truth, (300, 1))
    random = np.random.default_rng(0)
    spread = engine.width * (engine.parameters.datum >= 0)
    for fit in (
        lambda start, search: engine.fit(toys, start, search),
        lambda start, search: engine.conditional_fit(toys, np.zeros(300), start, search),
        lambda start, search: engine.conditional_fit(toys, np.full(300, 0.3), start, search),
    ):
        others = [
            fit(start + spread * random.normal(size=start.shape), Search.LOCAL) for _ in range(40)
        ]
        best = np.nanmin([other.deviance for other in others], axis=0)
        assert np.mean(fit(start, Search.SCREENED).deviance <= best + 0.01) >= 0.99


@pytest.mark.parametrize(
    ("region", "signal"),
    [("B", "sbottom_600_131_1"), ("B", "sbottom_700_131_1"), ("A", "sbottom_700_680_550")],
)
def test_points_whose_systematics_cancel_the_signal(shared, region, signal):
    """The witness that CLs stays above 5% is a point at which pyhf's own logpdf is that good."""
    data, model = published(shared, region, signal)
    result = pclimits.upper_limit(data, model)
    assert result.cls.limit == math.inf
    assert "unbounded-limit" in codes(result)

    engine, rows = engine_of(data, model), np.array([data])
    null, far = (
        engine.conditional_fit(rows, np.array([mu]), engine.start[None], Search.THOROUGH).pars[0]
        for mu in (0.0, 3000.0)
    )
    assert 2 * (model.logpdf(null, data) - model.logpdf(far, data))[0] < 3.5 < 1.96**2
    assert (model.expected_actualdata(far) > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "toys"),
    [("A", 10_000), ("B", 10_000), ("C", 10_000), ("1Lbb", 10_000), ("trilepton", 2_000)],
)
def test_few_toys_fail(shared, name, toys):
    result = pclimits.upper_limit(*published(shared, name), power="toys", toys=toys)
    assert result.toys.failed < 1e-3 * toys


@pytest.mark.slow
@pytest.mark.parametrize(("archive", "count"), [("sbottom", 650), ("1Lbb", 125)])
def test_every_point_of_a_record(shared, archive, count):
    from pclimits._input.catalogue.listing import open_catalogue
    from pclimits._options import ModelOptions, SourceOptions

    source = shared / f"hepdata/{archive}.tar.gz"
    grid, catalogue = pclimits.grid(source), open_catalogue(SourceOptions(source))
    assert len(grid.points) == count
    failed = [(point.region, point.name) for point in grid.points if point.error]
    assert failed == ([("RegionB", "sbottom_1500_1495_60")] if archive == "sbottom" else [])
    unbounded = 0
    for point, signal in zip(grid.points, catalogue.select(), strict=True):
        if point.error:
            continue
        workspace = catalogue.background(signal.background).workspace(signal, ModelOptions())
        model = workspace.model()
        data, pcl, cls = workspace.data(model), point.result.pcl, point.result.cls
        assert pclimits.upper_limit(data, model) == point.result
        for band in (pcl.expected_unconstrained, cls.expected):
            assert list(band) == sorted(band), point.name
        unbounded += cls.limit == math.inf
        for limit, name in ((cls.limit, "cls"), (pcl.unconstrained, "p_mu")):
            if 0 < limit < math.inf:
                found = getattr(pclimits.hypotest(limit, data, model), name)
                assert found == pytest.approx(0.05, rel=2e-3), (point.region, point.name)
    assert unbounded == (3 if archive == "sbottom" else 0)


@pytest.mark.slow
def test_few_toys_fail_where_a_normsys_passes_through_zero(shared):
    arguments = loaded(shared / "models/atlas_compressed_sleptons.json.gz")
    assert pclimits.upper_limit(*arguments, power="toys", toys=1001).toys.failed <= 1
