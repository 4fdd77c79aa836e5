"""--fix, --stat-only, --drop-channel and --yields, against models that are edited by hand."""

import json

import cards
import numpy as np
import pyhf
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import norm

import pclimits
from pclimits import InputError

pytestmark = pytest.mark.filterwarnings("ignore::pclimits.PclimitsWarning")

CARD = """\
bin a b
observation 120 300
bin a a a b b
process s top fake s top
process 0 1 2 0 1
rate 30 100 10 20 280
lumi lnN 1.1 1.1 - 1.1 1.1
xsec lnN - 1.2 - - 1.2
side gmN 20 - - 0.5 - -
flat lnU - - - - 1.3
k rateParam a top 1
k param 1.1 0.2
theory group = xsec side
"""


@pytest.fixture
def path(repository):
    return repository / "workspaces/multichannel.json"


@pytest.fixture
def bare(path):
    """The same, without its signal."""
    spec = json.loads(path.read_text())
    for channel in spec["channels"]:
        channel["samples"] = [s for s in channel["samples"] if s["name"] != "signal"]
    return spec


def cls_by_pyhf(workspace, mu, held=()):
    model = workspace.model()
    config = model.config
    init, fixed = np.array(config.suggested_init()), np.array(config.suggested_fixed())
    for name, value in dict(held).items():
        index = config.par_names.index(name)
        init[index], fixed[index] = value, True
    options = {"init_pars": init.tolist(), "fixed_params": fixed.tolist()}
    return float(pyhf.infer.hypotest(mu, workspace.data(model), model, **options))


def counting_limit(signal, background, counts):
    """The asymptotic CLs limit with no nuisance parameters, for data with a deficit or none."""
    s, b = np.array(signal), np.array(background)

    def cls(mu):
        q, qa = (2 * np.sum(mu * s - np.array(n) * np.log1p(mu * s / b)) for n in (counts, b))
        return norm.sf((q + qa) / (2 * qa**0.5)) / norm.sf((q - qa) / (2 * qa**0.5)) - 0.05

    return brentq(cls, 1e-3, 5)


def fixed_in(workspace):
    return {name for name, entry in cards.settings(workspace).items() if entry.get("fixed")}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fix", "held"),
    [
        (["jet_energy=1", "*_theory"], {"jet_energy": 1, "diboson_theory": 0}),
        ({"top_scale": 1.05, "mc_muon[2]": 1.1}, {"top_scale": 1.05, "mc_muon[2]": 1.1}),
    ],
)
def test_fixing_is_what_pyhf_does_with_fixed_params(path, fix, held):
    limit = cards.limit(pclimits.load(path, fix=fix)).cls.limit
    original = pyhf.Workspace(json.loads(path.read_text()))
    assert cls_by_pyhf(original, limit, held) == pytest.approx(0.05, rel=0.01)
    assert limit != pytest.approx(cards.limit(original).cls.limit, rel=0.02)


def test_a_fixed_value_gives_the_limit_of_that_background(repository):
    workspace = pclimits.load(repository / "workspaces/counting.json", fix="background_rate=1")
    [background] = cards.rates(workspace, mu=0)["signal_region"]
    assert background > 52
    expected = counting_limit([20], [background], [52])
    assert cards.limit(workspace).cls.limit == pytest.approx(expected, rel=1e-3)


def test_stat_only_leaves_the_free_factors(path):
    workspace = pclimits.load(path, stat_only=True, fix="jet_energy=0.5")
    config = workspace.model().config
    free = {
        n for n, held in zip(config.par_names, config.suggested_fixed(), strict=True) if not held
    }
    assert free == {"mu", "top_scale", *(f"fake_shape[{i}]" for i in range(3))}
    assert cards.settings(workspace)["jet_energy"]["inits"] == [0.5]
    assert cards.limit(workspace).provenance.edits == ("--stat-only", "--fix jet_energy=0.5")


def test_stat_only_holds_every_systematic_of_a_card_at_its_centre(tmp_path):
    workspace = pclimits.load(cards.write(tmp_path, CARD), stat_only=True)
    assert workspace.channels == ["a", "b"]
    expected = counting_limit([30, 20], [110 + 10, 280], [120, 300 - 20])
    workspace["observations"][1]["data"] = [280.0]
    edited = pclimits.load(workspace)
    assert cards.limit(edited).cls.limit == pytest.approx(expected, rel=1e-3)


def test_a_group_is_a_name_for_fix(tmp_path):
    workspace = pclimits.load(cards.write(tmp_path, CARD), fix="theory")
    assert fixed_in(workspace) == {"xsec", "side"}
    assert workspace.plain().channels == ["a", "b", "k constraint"]


def test_a_constraint_goes_with_the_last_channel_that_needs_it(tmp_path):
    card = cards.write(tmp_path, CARD)
    assert "side" not in pclimits.load(card, drop_channel="a").model().config.parameters
    plain = pclimits.load(card).plain()
    assert pclimits.load(plain, drop_channel="a").channels == ["b"]
    assert pclimits.load(plain, drop_channel="b").channels == [
        "a",
        "k constraint",
        "side constraint",
    ]
    with pytest.raises(InputError, match="no channel matches"):
        pclimits.load(plain, drop_channel="side*")


def test_dropping_is_what_pyhf_prunes(path):
    ours = pclimits.load(path, drop_channel=["*muon", "control_top"])
    theirs = pyhf.Workspace(json.loads(path.read_text())).prune(
        channels=["signal_muon", "control_top"]
    )
    assert dict(ours) == dict(theirs)


def test_dropping_cuts_the_settings_of_mc_errors_that_span_channels(tmp_path):
    def card(*names):
        both = " ".join(f"{name} {name}" for name in names)
        lines = [
            "shapes * * shapes.root $CHANNEL_$PROCESS",
            f"bin {' '.join(names)}\nobservation{' -1' * len(names)}\nbin {both}",
            *(f"{key}{row * len(names)}" for key, row in columns),
            "* autoMCStats 0",
        ]
        return cards.write(tmp_path, "\n".join(lines), name=f"{len(names)}.txt")

    columns = [("process", " s top"), ("process", " 0 1"), ("rate", " -1 -1")]
    histograms = {}
    for name, top in {"z": [50, 20], "a": [80, 40, 10], "m": [30]}.items():
        histograms[f"{name}_top"] = (top, np.sqrt(top) / 2)
        histograms |= {f"{name}_s": [5] * len(top), f"{name}_data_obs": top}
    cards.write_histograms(tmp_path / "shapes.root", histograms)
    dropped = pclimits.load(card("z", "a", "m"), drop_channel="a")
    assert dict(dropped) == dict(pclimits.load(card("z", "m")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fix": "jet"}, "no parameter matches 'jet'.*jet_energy"),
        ({"fix": "mu"}, "parameter of interest"),
        ({"fix": "lumi=high"}, "not a finite number"),
        ({"fix": {"lumi": float("nan")}}, "finite number"),
        ({"fix": "mc_muon[3]"}, "3 components"),
        ({"fix": "diboson_mc_muon=0"}, "above 0"),
        ({"fix": 3}, "Give a name"),
        ({"drop_channel": "*"}, "leaves no channel"),
        ({"drop_channel": "signal*"}, "no channel with the signal"),
        ({"drop_channel": "muon"}, "no channel matches 'muon'.*signal_muon"),
        ({"yields": "signal_muon=1,2,3"}, "background-only.*--poi"),
    ],
)
def test_a_mistaken_edit_is_refused(path, options, message):
    with pytest.raises(InputError, match=message):
        pclimits.load(path, **options)


@pytest.mark.slow
def test_yields_are_a_signal_patched_in_by_hand(bare):
    limit = cards.limit(pclimits.load(bare, yields={"signal_muon": np.array([3, 9, 12.5])}))
    strength = {"name": "mu", "type": "normfactor", "data": None}
    bare["channels"][1]["samples"].append(
        {"name": "x", "data": [3, 9, 12.5], "modifiers": [strength]}
    )
    assert cls_by_pyhf(pyhf.Workspace(bare), limit.cls.limit) == pytest.approx(0.05, rel=0.01)
    assert limit.provenance.edits == ("--yields signal_muon=3,9,12.5",)


def test_yields_can_replace_a_signal(path, bare):
    own = "signal_muon=3,9,12.5"
    replaced = pclimits.load(path, yields=own, poi="own", fix="mu=0")
    expected = cards.limit(pclimits.load(bare, yields=own)).cls.limit
    assert cards.limit(replaced).cls.limit == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "signal_muon,3,9,12.5",
        "\ufeff# mine\r\nregion;a;b;c\r\nsignal_muon; 3; 9; 12.5;\r\n",
        "signal_muon 3  9 1.25e1",
        "channel,bin,yield\nsignal_muon,0,3\nsignal_muon,1,9\nsignal_muon,2,12.5",
        '{"signal_muon": [3, 9, 12.5]}',
    ],
)
def test_files_of_yields(bare, tmp_path, text):
    file = cards.write(tmp_path, text, name="mine.csv")
    assert pclimits.load(bare, yields=file) == pclimits.load(bare, yields="signal_muon=3,9,12.5")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("signal_muon,3,9", "has 3 bins, but is given 2"),
        ("muon,3,9,1", "no channel 'muon'.*signal_muon"),
        ("signal_muon;3,5;9;1", "line 1, column 2"),
        ("signal_muon,3,nan,1", "not a finite number"),
        ("channel,bin,yield\nsignal_muon,1,3", "line 2.*counting from 0"),
        ("# none yet", "no yields"),
    ],
)
def test_a_mistake_in_the_yields_is_refused(bare, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        pclimits.load(bare, yields=cards.write(tmp_path, text, name="mine.csv"))


@given(
    st.text('signal_muon,;=\t\n "#{}[]:0123.e-', max_size=30), st.sampled_from(["fix", "yields"])
)
def test_any_text_is_taken_or_refused(repository, text, key):
    try:
        workspace = pclimits.load(repository / "workspaces/mass_scan/BkgOnly.json", **{key: text})
    except InputError:
        return
    assert workspace.channels == ["spectrum"]


def test_one_event_gives_the_published_model_independent_limit(shared):
    """SRB in Table 7 of arXiv:1908.03122: 4.9 events, 5.1 +2.8 -1.7 expected, CLb 0.45."""
    workspace = pclimits.load(
        shared / "hepdata/sbottom.tar.gz", region="RegionB", yields="SR_cuts=1", drop_channel="VR*"
    )
    result = cards.limit(workspace)
    assert [result.cls.limit, *result.cls.expected[1:4]] == pytest.approx(
        [4.9, 3.4, 5.1, 7.9], abs=0.05
    )
    assert result.clb == pytest.approx(0.45, abs=0.005)


def test_inspect_lists_names_and_yields_at_the_starting_values(cli, repository, tmp_path):
    [region] = json.loads(cli("inspect", cards.write(tmp_path, CARD), "--json").stdout)["regions"]
    assert [p["name"] for p in region["parameters"]] == ["flat", "k", "lumi", "r", "side", "xsec"]
    assert region["groups"] == {"lnU": ["flat"], "theory": ["xsec", "side"]}
    run = cli("convert", repository / "workspaces/cards/abcd.txt", "-o", tmp_path / "abcd.json")
    assert "qcd 30 " in " ".join(run.stdout.split())  # 120 * 210 / 840
