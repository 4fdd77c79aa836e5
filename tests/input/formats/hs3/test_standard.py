"""The keys of HS3 0.2 and 0.3, held against likelihoods written out with SciPy."""

import numpy as np
import pyhf
import pytest
from hypothesis import given
from hypothesis import strategies as st
from input.formats.hs3.test_hs3 import AXES, DOCUMENT, changed, convert, places
from input.formats.support import APPROXIMATED, NOTED, messages, model_of
from scipy import stats

from pclimits._errors import InputError

COUNTS, BACKGROUND, SIGNAL = np.array([[110, 12], [100, 10], [10, 5]])
GAMMAS = {"type": "shapefactor", "parameters": ["g0", "g1"]}


def document(modifier, terms=(), version="0.3", **sections):
    samples = [
        {"data": {"contents": BACKGROUND.tolist()}, "modifiers": [modifier]},
        {
            "data": {"contents": SIGNAL.tolist()},
            "modifiers": [{"type": "normfactor", "parameters": ["mu"]}],
        },
    ]
    likelihood = {"name": "l", "distributions": ["SR"], "data": ["obs"]}
    return {
        "metadata": {"hs3_version": version},
        "analyses": [{"name": "a", "likelihood": "l", "parameters_of_interest": ["mu"]}],
        "likelihoods": [likelihood | {"aux_distributions": [term["name"] for term in terms]}],
        "data": [{"name": "obs", "type": "binned", "axes": AXES, "contents": COUNTS.tolist()}],
        "distributions": [
            {"name": "SR", "type": "histfactory_dist", "axes": AXES, "samples": samples},
            *terms,
        ],
        **sections,
    }


def assert_constrained_as(content, log_constraint):
    workspace = pyhf.Workspace(convert(content, strict=True).workspace)
    model = workspace.model()
    offsets = []
    for gammas in ([1, 1], [0.9, 1.3], [1.1, 0.8]):
        pars = np.insert(np.array(gammas, dtype=float), model.config.poi_index, 1.5)
        main = stats.poisson.logpmf(COUNTS, BACKGROUND * gammas + 1.5 * SIGNAL).sum()
        ours = model.logpdf(pars, workspace.data(model))[0]
        offsets.append(ours - main - log_constraint(np.array(gammas)).sum())
    assert np.ptp(offsets) < 1e-9


@given(st.floats(0.8, 1.2), st.floats(0.02, 0.2), st.booleans())
def test_gaussian_terms_on_bins(centre, width, named):
    terms = [
        {"name": f"c{i}", "type": "gaussian_dist", "x": centre, "mean": f"g{i}", "sigma": width}
        for i in (0, 1)
    ]
    modifier = GAMMAS | ({"constraints": ["c0", "c1"]} if named else {})
    assert_constrained_as(document(modifier, terms), lambda g: stats.norm.logpdf(centre, g, width))


def test_both_kinds_of_poisson_term():
    lite = "barlow_beeston_lite_poisson_constraint_dist"
    terms = [
        {"name": "c0", "type": "poisson_dist", "x": 30, "mean": "rate"},
        {"name": "c1", "type": lite, "x": "g1", "expected": 9},
    ]
    functions = [{"name": "rate", "type": "product", "factors": [25, "g0"]}]
    content = document(GAMMAS | {"constraints": ["c0", "c1"]}, terms, functions=functions)
    assert_constrained_as(content, lambda g: stats.poisson.logpmf([30, 9], g * [25, 9]))


def test_an_array_of_constraints_with_data_in_a_combined_distribution():
    content = document(GAMMAS)
    content["distributions"] += [
        {
            "name": "array", "type": "array_dist", "component_type": "gaussian_dist",
            "default_parameters": {"sigma": 0.1},
            "components": [{"x": "n0", "mean": "g0"}, {"x": "n1", "mean": "g1", "sigma": 0.2}],
        },
        {
            "name": "all", "type": "combined_dist", "columns": ["c"],
            "components": [{"key": [name], "distribution": name} for name in ("SR", "array")],
        },
    ]  # fmt: skip
    content["data"] += [
        {"name": "aux", "type": "unbinned", "axes": [{"name": "n1"}, {"name": "n0"}],
         "entries": [[1.1, 0.95]]},
        {"name": "both", "type": "combined", "columns": ["c"],
         "components": [{"key": ["array"], "dataset": "aux"}, {"key": ["SR"], "dataset": "obs"}]},
    ]  # fmt: skip
    content["likelihoods"][0] |= {"distributions": ["all"], "data": ["both"]}
    assert_constrained_as(content, lambda g: stats.norm.logpdf([0.95, 1.1], g, [0.1, 0.2]))


def test_what_a_missing_constraint_means_depends_on_the_version():
    modifier = {"type": "normsys", "parameters": ["a"], "data": {"lo": 0.9, "hi": 1.1}}
    assert model_of(convert(document(modifier, version="0.2"))).config.auxdata == [0]
    free = convert(document(modifier))
    assert model_of(free).config.auxdata == []
    assert not messages(free, APPROXIMATED)


@pytest.mark.parametrize("entry", [{"value": 2}, {"min": 2, "max": 2}])
def test_a_domain_can_fix_a_parameter(entry):
    domains = [{"name": "d", "type": "product_domain", "axes": [{"name": "k", **entry}]}]
    content = document({"type": "normfactor", "parameters": ["k"]}, domains=domains)
    factor = model_of(convert(content)).config.param_set("k")
    assert (factor.suggested_init, factor.suggested_fixed) == ([2], [True])


def test_variations_that_look_like_differences_are_noted():
    data = {"hi": {"contents": [5, 1]}, "lo": {"contents": [-4, -1]}}
    modifier = {"type": "histosys", "name": "h", "constraint": "Gauss", "data": data}
    assert "look like changes" in messages(convert(document(modifier)), NOTED)


@pytest.mark.parametrize(
    ("root", "high", "width", "doubtful"),
    [("6.40.00", 10, 0.1, False), ("6.42.00", 1.5, 0.1, False), ("6.40.00", 1.625, 0.125, False),
     ("6.42.00", 10, 0.125, True)],
)  # fmt: skip
def test_a_width_that_root_divided_is_restored(root, high, width, doubtful):
    values = [{"name": name, "value": 0.8, "min": 0, "max": high} for name in ("g0", "g1")]
    modifier = GAMMAS | {"name": "g", "constraint_type": "Gauss", "data": {"vals": [0.125] * 2}}
    content = document(modifier, parameter_points=[{"name": "p", "parameters": values}])
    content["metadata"] = {"hs3_version": "0.2", "packages": [{"name": "ROOT", "version": root}]}
    conversion = convert(content)
    assert model_of(conversion).config.param_set("g").width() == pytest.approx([width] * 2)
    assert bool(messages(conversion, APPROXIMATED)) == doubtful


def test_a_later_version_is_refused():
    with pytest.raises(InputError, match=r"HS3 0\.4 is not known"):
        convert(document(GAMMAS, version="0.4"))


def test_no_key_of_the_observed_analysis_is_passed_over():
    unused = [("metadata",), ("analyses", 0), ("likelihoods", 0), ("data", 0)]
    tried = 0
    for path in [(), *places(DOCUMENT)]:
        value = DOCUMENT
        for key in path:
            value = value[key]
        if isinstance(value, dict) and not any(path[: len(start)] == start for start in unused):
            tried += 1
            with pytest.raises(InputError, match="'novel' is not supported"):
                convert(changed((*path, "novel"), 1))
    assert tried > 20
