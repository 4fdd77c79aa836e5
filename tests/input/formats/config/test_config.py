"""Configs over histograms in ROOT files."""

import numpy as np
import pyhf
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input.formats.support import (
    NOTED,
    convert_config,
    expected,
    filled,
    messages,
    model_of,
    modifiers_of,
    sample_of,
    write_root,
)

from pclimits._errors import InputError

BASIC = {"file": "h.root", "data": "data", "signals": "sig", "backgrounds": ["w", "w_jets"]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("config")
    histograms = {
        "data": [60, 50, 40, 30],
        "sig": filled([1, 2, 3, 4], [0.1] * 4),
        "w": filled([40, 30, 20, 10], [4, 3, 2, 1]),
        "w_jets": filled([20, 20, 20, 20], [3, 4, 1, 1]),
        "w_jes_up": [48, 36, 22, 14],
        "w_jes_down": [36, 27, 18, 9],
        "w_jets_jes_up": [21] * 4,
        "w_jets_jes_down": [19] * 4,
        "w_jets_pdf_up": [22] * 4,
        "w_jets_pdf_down": [18] * 4,
        "w_rel": [0.1, 0.2, 0.3, 0.4],
        "spill": filled([5, 6, 7, 8], flow=(1, 2)),
        "shifted": filled([1] * 4, edges=[[0, 1, 2, 3, 4.5]]),
        "plain": (np.array([0.5, 2, 3, 4]), np.arange(5.0)),
        "note": "some text",
        **{f"m_{a}_{b}": [a / 100, 1, 1, b / 10] for a, b in [(500, 10), (500, 20), (1000, 10)]},
        "m_500_10_jes_up": [6, 1, 1, 1],
        **{f"{c}/{s}": [k, k] for c, k in [("SR", 3), ("CR", 9)] for s in ("data", "top", "z")},
        "SR/sig": [1, 2],
        **{f"grid/{s}": [[1, 2, 3, 4], [5, 6, 7, 8]] for s in ("data", "sig", "w", "w_jets")},
        **{
            f"cube/{s}": np.arange(1, 13).reshape(2, 3, 2).tolist()
            for s in ("data", "sig", "w", "w_jets")
        },
    }
    write_root(folder / "h.root", histograms)
    for year in (2017, 2018):
        write_root(folder / f"top_{year}.root", {"h": filled([year] * 4, [3, 3, 3, 3])})
    return folder


@pytest.fixture
def convert(folder):
    return lambda **keys: convert_config(BASIC | keys, folder / "config.yaml", strict=False)


def jes(**keys):
    return {
        "name": "jes",
        "type": "histosys",
        "samples": "w",
        "up": "{nominal}_jes_up",
        "down": "{nominal}_jes_down",
    } | keys


def test_the_simple_case(convert):
    conversion = convert()
    model = model_of(conversion)
    assert (conversion.notices, conversion.patchset) == ((), None)
    assert expected(model, mu=2) == [62, 54, 46, 38]
    assert model.config.param_set("staterror_channel").width()[:2] == pytest.approx(
        [5 / 60, 5 / 50]
    )
    assert model.config.param_set("staterror_channel_signal").width()[0] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("stat", "keys"),
    [
        ("none", []),
        ("separate", [("staterror", "staterror_channel_w")]),
        ("poisson", [("shapesys", "staterror_channel_w")]),
    ],
)
def test_stat(convert, stat, keys):
    assert modifiers_of(convert(stat=stat), "w") == {key: [4, 3, 2, 1] for key in keys}


def test_files_are_summed_and_scaled(convert):
    top = {"name": "top", "file": "top_*.root", "histogram": "h", "scale": 0.5}
    conversion = convert(backgrounds=[top], scale=4)
    assert sample_of(conversion, "top")["data"] == [2 * 4035] * 4
    assert modifiers_of(conversion, "top")["staterror", "staterror_channel"] == pytest.approx(
        [2 * 18**0.5] * 4
    )
    assert conversion.workspace["observations"][0]["data"] == [60, 50, 40, 30]


def test_samples_are_found_in_file_names(convert):
    conversion = convert(backgrounds=[{"name": "top_*", "file": "{sample}.root", "histogram": "h"}])
    assert sample_of(conversion, "top_2018")["data"] == [2018] * 4


def test_channels(convert):
    conversion = convert(
        histogram="{channel}/{sample}",
        channels=["SR", "CR"],
        backgrounds=["top", "z"],
        signals=[{"name": "sig", "channels": "SR"}],
        modifiers=[
            {"name": "k", "type": "normfactor", "samples": "top", "init": 2, "bounds": [0, 4]},
            {"name": "free", "type": "shapefactor", "samples": "z", "bounds": [0, 50]},
            {"type": "lumi", "relative": 0.02, "exclude": "z"},
            {"name": "acc", "type": "normsys", "up": 1.5, "down": "mirror", "samples": "signals"},
            {"name": "cr", "type": "normsys", "up": 1.1, "down": 0.8, "channels": "C*"},
        ],
        poi={"name": "xsec", "bounds": [0, 100]},
    )
    model = model_of(conversion)
    assert model.config.poi_name == "xsec"
    assert model.config.param_set("free").suggested_bounds == [[0, 50]] * 2
    assert expected(model, lumi=2, acc=-1, cr=-1) == pytest.approx([36, 36, 16, 17])


@pytest.mark.parametrize(
    ("keys", "low", "high", "norm"),
    [
        ({}, [36, 27, 18, 9], [48, 36, 22, 14], None),
        ({"down": "mirror"}, [32, 24, 18, 6], [48, 36, 22, 14], None),
        ({"up": "nominal"}, [36, 27, 18, 9], [40, 30, 20, 10], None),
        ({"normalisation": "drop"}, [40, 30, 20, 10], [40, 30, 22 / 1.2, 14 / 1.2], None),
        ({"normalisation": "split"}, [40, 30, 20, 10], [40, 30, 22 / 1.2, 14 / 1.2], (0.9, 1.2)),
        ({"type": "normsys", "down": "mirror"}, None, None, (0.8, 1.2)),
    ],
)
def test_variations(convert, keys, low, high, norm):
    found = modifiers_of(convert(modifiers=[jes(**keys)]), "w")
    assert found.get(("histosys", "jes")) == (
        low and {"lo_data": pytest.approx(low), "hi_data": pytest.approx(high)}
    )
    assert found.get(("normsys", "jes")) == (norm and pytest.approx({"lo": norm[0], "hi": norm[1]}))


def test_a_scale_reaches_variations_but_not_relative_errors(convert):
    shape = {"name": "s", "type": "shapesys", "samples": "w", "relative": "{nominal}_rel"}
    found = modifiers_of(convert(scale=2, modifiers=[jes(), shape]), "w")
    assert found["histosys", "jes"]["hi_data"] == [96, 72, 44, 28]
    assert found["shapesys", "s_channel_w"] == pytest.approx([8, 12, 12, 8])


def test_relative_errors_are_not_summed(convert):
    shape = {"name": "s", "type": "shapesys", "samples": "w", "relative": "{nominal}_rel"}
    with pytest.raises(InputError, match="relative errors cannot be added"):
        convert(rebin=2, modifiers=[shape])


@pytest.mark.parametrize(
    ("keys", "kind", "errors"),
    [
        ({"relative": 0.5}, "shapesys", [20, 15, 10, 5]),
        ({"absolute": [1, 2, 3, 4], "constraint": "gaussian"}, "staterror", [1, 2, 3, 4]),
    ],
)
def test_shapesys(convert, keys, kind, errors):
    conversion = convert(modifiers=[{"name": "s", "type": "shapesys", **keys}])
    assert modifiers_of(conversion, "w")[kind, "s_channel_w"] == errors
    assert "s_channel_w_jets" in model_of(conversion).config.parameters


def test_variations_are_found_by_pattern_and_go_to_the_right_sample(convert):
    every = {
        "name": "*",
        "type": "histosys",
        "up": "{nominal}_{modifier}_up",
        "down": "{nominal}_{modifier}_down",
    }
    conversion = convert(modifiers=[every], stat="none")
    assert list(modifiers_of(conversion, "w")) == [("histosys", "jes")]
    assert list(modifiers_of(conversion, "w_jets")) == [("histosys", "jes"), ("histosys", "pdf")]


def test_an_optional_variation_may_be_missing_but_not_by_half(convert):
    conversion = convert(modifiers=[jes(samples="*", optional=True)])
    assert ("histosys", "jes") not in modifiers_of(conversion, "sig")
    with pytest.raises(InputError, match="no histogram 'm_500_10_jes_down'"):
        convert(signals="m_500_10", modifiers=[jes(samples="*", optional=True)])


@pytest.mark.parametrize(
    ("keys", "contents"),
    [
        ({"flow": "drop"}, [5, 6, 7, 8]),
        ({"flow": "fold"}, [6, 6, 7, 10]),
        ({"flow": "overflow", "rebin": 2}, [11, 17]),
        ({"flow": "underflow", "rebin": [1, 2, 4]}, [12, 15]),
        ({"range": [1, 3]}, [6, 7]),
        ({"range": [1, 3], "flow": "fold"}, [12, 17]),
    ],
)
def test_binning(convert, keys, contents):
    conversion = convert(backgrounds="spill", **keys)
    assert sample_of(conversion, "spill")["data"] == contents
    assert modifiers_of(conversion, "spill")["staterror", "staterror_channel"] == pytest.approx(
        np.sqrt(contents)
    )
    assert conversion.notices == ()


def test_flow_is_not_dropped_silently(convert):
    assert "overflow were dropped" in messages(convert(backgrounds="spill"), NOTED)


def test_missing_variances_of_a_weighted_histogram_are_reported(convert):
    assert "no stored variances" in messages(convert(backgrounds="plain"), NOTED)


def test_more_axes_are_flattened(convert):
    assert sample_of(convert(histogram="cube/{sample}"), "w")["data"] == list(range(1, 13))
    assert sample_of(convert(histogram="grid/{sample}", rebin=[[1], [2]]), "w")["data"] == [
        3,
        7,
        11,
        15,
    ]


def test_asimov_data(convert, folder):
    config = {key: value for key, value in BASIC.items() if key != "data"} | {
        "asimov": True,
        "signals": ["sig", "spill"],
    }
    conversion = convert_config(config, folder / "c", strict=False)
    assert conversion.workspace["observations"][0]["data"] == [60, 50, 40, 30]
    pyhf.PatchSet(conversion.patchset).verify(conversion.workspace)


def test_several_signals_make_a_patchset_that_pyhf_applies(convert):
    modifiers = [jes(samples="signals", down="mirror", optional=True)]
    conversion = convert(signals="m_*", labels=["m1", "m2"], modifiers=modifiers)
    patchset = pyhf.PatchSet(conversion.patchset)
    assert [patch.values for patch in patchset] == [(500, 10), (500, 20), (1000, 10)]
    patched = patchset.apply(pyhf.Workspace(conversion.workspace), (500, 10))
    assert dict(patched) == convert(signals="m_500_10", modifiers=modifiers).workspace


def test_signals_without_numbers_are_labelled_by_name(convert):
    patchset = pyhf.PatchSet(convert(signals=["sig", "spill"]).patchset)
    assert (patchset.labels, patchset["spill"].values) == (["name"], ("spill",))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"backgrounds": "shifted"}, "bin edge 5"),
        ({"backgrounds": "SR/top"}, "has 4 bins, but"),
        ({"backgrounds": "w_jet"}, r"background 'w_jet'.*no histogram 'w_jet'.*are 'w_jets'"),
        ({"backgrounds": "note"}, "is a TObjString"),
        ({"backgrounds": "q*"}, r"nothing in .* fits 'q\*'"),
        ({"backgrounds": "w*"}, "looks like a variation of 'w'"),
        ({"backgrounds": ["w", "w"]}, "named twice"),
        ({"backgrounds": "da*"}, "named twice"),
        ({"backgrounds": {"name": "x", "histogram": "data"}}, "would count twice"),
        ({"backgrounds": {"name": "x", "histogram": ["w", "?"]}}, "counted twice"),
        ({"backgrounds": {"name": "w", "cut": "x > 1"}}, "already filled"),
        ({"weight": "w"}, "already filled"),
        ({"signals": {"name": "sig", "channels": "SR"}}, "no channel fits 'SR'"),
        ({"signals": ["sig", "spill"], "labels": "mass"}, "Set its `values`"),
        ({"file": "missing.root"}, r"no file .*missing.root.*'h.root'"),
        ({"file": "https://example.invalid/h.root"}, "remote file"),
        ({"data": {"histogram": "{sample.__class__}"}}, "no histogram .{sample.__class__}"),
        ({"histogram": "{region}"}, "cannot use {region}"),
        ({"rebin": 3}, "does not divide"),
        ({"rebin": [0, 1.5, 4]}, "not a bin edge"),
        ({"range": [[0, 1], [0, 1]]}, "given for 2 axes"),
        ({"bins": [0, 2, 4]}, "`bins` is for trees"),
        ({"sigmals": "sig"}, r"'sigmals' is not a key.*'signals'"),
        ({"scale": "1,5"}, "takes numbers"),
        ({"asimov": True}, "One of the two"),
        ({"modifiers": [jes(samples="top")]}, "no sample fits 'top'"),
        ({"modifiers": [jes(), jes()]}, "twice"),
        ({"modifiers": [jes(name="mu")]}, "already a normfactor"),
        ({"modifiers": [jes(up="{nominal}")]}, "is its nominal input"),
        ({"modifiers": [jes(up={"weight": "2"})]}, "is a histogram"),
        ({"modifiers": [jes(up="none", down="none2", optional=True)]}, "applies to no sample"),
        ({"modifiers": [{"name": "n", "type": "normsys", "up": 1.1}]}, "one-sided"),
        (
            {"modifiers": [{"name": "n", "type": "normsys", "up": 2.5, "down": "mirror"}]},
            "not positive",
        ),
        ({"modifiers": [{"type": "lumi", "relative": 1.7}]}, "Give a fraction"),
    ],
)
def test_mistakes_are_named(convert, keys, message):
    with pytest.raises(InputError, match=message):
        convert(**keys)


JUNK = st.sampled_from(
    [None, [], {}, "", "x", "*", -1, 0, 2, 1e999, True, [[]], [None], [1, 2], {"a": 1}, [{}]]
)


@settings(max_examples=150)
@given(
    st.sampled_from(
        [
            *BASIC,
            "channels",
            "rebin",
            "range",
            "bins",
            "poi",
            "labels",
            "tree",
            "modifiers",
            "name",
            "up",
            "init",
            "bounds",
        ]
    ),
    JUNK,
)
def test_any_value_gives_a_message_or_a_model(folder, key, value):
    inner = key in ("name", "up", "init", "bounds")
    config = BASIC | ({"modifiers": [jes(**{key: value})]} if inner else {key: value})
    try:
        outcome = convert_config(config, folder / "c", strict=False).workspace["version"]
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith(("1.0.0", str(folder)))


@pytest.mark.parametrize(
    ("names", "pattern", "modifiers", "message"),
    [
        (["top", "top_jes_up"], "top*", [], "'top_jes_up', which looks like a variation of 'top'"),
        (
            ["top", "top_hard"],
            "top*",
            [
                {
                    "name": "isr",
                    "type": "histosys",
                    "samples": "t",
                    "up": "top_hard",
                    "down": "mirror",
                }
            ],
            "'top_hard' in .*h.root, which is its variation 'isr'",
        ),
    ],
)
def test_a_sum_does_not_take_in_variations(tmp_path, names, pattern, modifiers, message):
    write_root(tmp_path / "h.root", {name: [10, 20] for name in ["data", "sig", *names]})
    config = BASIC | {"backgrounds": {"name": "t", "histogram": pattern}, "modifiers": modifiers}
    with pytest.raises(InputError, match=message):
        convert_config(config, tmp_path / "c", strict=False)


def test_a_sum_of_files_does_not_take_in_variations(tmp_path):
    for stem in ("h", "top", "top_jes_down"):
        write_root(tmp_path / f"{stem}.root", {name: [10, 20] for name in ("data", "sig", "t")})
    config = BASIC | {"backgrounds": {"name": "t", "file": "top*.root"}}
    with pytest.raises(InputError, match="'top_jes_down', which looks like a variation of 'top'"):
        convert_config(config, tmp_path / "c", strict=False)


def test_two_spellings_of_one_file_do_not_count_twice(convert, folder):
    roundabout = f"../{folder.name}/h.root"
    with pytest.raises(InputError, match="counted twice"):
        convert(backgrounds={"name": "w", "file": ["h.root", roundabout]})
    with pytest.raises(InputError, match="would count twice"):
        convert(backgrounds=["w", {"name": "v", "histogram": "w", "file": roundabout}])


@pytest.mark.parametrize(
    "points",
    [
        {"s_C1N2_200_1p5": [200, 1.5], "s_C1N2_300_2": [300, 2]},
        {"s_-2": [-2], "s_1e-3": [0.001]},
        {"s_m500n100": [500, 100], "s_m600n100": [600, 100]},
    ],
)
def test_coordinates_are_those_of_files_with_the_same_names(tmp_path, points):
    write_root(tmp_path / "h.root", {name: [10, 20] for name in ["data", "w", *points]})
    config = BASIC | {"backgrounds": "w", "signals": list(points)}
    patches = convert_config(config, tmp_path / "c", strict=False).patchset["patches"]
    assert [patch["metadata"]["values"] for patch in patches] == list(points.values())
