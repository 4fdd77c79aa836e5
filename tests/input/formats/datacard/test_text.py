"""Cards as people type them, and as they get them wrong."""

import gzip
import math
import re

import pytest
from cards import COUNTING, TEMPLATES, load, notices, rates, write, write_histograms
from hypothesis import given, settings
from hypothesis import strategies as st

import pclimits

HISTOGRAMS = {
    "data_obs": [11, 19],
    "s": ([1, 3], [0.5, 0.5]),
    "top": ([10, 20], [5, 1]),
    "top_jUp": [15, 21],
    "top_jDown": [8, 16],
    "top_emptyUp": [0, 0],
    "top_emptyDown": [0, 0],
    "top_wideDown": [1, 2, 3],
}
EVERYTHING = (
    "imax 1\njmax 1\nkmax *\n"
    + TEMPLATES
    + """\
j shape? 1.1 0.5
x lnN 0.7/1.1 1.2
u lnU 1.5 2
t trG 0.1 -
n gmN 10 - 3
k rateParam a top 1 [0,5]
f rateParam * s (@0*@1/@2) k,e,p
e extArg 2 [const]
p param 1 0.1 [0,2]
g group = x j
g group += k
a autoMCStats 10 0 1
nuisance edit add top a x lnN 1.1 addq
nuisance edit rename s a x y
nuisance edit split s a y v w 1.1 1.2
nuisance edit merge * * v w
nuisance edit flip * * v p2n
nuisance edit changepdf v trG
nuisance edit freeze t
"""
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("cards")
    write_histograms(path / "shapes.root", HISTOGRAMS)
    return path


@settings(max_examples=40)
@given(st.randoms(use_true_random=False))
def test_a_random_card_is_read_back(folder, random):
    channels = [f"c{n}" for n in range(random.randint(1, 3))]
    ids = {"sig": 0, "sig2": -1, "top": 1, "w+jets": 2}
    columns = [
        (c, p) for c in channels for p in ids if p in ("sig", "top") or random.random() < 0.5
    ]
    random.shuffle(columns)
    yields = [round(random.uniform(0.5, 50), 3) for _ in columns]
    counts = {name: random.randint(0, 99) for name in channels}
    kappas = {
        f"n{n}": [(1.25, 0.8), *(random.choice([None, (0.7, 1.05), (0.5, 2)]) for _ in columns[1:])]
        for n in range(random.randint(0, 3))
    }
    pulls = {name: random.choice([-2, -1, 1.5]) for name in kappas}
    processes = [[p for _, p in columns], [ids[p] for _, p in columns]]
    random.shuffle(processes)
    lines = [
        ["A", "title"],
        ["imax", random.choice(["*", len(channels)]), "channels"],
        ["kmax", len(kappas)],
        ["bin", *counts],
        [random.choice(["observation", "Observation"]), *counts.values()],
        ["bin", *(c for c, _ in columns)],
        *(["process", *line] for line in processes),
        ["rate", *(random.choice(["{}", "{:e}", "+{}"]).format(y) for y in yields)],
        *(
            [name, "lnN", *("{}/{}".format(*k) if k else random.choice("-01\u2212") for k in line)]
            for name, line in kappas.items()
        ),
        ["k", "rateParam", "*", "t*", 1, "[0,", "9]"],
    ]
    end = random.choice(["\n", "\r\n", "\r"])
    text = "".join(
        "".join(random.choice([" ", "\t", " \t  ", "\xa0"]) + str(word) for word in line)
        + random.choice(["", " ", " # rate µ", end, f"{end}-----", f"{end}#bin x"])
        + end
        for line in lines
    )
    raw = text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16"]))
    path = folder / random.choice(["random.txt", "random"])
    path.write_bytes(gzip.compress(raw) if random.random() < 0.2 else raw)

    workspace = pclimits.load(path)
    wanted = dict.fromkeys(channels, 0.0)
    for index, (channel, process) in enumerate(columns):
        factors = [k[index][pulls[n] > 0] ** abs(pulls[n]) for n, k in kappas.items() if k[index]]
        scale = 3 if ids[process] <= 0 else 2 if process == "top" else 1
        wanted[channel] += yields[index] * scale * math.prod(factors)
    assert {c: r[0] for c, r in rates(workspace, r=3, k=2, **pulls).items()} == pytest.approx(
        wanted
    )
    assert workspace.observations == {name: [count] for name, count in counts.items()}


JUNK = [
    *re.split(r"\s", EVERYTHING),
    *[
        "0",
        "-1",
        "-0",
        "1e30",
        "1e-320",
        "1e400",
        "nan",
        "0/0",
        "1/",
        "1e30/1e-30",
        "[",
        "[,]",
        "[5,0]",
        "(",
        "(a*)*",
        "\\9",
        "@9",
        "@0/0",
        "@0^@1",
    ],
    *[
        "r",
        "MH",
        "$MASS",
        "FAKE",
        "#",
        "..",
        "/",
        ":",
        "shapeN",
        "shape",
        "drop",
        "1/@0",
        "sqrt(-1)",
        "9^9^9",
        "f,f,f",
        "empty",
        "wide",
        "²",
    ],
    "\n",
    "\0",
    "x" * 5000,
]


@settings(max_examples=150)
@given(st.randoms(use_true_random=False))
def test_a_damaged_card_gives_a_model_or_an_input_error(folder, random):
    lines = [line.split() for line in EVERYTHING.splitlines()]
    for _ in range(random.randint(1, 2)):
        line = random.choice(lines)
        place = random.randrange(len(line) + 1)
        match random.randrange(6):
            case 0:
                lines.remove(line)
            case 1:
                lines.insert(random.randrange(len(lines)), list(line))
            case 2:
                line[place : place + random.choice([1, 9])] = []
            case _:
                line[place : place + 1] = [random.choice(JUNK)]
    try:
        outcome = load(folder, "\n".join(map(" ".join, lines))).channels
    except pclimits.InputError as error:
        outcome = "card.txt" in str(error)
    assert outcome


def test_the_undamaged_card_is_sound(folder):
    assert rates(load(folder, EVERYTHING))["a"].sum() == pytest.approx(4 * 2 + 3 * 11)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (COUNTING.replace("10 2", "1O 2"), "line 6, column 8: a rate must be a number"),
        (COUNTING.replace("10 2", "10,5 2"), "line 6, column 8: .*decimals with a point"),
        (COUNTING.replace("10 2", "-1 2"), "line 6, column 8: a rate of -1"),
        (COUNTING.replace(" 28", ""), "line 6, column 11: `rate` has 3 values"),
        (COUNTING.replace("b b", "b c"), "line 3, column 11: .*no channel 'c'"),
        (COUNTING.replace("observation", "observed"), "line 1, column 5: .*no observed count"),
        (COUNTING.replace("rate", "Rate"), "no line that begins with `rate`"),
        ("imax 3\n" + COUNTING, "line 1, column 6: imax is 3, but the card has 2 channels"),
        ("jmax 2\n" + COUNTING, "line 1, column 6: .*2 processes"),
        ("kmax 1\n" + COUNTING, "line 1, column 6: .*0 nuisances"),
        ("x lnN - 1.1 - -\n" + COUNTING, "line 1, column 1: .*Move it below"),
        ("shape * * shapes.root $PROCESS\n" + COUNTING, "line 1, column 1: .*Write `shapes`"),
        (COUNTING + "x lnn 1.1 - - -", "line 7, column 3: 'lnn' is not a type.*'lnN'"),
        (COUNTING + "x lnN 1.1 - -", "line 7, column 13: 'x' has 3 values"),
        (COUNTING + "x lnN -0.1 - - -", "line 7, column 7: .*write 0.9"),
        (COUNTING + "x lnN 1.1 - - -\n" * 2, "line 8, column 1: line 7 already"),
        (COUNTING + "x shape 1 - - -", "line 7, column 9: .*has no histogram"),
        (COUNTING + "x gmN 5 - 1 - -", "line 7, column 11: N = 5 times 1"),
        (COUNTING + "r rateParam a top 1", "line 7, .*signal strength"),
        (COUNTING + "k rateParam a tpo 1", "line 7, column 15: no process matches 'tpo'"),
        (COUNTING + "k rateParam a top 9 [0,5]", "line 7, column 21: .*outside the range"),
        (COUNTING + "k rateParam a top @0 k", "line 7, .*depends on itself"),
        (COUNTING + "k rateParam a top @0 q", "line 7, .*'q' is not defined"),
        (COUNTING + "k rateParam a top @0*@0 r", "line 7, .*physics model"),
        (COUNTING + "f rateParam a top exit(@0) k\nk extArg 1", "line 7, .*cannot be read"),
        (COUNTING + "nuisance edit drop top a x", "line 7, column 15: this edit matches nothing"),
        (COUNTING + "nuisance edit drop (a*)*b * x", "line 7, column 20: .*repeats a group"),
        (TEMPLATES.replace("-1 -1", "-1 33"), "line 7, column 9: the rate is 33, .* holds 30"),
        (TEMPLATES.replace("ion -1", "ion 33"), "line 3, column 13: the observation is 33"),
        (TEMPLATES.replace("shapes.root", "shape.root"), "line 1, column 12: .*no such file"),
        (TEMPLATES.replace("t $PROCESS", "t $PROCESS$MASS"), "line 1, column 24: .*--mass"),
        (TEMPLATES + "q shape - 1", "line 8, column 11: .*no histogram 'top_qDown'"),
        (TEMPLATES + "empty shape - 1", "line 8, column 15: the integral .* is 0"),
        (TEMPLATES + "wide shape - 1", "the data have 2 bins, but 'top_wideDown'"),
    ],
    ids=lambda value: "" if "\n" in value else value[-24:],
)
def test_a_mistake_is_named_with_its_place(folder, text, message):
    with pytest.raises(pclimits.InputError, match=f"card.txt[:,] .*{message}"):
        load(folder, text)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x lnN - 1.1 - - 1.1", "more values than the card has columns"),
        ("x param 0 1", "no rateParam uses"),
        ("g group = typo", "'typo' in 'g'"),
    ],
)
def test_what_has_no_effect_is_noted(folder, line, message):
    assert message in notices(load(folder, COUNTING + line))


def test_a_comment_in_a_legacy_encoding(folder):
    (folder / "old.txt").write_bytes(f"# 5 µb\n{COUNTING}".encode("latin-1"))
    assert pclimits.load(folder / "old.txt").channels == ["a", "b"]


def test_the_size_limits_apply(folder, monkeypatch):
    path = write(folder, COUNTING + "# comment\n" * 200)
    monkeypatch.setenv("PCLIMITS_SIZE_FACTOR", "1e-5")
    with pytest.raises(pclimits.InputError, match="too large"):
        pclimits.load(path)
