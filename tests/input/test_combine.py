"""Joining workspaces and datacards."""

import copy
import json

import cards
import numpy as np
import pyhf
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pclimits
from pclimits import InputError, PclimitsWarning

quiet = pytest.mark.filterwarnings("ignore::pclimits.PclimitsWarning")
LUMI = {"name": "lumi", "auxdata": [1.0], "sigmas": [0.02], "inits": [1.0], "bounds": [[0.9, 1.1]]}
KINDS = {
    "lumi": ("lumi", None),
    "jes": ("normsys", {"hi": 1.1, "lo": 0.92}),
    "k": ("normfactor", None),
    "mc": ("staterror", [3.0]),
    "own": ("shapesys", [4.0]),
}


def search(channel="SR", events=50.0, names=("jes",), poi="mu", settings=()):
    modifiers = [{"name": n, "type": KINDS[n][0], "data": KINDS[n][1]} for n in names]
    strength = {"name": poi, "type": "normfactor", "data": None}
    samples = [
        {"name": "signal", "data": [10.0], "modifiers": [strength]},
        {"name": "top", "data": [events], "modifiers": modifiers},
    ]
    entries = {e["name"]: e for e in ([LUMI] * ("lumi" in names) + list(settings))}
    return {
        "channels": [{"name": channel, "samples": samples}],
        "observations": [{"name": channel, "data": [events + 2]}],
        "measurements": [{"name": "m", "config": {"poi": poi, "parameters": [*entries.values()]}}],
        "version": "1.0.0",
    }


def card(channels, observed, *lines):
    names = channels.split()
    return "\n".join(
        [
            f"bin {channels}\nobservation {observed}",
            "bin " + " ".join(f"{name} {name}" for name in names),
            "process" + " s top" * len(names),
            "process" + " 0 1" * len(names),
            "rate " + " ".join(f"5 {count}" for count in observed.split()),
            *lines,
        ]
    )


def parameters(workspace):
    return set(workspace.model().config.par_order)


def test_it_is_the_model_that_pyhf_combines():
    first, second = search("A", 50.0, ["jes", "lumi"]), search("B", 80.0, ["jes", "lumi", "mc"])
    ours = pclimits.combine(first, second)
    theirs = pyhf.Workspace.combine(*map(pyhf.Workspace, (first, second)), join="outer")
    assert cards.limit(ours).cls == cards.limit(theirs).cls
    assert pclimits.combine([pclimits.load(first), second]) == ours


@quiet
@given(
    st.lists(st.sets(st.sampled_from(["jes", "k", "mc", "own"])), min_size=2, max_size=3),
    st.lists(st.sampled_from(["A", "B", "ws1_A"]), min_size=3, max_size=3),
    st.floats(0.5, 1.5),
)
def test_each_source_keeps_its_rates(names, channels, value):
    specs = [
        search(channel, 40.0 + 9 * i, sorted(own), poi=f"mu{i}")
        for i, (own, channel) in enumerate(zip(names, channels, strict=False))
    ]
    before = copy.deepcopy(specs)
    joined = pclimits.combine(specs)

    def rates(workspace):
        model = workspace.model()
        return model.expected_actualdata(np.full(model.config.npars, value)).tolist()

    apart = [rate for spec in specs for rate in rates(pclimits.load(spec))]
    assert sorted(rates(joined)) == pytest.approx(sorted(apart))
    per_bin = sum(len(own & {"mc", "own"}) for own in names)
    assert len(parameters(joined)) == 1 + per_bin + len(set().union(*names) & {"jes", "k"})
    assert specs == before


def test_names_that_clash_and_labels():
    first, second = search(events=50.0), search(events=80.0)
    assert pclimits.combine(first, second).channels == ["ws1_SR", "ws2_SR"]
    joined = pclimits.combine(first, second, labels=["old", None], separate="j*")
    assert joined.observations == {"old_SR": [52.0], "SR": [82.0]}
    assert parameters(joined) == {"mu", "jes_old", "jes_ws2"}


def test_a_leftover_setting_does_not_reach_another_source():
    leftover = search("A", names=[], settings=[{"name": "k", "fixed": True}])
    assert cards.settings(pclimits.combine(leftover, search("B", 80.0, ["k"]))) == {}


def test_what_is_fixed_in_one_source_stays_so_there_alone():
    held = search("A", names=["lumi"], settings=[{**LUMI, "fixed": True, "inits": [1.05]}])
    with pytest.warns(PclimitsWarning, match="fixed in one source"):
        joined = pclimits.combine(held, search("B", 80.0, ["lumi"]))
    found = cards.rates(joined, mu=0, lumi=0.95)
    assert [*found["A"], *found["B"]] == pytest.approx([50 * 1.05, 80 * 0.95])
    assert cards.settings(joined)["lumi_ws1"]["fixed"]


def test_two_luminosities():
    sources = (
        search("A", names=["lumi"]),
        search("B", 80.0, ["lumi"], settings=[{**LUMI, "sigmas": [0.03]}]),
    )
    with pytest.raises(InputError, match=r"width.*0.02.*0.03.*--separate lumi"):
        pclimits.combine(sources)
    joined = pclimits.combine(sources, separate="lumi", strict=True)
    found = cards.rates(joined, mu=0, lumi=1.02, lumi_ws2=0.97)
    assert [*found["A"], *found["B"]] == pytest.approx([50 * 1.02, 80 * 0.97])


def test_the_same_data_are_noticed():
    for pair in [(search(), search()), (search("A", 5000.0), search("B", 5000.0, ["k"]))]:
        with pytest.warns(PclimitsWarning, match="same-data"):
            pclimits.combine(pair)
        with pytest.raises(InputError, match="same data"):
            pclimits.combine(pair, strict=True)
    assert pclimits.combine(search(), search(), drop_channel="ws2_SR").channels == ["ws1_SR"]
    by_chance = search("B", 4.0)
    by_chance["observations"][0]["data"] = [5.0]
    assert pclimits.combine(search("A", 3.0), by_chance).observations == {"A": [5.0], "B": [5.0]}


def test_published_models_that_overlap_are_noticed(shared):
    files = [shared / f"models/atlas_staus_{name}.json.gz" for name in ("lowmass", "combined")]
    with pytest.warns(PclimitsWarning, match="QCR1cut.*SR1cut.*WCRcut"):
        pclimits.combine(files)


@pytest.mark.parametrize(
    ("sources", "options", "message"),
    [
        ([search()], {}, "two or more"),
        ([search(names=["k"]), search(poi="k")], {}, "'k' is the parameter of interest of"),
        ([search(), search(settings=[{"name": "jes", "auxdata": [1.0]}])], {}, "centre"),
        ([search(), search()], {"separate": "jez"}, "no shared parameter matches.*jes"),
        ([search(), search()], {"labels": ["a", "a"]}, "two sources have the label"),
        ([search(), search()], {"labels": "ab"}, "list of 2 labels"),
        ([search(), search()], {"signal": ["a", "b", "c"]}, "3 times for 2"),
        ([search(), search()], {"region": "A"}, "no regions"),
        ([search(), search()], {"mass": 125}, "no source is one"),
        ([search(), pclimits.load(search(), clip=True)], {}, "loaded with clip"),
        ([search(), {"channels": []}], {}, "number 2"),
    ],
)
def test_refusals(sources, options, message):
    with pytest.raises(InputError, match=message):
        pclimits.combine(sources, **options)


def test_a_choice_goes_to_the_sources_that_offer_it(repository):
    scan, other = repository / "workspaces/mass_scan", search()
    joined = pclimits.combine(scan, other, signal="bump_500")
    assert joined == pclimits.combine(scan, other, signal=["bump_500", None])
    assert joined == pclimits.combine(pclimits.load(scan, signal="bump_500"), other)


@pytest.fixture
def two_cards(tmp_path):
    first = card("a", "40", "jes lnN - 1.1", "side gmN 80 - 0.5", "syst group = jes")
    second = card("a b", "60 20", "jes lnN - 1.2 - -", "side gmN 80 - - - 0.25")
    return cards.write(tmp_path, first, "one.txt"), cards.write(tmp_path, second, "two.txt")


def test_cards_give_the_card_that_combine_cards_writes(two_cards, tmp_path):
    lines = "jes lnN - 1.1 - 1.2 - -", "side gmN 80 - 0.5 - - - 0.25"
    by_hand = cards.load(tmp_path, card("ch1 ch2_a ch2_b", "40 60 20", *lines))
    assert pclimits.combine(two_cards) == by_hand
    # Through workspaces, the sideband must still count once.
    converted = pclimits.combine([pclimits.load(path) for path in two_cards])
    assert converted.model().config.nauxdata == 2
    plain = pclimits.combine([pclimits.load(path).plain() for path in two_cards])
    assert len(plain.channels) == 4
    assert cards.limit(converted).cls.limit == pytest.approx(cards.limit(by_hand).cls.limit, 1e-4)


def test_labels_groups_and_separate_on_cards(two_cards):
    joined = pclimits.combine(two_cards, labels=["x", "."], separate=["jes", "side"], fix="syst")
    assert joined.channels == ["a", "b", "x"]
    assert {"side_two", "side_x"} < cards.settings(joined).keys()
    assert {n for n, entry in cards.settings(joined).items() if entry.get("fixed")} == {"jes_x"}


def test_the_command(cli, two_cards, tmp_path):
    output = tmp_path / "both.json"
    run = cli("combine", f"y16={two_cards[0]}", two_cards[1], "-o", output)
    assert run.exit_code == 0
    assert "gmN: side\n  lnN: jes" in run.stdout
    written = json.loads(output.read_text())
    assert pyhf.Workspace(written) == pclimits.combine(two_cards, labels=["y16", None]).plain()
    assert json.loads(cli("combine", f"y16={two_cards[0]}", two_cards[1]).stdout) == written
    assert cli("combine", output, two_cards[0], "-o", output).exit_code == 2
    assert json.loads(output.read_text()) == written


@quiet
def test_joined_cards_give_the_limits_of_an_independent_implementation(shared):
    expected = json.loads((shared / "combine/expected.json").read_text())
    entries = [e for e in expected["ours"] if len(e["cards"]) > 1 and "observed" in e]
    entry = min(entries, key=lambda entry: len(entry["cards"]))
    joined = pclimits.combine([shared / "combine" / n for n in entry["cards"]], mass=entry["mass"])
    assert cards.limit(joined).cls.limit == pytest.approx(entry["observed"], rel=0.015)
