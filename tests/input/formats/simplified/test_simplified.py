"""Simplified likelihoods from arrays and from JSON."""

import json

import numpy as np
import pytest
from cards import limit, notices
from hypothesis import given
from hypothesis import strategies as st

import pclimits

YIELDS = {"signal_yields": [5, 6, 7], "background_yields": [90, 50, 20], "data": [88, 52, 19]}
COVARIANCE = [[16, 6, 2], [6, 9, 3], [2, 3, 4]]
SETS = ["cms-note-2017-001", "cms-sus-20-004", "sl-paper-90"]


def covariance_of(workspace):
    background = workspace["channels"][0]["samples"][1]
    shifts = np.array([m["data"]["hi_data"] for m in background["modifiers"]]) - background["data"]
    return shifts.T @ shifts


@pytest.mark.parametrize("form", ["correlated", "uncorrelated"])
@pytest.mark.parametrize("name", SETS)
def test_published_sets(shared, name, form):
    model = json.loads((shared / "simplified" / name / "model.json").read_text())
    model.pop("third_moment", None)
    if form == "uncorrelated":
        model["absolute_uncertainties"] = np.sqrt(np.diag(model.pop("covariance_matrix")))
    expected = json.loads((shared / "simplified/expected.json").read_text())
    wanted = expected["sets"][name]["forms"][form]["ours_pyhf_conventions"]
    cls = limit(pclimits.from_covariance(**model)).cls
    assert cls.limit == pytest.approx(wanted["observed"], rel=0.003)
    assert cls.expected == pytest.approx(wanted["expected"], rel=0.003)


@pytest.mark.parametrize("digits", [3, 4, 5])
def test_a_rounded_matrix_is_mended(shared, digits):
    model = json.loads((shared / "simplified" / SETS[0] / "model.json").read_text())
    rows = model["covariance_matrix"]
    model["covariance_matrix"] = [[float(f"{x:.{digits}g}") for x in row] for row in rows]
    workspace = pclimits.from_covariance(**model)
    assert "It is mended" in notices(workspace)
    assert np.diag(covariance_of(workspace)) == pytest.approx(np.diag(model["covariance_matrix"]))
    assert limit(workspace).cls.limit == pytest.approx(1.5533, rel=30 * 10.0**-digits)


@given(st.integers(0, 10**6), st.integers(1, 30), st.integers(1, 30), st.integers(3, 17))
def test_any_rounded_covariance_is_reproduced(seed, bins, rank, digits):
    random = np.random.default_rng(seed)
    shifts = random.normal(size=(bins, rank)) * 10 ** random.uniform(-2, 3, (bins, 1))
    true = shifts @ shifts.T
    rounded = [[float(f"{x:.{digits}g}") for x in row] for row in true]
    workspace = pclimits.from_covariance(*np.ones((3, bins)), rounded)
    scale = np.sqrt(np.outer(np.diag(true), np.diag(true)))
    assert np.abs((covariance_of(workspace) - true) / scale).max() < 30 * 10.0**-digits + 1e-9


@pytest.mark.parametrize(
    "form",
    [
        {"covariance_matrix": [[16], [6, 9], [2, 3, 4]]},
        {"covariance_matrix": [[16, 6, 2], [9, 3], [4]]},
        {"covariance_matrix": np.triu(COVARIANCE).tolist()},
        {
            "absolute_uncertainties": [4, 3, 2],
            "correlation_matrix": [[1], [0.5, 1], [0.25, 0.5, 1]],
        },
        {
            "absolute_uncertainties": [4, 3, 2],
            "correlation_matrix": [[100], [50, 100], [25, 50, 100]],
        },
    ],
)
def test_forms_of_the_matrix_in_a_file(tmp_path, form):
    (tmp_path / "model.json").write_text(json.dumps(YIELDS | form), encoding="utf-8-sig")
    workspace = pclimits.load(tmp_path / "model.json", strict=True)
    assert covariance_of(workspace) == pytest.approx(np.array(COVARIANCE))


def test_a_file_of_version_1(repository):
    workspace = pclimits.load(repository / "workspaces/simplified.json")
    assert np.diag(covariance_of(workspace)) == pytest.approx([225, 64, 16])
    assert workspace.observations == {"regions": [203, 88, 27]}


def test_third_moments_are_reported_with_results():
    model = YIELDS | {"covariance_matrix": COVARIANCE, "third_moment": [0, 0, 4]}
    with pytest.warns(pclimits.PclimitsWarning, match="skewness is up to 0.5, in bin 3"):
        workspace = pclimits.from_covariance(**model)
    assert "approximated-on-import" in [notice.code for notice in limit(workspace).warnings]
    with pytest.raises(pclimits.InputError, match="not exact"):
        pclimits.from_covariance(**model, strict=True)


def test_correlations_given_as_a_covariance_are_noted():
    workspace = pclimits.from_covariance(**YIELDS, covariance_matrix=np.eye(3) / 2 + 0.5)
    assert "If it holds correlations" in notices(workspace)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariance_matrix": [[1], [2, 1], [0, 0, 1]]}, "not positive definite.*rows 1 and 2"),
        ({"covariance_matrix": [[1.0001], [1.001, 1.0001], [0, 0, 1]]}, "not positive definite"),
        (
            {"covariance_matrix": [[16, 6, 2], [5, 9, 3], [2, 3, 4]]},
            "not symmetric: row 1, column 2",
        ),
        ({"covariance_matrix": [[16], [6, -9], [2, 3, 4]]}, "variance -9 in row 2"),
        ({"covariance_matrix": [[16], [None, 9], [2, 3, 4]]}, "no entry for row 1, column 2"),
        ({"covariance_matrix": [[16, 6, 2], [6, 9], [2, 3, 4]]}, "row 2 needs 3 values"),
        ({"covariance_matrix": [[16, 6], [6, 9]]}, "has 2 bins, but 'data' has 3"),
        ({"covariance_matrix": None}, "give either"),
        ({"absolute_uncertainties": [1, 1, 1]}, "give either"),
        ({"data": [1, "2", 3]}, "'data': entry 2"),
        ({"data": [1, float("nan"), 3]}, "'data': entry 2"),
        ({"data": None}, "'data' is missing"),
        ({"background_yields": [1, -2, 3]}, "-2 in bin 2 .* negative"),
        ({"third_moments": [1, 1, 1]}, "Write 'third_moment'"),
        ({"signal_uncertainty_configuration": {}}, "not supported"),
        ({"version": 2}, "only 1 is known"),
    ],
)
def test_mistakes(change, message):
    with pytest.raises(pclimits.InputError, match=message):
        pclimits.load(YIELDS | {"covariance_matrix": COVARIANCE} | change)
