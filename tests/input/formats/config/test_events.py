"""Samples filled from trees, against NumPy and plain loops."""

import awkward as ak
import numpy as np
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st
from input.formats.support import NOTED, convert_config, messages, modifiers_of, sample_of

from pclimits._errors import InputError
from pclimits._input.common.expression.columns import Chunk
from pclimits._input.common.expression.syntax import parse
from pclimits._input.formats.config import events

EDGES = [0, 20, 50, 100]
SIZE = 600
RANDOM = np.random.default_rng(5)
COUNTS = RANDOM.poisson(2, SIZE)
COLUMNS = {
    "met": RANDOM.exponential(40, SIZE),
    "met_up": RANDOM.exponential(44, SIZE),
    "w": RANDOM.normal(1, 0.5, SIZE),
    "n": COUNTS.astype(np.uint8),
    "pass": RANDOM.random(SIZE) < 0.5,
    "tau": RANDOM.uniform(0, 100, SIZE),
    "pt": ak.unflatten(RANDOM.exponential(40, COUNTS.sum()), COUNTS),
    "other": ak.unflatten(np.ones(SIZE), 1),
    "pair": RANDOM.uniform(0, 100, (SIZE, 2)),
}
ROWS = ak.Array(COLUMNS).to_list()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    columns = COLUMNS | {"other": ak.from_regular(COLUMNS["other"])}
    parts = [
        {k: v[start : start + 200] for k, v in columns.items()} for start in range(0, SIZE, 200)
    ]
    with uproot.recreate(folder / "e.root") as file:
        for name, make in (("tree", file.mktree), ("ntuple", file.mkrntuple)):
            tree = make(name, parts[0])
            for part in parts[1:]:
                tree.extend(part)
        file.mkrntuple(
            "nested", {"jet": ak.zip({"pt": COLUMNS["pt"]}), "tag": ak.Array(["a"] * SIZE)}
        )
        file.mktree("empty", {"met": "float64"})
    return folder


@pytest.fixture
def convert(folder, monkeypatch):
    monkeypatch.setattr(events, "CHUNK_EVENTS", 170)

    def run(sample=None, **keys):
        config = {
            "file": "e.root", "tree": "tree", "variable": "met", "bins": EDGES, "flow": "drop",
            "data": {"cut": "met > 1"}, "signals": {"name": "s", "cut": "met > 2"},
            "backgrounds": {"name": "b", **(sample or {})},
        }  # fmt: skip
        return convert_config(config | keys, folder / "c.yaml", strict=False)

    return run


CASES = [
    (
        {"weight": "w", "cut": "n >= 2 && pass"},
        lambda e: [(e["met"], e["w"])] * (e["n"] >= 2 and e["pass"]),
    ),
    (
        {"variable": "pt", "cut": "pt > 10", "weight": "w"},
        lambda e: [(x, e["w"]) for x in e["pt"] if x > 10],
    ),
    ({"variable": "pt[1]"}, lambda e: [(x, 1) for x in e["pt"][1:2]]),
    (
        {"variable": "pt", "cut": "pt[1] > 9"},
        lambda e: [(x, 1) for x in e["pt"] if e["n"] > 1 and e["pt"][1] > 9],
    ),
    ({"variable": "Sum$(pt)", "cut": "!pass"}, lambda e: [(sum(e["pt"]), 1)] * (not e["pass"])),
    ({"variable": "tau", "weight": "n - 3"}, lambda e: [(e["tau"], e["n"] - 3)]),
    ({"variable": "pair", "weight": "pair[0]"}, lambda e: [(x, e["pair"][0]) for x in e["pair"]]),
    ({"variable": "Alt$(pt[1], 5)"}, lambda e: [([*e["pt"], 5, 5][1] if e["n"] else 5, 1)]),
    (
        {"variable": "pt[]", "weight": "pt > 30 ? w : fabs(w)"},
        lambda e: [(x, e["w"] if x > 30 else abs(e["w"])) for x in e["pt"]],
    ),
    ({"cut": "(n & 0x2) != 0"}, lambda e: [(e["met"], 1)] * bool(e["n"] & 2)),
    ({"cut": "(n >> 1) & 1"}, lambda e: [(e["met"], 1)] * (e["n"] >> 1 & 1)),
    ({"cut": "n > 1 & met < 50"}, lambda e: [(e["met"], 1)] * (e["n"] > 1 and e["met"] < 50)),
    (
        {"variable": "MaxIf$(pt, pt < 40)", "weight": "@pt.size()"},
        lambda e: [(max((x for x in e["pt"] if x < 40), default=0), e["n"])],
    ),
    ({"variable": "1", "weight": "2"}, lambda e: [(1, 2)]),
    ({"variable": "met / n", "cut": "n > 0"}, lambda e: [(e["met"] / e["n"], 1)] if e["n"] else []),
]


@pytest.mark.parametrize("tree", ["tree", "ntuple"])
@pytest.mark.parametrize(("sample", "entries"), CASES)
def test_filling_agrees_with_a_loop(convert, tree, sample, entries):
    values, weights = np.array([entry for event in ROWS for entry in entries(event)]).T
    conversion = convert(sample, tree=tree)
    assert sample_of(conversion, "b")["data"] == pytest.approx(
        np.histogram(values, EDGES, weights=weights)[0]
    )
    variances = np.histogram(values, EDGES, weights=weights**2)[0]
    assert modifiers_of(conversion, "b")["staterror", "staterror_channel"] == pytest.approx(
        variances**0.5
    )


def test_cuts_and_weights_add_up_and_data_stay_unweighted(convert):
    conversion = convert(
        {"weight": "3", "cut": "n > 0"}, weight="w", scale=2, channels={"name": "SR", "cut": "pass"}
    )
    met, chosen = COLUMNS["met"], COLUMNS["pass"] & (COUNTS > 0)
    counts = np.histogram(met[chosen], EDGES, weights=6 * COLUMNS["w"][chosen])[0]
    assert sample_of(conversion, "b")["data"] == pytest.approx(counts)
    observed = np.histogram(met[COLUMNS["pass"] & (met > 1)], EDGES)[0]
    assert conversion.workspace["observations"][0]["data"] == observed.tolist()


def test_a_variation_replaces_a_branch_in_the_cut_too(convert):
    shift = {
        "name": "j",
        "type": "histosys",
        "samples": "b",
        "up": {"replace": {"met": "met_up"}},
        "down": {"weight": "0.5"},
    }
    conversion = convert({"cut": "met > 10"}, modifiers=shift)
    shifted = COLUMNS["met_up"][COLUMNS["met_up"] > 10]
    assert modifiers_of(conversion, "b")["histosys", "j"] == {
        "hi_data": np.histogram(shifted, EDGES)[0].tolist(),
        "lo_data": [x / 2 for x in sample_of(conversion, "b")["data"]],
    }


def test_a_replacement_that_changes_nothing_is_an_error(convert):
    shift = {
        "name": "j",
        "type": "histosys",
        "up": {"replace": {"mett": "met_up"}},
        "down": "mirror",
    }
    with pytest.raises(InputError, match="no formula uses 'mett'"):
        convert(modifiers=shift)


def test_two_variables_and_folding(convert):
    conversion = convert(
        variable=["met", "n"], bins=[EDGES, {"count": 2, "low": 0, "high": 4}], flow="fold"
    )
    counts = np.histogram2d(COLUMNS["met"].clip(max=99), COUNTS.clip(max=3), [EDGES, [0, 2, 4]])[0]
    assert sample_of(conversion, "b")["data"] == counts.ravel().tolist()


def test_overflow_is_not_dropped_silently(folder):
    config = {
        "file": "e.root",
        "variable": "met",
        "bins": EDGES,
        "tree": "{sample}",
        "asimov": True,
    }
    conversion = convert_config(
        config | {"backgrounds": "tree", "signals": "ntuple"}, folder / "c", strict=False
    )
    assert "overflow were dropped" in messages(conversion, NOTED)


def test_nested_fields_and_empty_trees(convert):
    counts = np.histogram(ak.flatten(COLUMNS["pt"]).to_numpy(), EDGES)[0].tolist()
    assert sample_of(convert({"tree": "nested", "variable": "jet.pt"}), "b")["data"] == counts
    assert sample_of(convert({"tree": "empty"}), "b")["data"] == [0, 0, 0]


def test_each_tree_is_read_once_in_chunks(convert, monkeypatch):
    sizes = []
    monkeypatch.setattr(
        events, "Chunk", lambda columns, size: sizes.append(size) or Chunk(columns, size)
    )
    convert()
    assert (sum(sizes), max(sizes)) == (SIZE, 170)


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ({"variable": "mett"}, r"no branch 'mett'.*'met'"),
        ({"cut": "pt > 30"}, "would count several times"),
        ({"cut": "w * (met > 3)"}, "other than true and false"),
        ({"cut": "10 < met < 20"}, "a < x && x < b"),
        ({"cut": "met > 1 & pass"}, "&&"),
        ({"variable": "pt + other"}, "different lengths"),
        ({"variable": "pt", "weight": "other"}, "different lengths"),
        ({"variable": "met[0]"}, "not a list"),
        ({"variable": "met:n"}, "colon"),
        ({"variable": ["met", "n"]}, "for each axis"),
        ({"weight": "1 / n"}, "NaN or infinite"),
        ({"weight": "TMath::Landau(met)"}, "the weight 'TMath::Landau.*not supported"),
        ({"cut": "met > 3 &&", "weight": "w"}, "the cut 'met > 3 &&'.*at its end"),
        ({"cut": "met > 3", "weight": "ww"}, "the weight 'ww'.*no branch 'ww'"),
        ({"variable": "pt", "cut": "other > 0", "weight": "pt"}, "the cut 'other > 0'.*lengths"),
        ({"cut": "n & 2 != 0"}, r"\(flags & 2\) != 0"),
        ({"weight": "n % 4 * 2"}, "Add brackets"),
        ({"weight": "n^2^3"}, "Add brackets"),
        ({"cut": "((n + 2^60) & 1) == 1"}, "2\\^53"),
        ({"variable": "Alt$(pt, 0)"}, "Give it an element"),
        ({"variable": "Iteration$"}, "not supported"),
        ({"weight": "-" * 300 + "w"}, "nested more than"),
        ({"tree": "nested", "variable": "tag"}, "not numbers"),
        ({"tree": "trees"}, r"no tree 'trees'.*'tree'"),
        ({"histogram": "tree"}, "is a TTree"),
    ],
)
def test_mistakes_are_named(convert, sample, message):
    with pytest.raises(InputError, match=message):
        convert(sample)


def test_an_index_after_empty_brackets_goes_into_each_inner_list():
    chunk = Chunk({"m": ak.Array([[[1.0, 2.0], [3.0]], []])}, 2)
    assert chunk.evaluate(parse("m[][1]")).to_list() == [[2, None], []]
    with pytest.raises(InputError, match="a number from 0 up"):
        chunk.evaluate(parse("m[][1/0]"))


def test_entries_are_counted_through_the_chunks(convert):
    conversion = convert({"cut": "Entry$ % 3 == 0 && Entry$ < Entries$ - 30"})
    counts = np.histogram(COLUMNS["met"][:-30:3], EDGES)[0]
    assert sample_of(conversion, "b")["data"] == counts.tolist()


MET, PASS = COLUMNS["met"], COLUMNS["pass"]


@pytest.mark.parametrize(
    ("first", "second", "shared"),
    [
        ({"cut": "pass"}, {"cut": "!pass"}, 0),
        ({"range": [0, 20]}, {"range": [20, 100]}, 0),
        ({"cut": "pass"}, {"cut": "met > 30"}, np.sum(PASS & (MET > 30) & (MET < 100))),
        ({"range": [0, 20], "flow": "overflow"}, {"range": [50, 100]}, np.sum(abs(MET - 75) < 25)),
        (
            {"variable": "pt"},
            {"cut": "pass"},
            sum(e["pass"] and 1 < e["met"] < 100 and min(e["pt"], default=100) < 100 for e in ROWS),
        ),
    ],
)
def test_events_that_two_channels_count_are_noticed(convert, first, second, shared):
    text = messages(convert(channels=[{"name": "A", **first}, {"name": "B", **second}]), NOTED)
    assert f" {shared} in both 'A' and 'B'" in text if shared else "same observed" not in text


def test_a_formula_is_never_run_as_code(convert, tmp_path):
    mark = tmp_path / "mark"
    with pytest.raises(InputError, match="cannot be used"):
        convert({"cut": f"open({str(mark)!r}, 'w')"})
    assert not mark.exists()


OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "==": np.equal, "&&": np.logical_and}
X = np.array([-2.0, 0.0, 1.0, 3.0])
FORMULAS = st.recursive(
    st.just(("x", X)) | st.integers(0, 3).map(lambda n: (f"{n}e0", np.full(4, float(n)))),
    lambda inner: st.tuples(inner, st.sampled_from(list(OPERATIONS)), inner).map(
        lambda t: (
            f"({t[0][0]}) {t[1]} ({t[2][0]})",
            OPERATIONS[t[1]](t[0][1], t[2][1]).astype(float),
        )
    ),
    max_leaves=6,
)


@given(FORMULAS)
def test_formulas_evaluate_as_numpy_does(formula):
    assert Chunk({"x": ak.Array(X)}, 4).evaluate(parse(formula[0])).to_list() == formula[1].tolist()


@given(st.text("xv01 .()[]+-*/<>=!&|,:$e?`@^%", max_size=12))
def test_any_text_is_parsed_or_refused(text):
    try:
        outcome = type(parse(text)).__name__
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith(("float", "str", "Operation", "the formula"))
