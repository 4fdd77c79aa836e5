"""HS3 without ROOT. test_against_root.py reads what ROOT really writes."""

import copy
import json
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input.formats.support import APPROXIMATED, convert_file, expected, messages, model_of

from pclimits._errors import InputError
from pclimits._input.convert import check_conversion
from pclimits._input.formats import recognition
from pclimits._input.formats.hs3 import reader
from pclimits._input.sources.documents import Document
from pclimits._options import FormatOptions

AXES = [{"name": "x", "min": 0, "max": 2, "nbins": 2}]
DOCUMENT = {
    "metadata": {"hs3_version": "0.2"},
    "analyses": [
        {"name": f"pdf_{data}", "likelihood": data, "parameters_of_interest": ["mu"]}
        for data in ("asimovData", "obsData")
    ],
    "likelihoods": [
        {"name": data, "distributions": ["model_SR"], "data": [data]}
        for data in ("asimovData", "obsData")
    ],
    "data": [
        {"name": "asimovData", "type": "binned", "axes": AXES, "contents": [220, 30]},
        {"name": "obsData", "type": "binned", "axes": AXES, "contents": [201, 19]},
    ],
    "distributions": [
        {
            "name": "model_SR",
            "type": "histfactory_dist",
            "axes": AXES,
            "samples": [
                {
                    "name": "bkg",
                    "data": {"contents": [100, 10], "errors": [2, 2]},
                    "modifiers": [
                        {
                            "name": "n",
                            "type": "normsys",
                            "constraint": "Gauss",
                            "data": {"lo": 0.9, "hi": 1.2},
                        },
                        {"name": "staterror", "type": "staterror", "constraint": "Poisson"},
                        {"name": "Lumi", "type": "normfactor", "constraint_name": "lumi_pdf"},
                    ],
                },
                {
                    "name": "sig",
                    "data": {"contents": [10, 5]},
                    "modifiers": [{"name": "mu", "type": "normfactor"}],
                },
            ],
        },
        {"name": "lumi_pdf", "type": "gaussian_dist", "x": "Lumi", "mean": "nominal", "sigma": 0.1},
    ],
    "domains": [{"name": "default_domain", "axes": [{"name": "mu", "min": 0, "max": 1e30}]}],
    "parameter_points": [
        {
            "name": "default_values",
            "parameters": [
                {"name": "Lumi", "value": 2, "min": 0, "max": 20},
                {"name": "nominal", "value": 2, "const": True},
                {"name": "gamma_stat_SR_bin_0", "value": 1, "const": True},
            ],
        }
    ],
}
MODIFIER = ("distributions", 0, "samples", 0, "modifiers", 0)


def changed(path, value):
    document = place = json_copy(DOCUMENT)
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    return document


def json_copy(value):
    """Unlike deepcopy, this also separates what the document shares."""
    if isinstance(value, dict):
        return {key: json_copy(item) for key, item in value.items()}
    return [json_copy(item) for item in value] if isinstance(value, list) else value


def as_document(content):
    return Document("model.json", "model.json", json.dumps(content).encode())


def is_hs3(content):
    return recognition.is_hs3(as_document(content))


def convert(content, strict=False):
    conversion = reader.read(as_document(content), FormatOptions(strict=strict))
    check_conversion(conversion, "model.json")
    return conversion


def test_the_observed_analysis_is_converted():
    document = copy.deepcopy(DOCUMENT)
    conversion = convert(document, strict=True)
    model = model_of(conversion)
    assert document == DOCUMENT
    assert conversion.notices == ()
    assert conversion.workspace["observations"] == [{"name": "SR", "data": [201, 19]}]
    assert expected(model, n=1) == pytest.approx([250, 29])
    assert list(model.config.param_set("lumi").width()) == [0.1]
    gammas = model.config.param_set("staterror_SR")
    assert (gammas.pdf_type, gammas.suggested_fixed) == ("poisson", [True, False])


def test_a_factor_without_a_range_is_unbounded():
    lumi = {"name": "Lumi", "value": 139}
    model = model_of(convert(changed(("parameter_points", 0, "parameters", 0), lumi)))
    assert model.config.param_set("lumi").suggested_bounds == [[-139e6, 139e6]]


def test_hs3_is_told_from_a_workspace():
    assert is_hs3(DOCUMENT)
    assert not is_hs3(convert(DOCUMENT).workspace)
    assert not is_hs3([])


def test_weighted_entries_are_binned():
    data = {
        "name": "obsData",
        "type": "unbinned",
        "axes": AXES,
        "entries": [[1.5], [0.5], [1.2]],
        "weights": [3, 7, 1],
    }
    assert convert(changed(("data", 1), data)).workspace["observations"][0]["data"] == [7, 4]


def test_asimov_data_alone_are_reported():
    conversion = convert(changed(("analyses",), DOCUMENT["analyses"][:1]))
    assert "only Asimov data" in messages(conversion, APPROXIMATED)


def test_another_interpolation_is_followed():
    document = changed((*MODIFIER, "interpolation"), 1)
    model = model_of(convert(document, strict=True))
    assert expected(model, n=0.5, mu=0) == pytest.approx(
        [1.2**0.5 * events for events in expected(model, mu=0)]
    )


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("analyses",), [], "no analysis"),
        (("distributions", 0, "type"), "mixture_dist", "this is a mixture_dist"),
        (("distributions", 1, "type"), "lognormal_dist", "'lognormal_dist' is not a Gaussian"),
        (
            ("likelihoods", 1, "aux_distributions"),
            ["extra"],
            "'extra' is not among the distributions",
        ),
        (("likelihoods", 1, "data"), ["obs"], "'obs' is not among the data"),
        (("data", 1, "contents"), [1, 2, 3], "3 numbers for 2 bins"),
        (("data", 1, "axes", 0, "max"), 3, "bin edges of 'x' differ"),
        (("distributions", 0, "axes", 0, "nbins"), 10**12, "1,000,000 bins in one histogram"),
        (
            ("parameter_points", 0, "parameters", 1, "const"),
            False,
            "'nominal' is part of a constraint",
        ),
        ((*MODIFIER, "type"), "histofactor", "no modifier like 'histofactor'"),
        ((*MODIFIER, "smoothing"), 2, "'smoothing' is not supported here"),
        (
            (*MODIFIER, "data", "lo"),
            "low",
            "samples/bkg/modifiers/n/data/lo: HS3 has a finite number",
        ),
        (("functions",), [{"name": "alpha_n", "type": "sum", "summands": ["a"]}], "is a function"),
    ],
)
def test_what_cannot_be_converted_is_named(path, value, message):
    with pytest.raises(InputError, match=message):
        convert(changed(path, value))


def places(value, path=()):
    if path:
        yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


@settings(max_examples=150)
@given(
    st.sampled_from(list(places(DOCUMENT))),
    st.sampled_from([None, [], {}, "x", "", -1, 0, 1e308, True, [[]]]),
)
def test_damage_gives_a_message_or_a_model(path, value):
    try:
        outcome = convert(changed(path, value)).workspace["version"]
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith(("1.0.0", "model.json"))


def test_without_root_a_rooworkspace_gets_the_lines_that_export_it(shared, monkeypatch):
    monkeypatch.setitem(sys.modules, "ROOT", None)
    with pytest.raises(
        InputError, match=r"Get\('combined'\)\s+ROOT.RooJSONFactoryWSTool\(workspace\).exportJSON"
    ):
        convert_file(shared / "histfactory-xml/rooworkspace.root", strict=False)
