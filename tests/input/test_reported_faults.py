"""Inputs from public bug reports. The limits for ROOT files are those of ROOT's own calculator."""

import importlib.util
import json

import hist
import numpy as np
import pytest
import uproot
from input.formats.support import APPROXIMATED, NOTED, convert_file, sample_of

import pclimits

WITH_ROOT = [
    pytest.mark.slow,
    pytest.mark.skipif(not importlib.util.find_spec("ROOT"), reason="needs ROOT: install [root]"),
]


def cases(*rows):
    return [
        pytest.param(*row, id=row[0], marks=WITH_ROOT if row[0].endswith(".root") else ())
        for row in rows
    ]


@pytest.fixture
def folder(shared):
    return shared / "faults/inputs"


def limit_of(workspace):
    model = workspace.model()
    return pclimits.upper_limit(workspace.data(model), model)


@pytest.mark.parametrize(
    ("file", "limit"),
    cases(
        ("rooworkspace-saved-after-fit/after.root", 0.7208),
        ("rooworkspace-saved-after-fit/after.hs3.json", 0.7208),
        ("rooworkspace-formula-split/model.root", 2.002),
        ("rooworkspace-gamma-global-observable/model.root", 1.795),
        ("rooworkspace-two-modelconfigs/model.root", 0.7208),
        ("rooworkspace-two-modelconfigs/model.hs3.json", 0.7208),
        ("rooworkspace-product-formula-refused/model.root", 1.641),
        ("rooworkspace-dash-in-name/model.root", 1.149),
        ("single-channel-rooworkspace/SR_model.root", 3.397),
        ("xml-histopath-with-file-name/xml/meas.xml", 2.038),
        ("normfactor-val-low-high-equal/top.xml", 3.397),
        ("hs3-0.3-refused/model.json", 3.2055),
        ("hs3-staterror-without-constraint/model.json", 3.17),
        ("hs3-standard/constrained-shapefactor.json", 0.745),
        ("hs3-standard/parameters-distinct.json", 1.36),
        ("hs3-standard/parameters-shared.json", 1.4),
        ("channels-read-the-same-data/one.yaml", 0.912),
    ),
)
def test_the_limit_is_right(folder, file, limit):
    result = limit_of(pclimits.load(folder / file, strict=True))
    assert result.cls.limit == pytest.approx(limit, rel=0.005)


@pytest.mark.parametrize(
    ("file", "code", "words"),
    cases(
        ("wide-gaussian-gamma-vs-root/model.root", APPROXIMATED, "cuts it off"),
        ("wide-gaussian-gamma-vs-root/model.hs3.json", APPROXIMATED, "cuts it off"),
        ("rooworkspace-formula-split/model.hs3.json", APPROXIMATED, "'1-0.1'"),
        ("rooworkspace-normfactor-twice/model.hs3.json", NOTED, "on a sample twice"),
        ("rooworkspace-gamma-global-observable/model.hs3.json", NOTED, "nom_gamma"),
        ("hs3-shapesys-300-percent-unnoted/model.json", NOTED, "pyhs3"),
        ("overallsys-low-zero/top.xml", APPROXIMATED, "A factor of 0"),
        ("xml-default-threshold-drops-staterror/top.xml", NOTED, "in channel 'SR', ROOT bin 1"),
        ("channels-read-the-same-data/three.yaml", NOTED, "both 'SR' and 'CR1'"),
    ),
)
def test_the_result_carries_a_warning(folder, file, code, words):
    found = limit_of(pclimits.load(folder / file)).warnings
    assert any(notice.code == code and words in notice.message for notice in found)


@pytest.mark.parametrize(
    ("file", "words"),
    cases(
        ("rooworkspace-product-formula-refused/model.hs3.json", "lost the names"),
        ("hs3-standard/aux-likelihood-terms.json", "aux_likelihood_terms"),
    ),
)
def test_the_refusal_gives_the_cause(folder, file, words):
    with pytest.raises(pclimits.InputError, match=words):
        pclimits.load(folder / file)


def test_hs3s_threshold_and_constrained_factor_are_honoured(folder):
    config = pclimits.load(folder / "hs3-standard/channel-threshold.json").model().config
    assert config.par_order == ["mu"]
    config = pclimits.load(folder / "hs3-standard/constrained-normfactor.json").model().config
    assert (config.auxdata, list(config.param_set("lumi").width())) == ([1], [1])


def test_tree_formulas(folder):
    cases = folder / "tree-formula-valid-root-syntax-refused"
    conversion = convert_file(cases / "cut1.yaml")
    assert conversion.workspace["observations"][0]["data"] == [111, 52]
    assert [sample_of(conversion, name)["data"] for name in ("bkg", "sig")] == [[114, 36], [15, 10]]
    with uproot.open(cases / "events.root") as file:
        flagged = np.count_nonzero(file["bkg"]["flags"].array() & 2)
    assert sum(sample_of(convert_file(cases / "cut2.yaml"), "bkg")["data"]) == flagged


def test_cycles_of_an_open_file_are_one_sample(folder):
    with uproot.open(folder / "from-histograms-cycles-counted-twice/hists.root") as file:
        for histograms in (file, dict(file.items())):
            workspace = pclimits.from_histograms(
                histograms, data="data", signal="sig", background="bkg_*"
            )
            assert limit_of(workspace).cls.limit == pytest.approx(1.476, rel=0.005)


def test_missing_variances_are_reported_in_memory_too(folder):
    with (
        uproot.open(folder / "from-histograms-no-variances-no-warning/hists.root") as file,
        pytest.warns(pclimits.PclimitsWarning, match="no stored variances"),
    ):
        pclimits.from_histograms(file, data="data", signal="sig", background="bkg")


def test_swapped_axes_are_refused():
    plain = hist.Hist.new.Reg(2, 0, 1, name="x").Reg(2, 0, 1, name="y").Double()
    plain[...] = np.array([[200, 15], [120, 60]])
    histograms = {"d": plain, "b": plain, "s": plain.project("y", "x")}
    with pytest.raises(pclimits.InputError, match=r"'s' has the axes \['y', 'x'\]"):
        pclimits.from_histograms(histograms, data="d", signal="s", background="b")


@pytest.mark.parametrize(
    ("case", "name", "value"),
    [
        ("grid-coordinates-ignore-units/points", "Zp_1TeV", "1000"),
        ("grid-coordinates-minus-as-m", "kl_m2", "-2"),
    ],
)
def test_a_grid_prints_its_coordinates(cli, folder, case, name, value):
    rows = [line.split()[:2] for line in cli("grid", folder / case, "-j", 1).stdout.splitlines()]
    assert ["Signal", "x1"] in rows
    assert [name, value] in rows


def test_a_grid_sums_up_warnings_in_sentences(folder):
    result = pclimits.grid(folder / "xml-default-threshold-drops-staterror/top.xml", jobs=1)
    (notice,) = result.warnings
    assert notice.message.startswith("1 of 1 points has this warning. It is top. No RelError")


def test_an_observation_of_next_to_nothing_is_a_whole_number(cli, folder):
    file = folder / "observations-of-1e-8.json"
    result = cli("limit", file, "--calculator", "toys", "--toys", 300, "-j", 1, "--json")
    assert "fractional-counts" not in [
        item["code"] for item in json.loads(result.stdout)["warnings"]
    ]
