"""Each kind of line, against Combine's formulae written out."""

import math

import numpy as np
import pytest
from cards import COUNTING, TEMPLATES, limit, load, notices, profile, rates, settings, write
from scipy import optimize

import pclimits
from pclimits._input.formats.datacard.build import convert_card
from pclimits._input.formats.datacard.join import join_cards
from pclimits._input.formats.datacard.parse import read_card

SHAPES = {
    "data_obs": [11, 19],
    "s": [1, 3],
    "top": [10, 20],
    "top_jUp": [15, 21],
    "top_jDown": [8, 16],
}


def step(u):
    u = np.clip(u, -1, 1)
    return u * (15 - 10 * u**2 + 3 * u**4) / 8


def kappa(down, up, theta):
    return math.exp(theta * (math.log(up / down) + step(2 * theta) * math.log(up * down)) / 2)


def deviance(counts, expected):
    counts, expected = np.array(counts, dtype=float), np.maximum(expected, 1e-9)
    return 2 * (expected - counts + counts * np.log(counts / expected)).sum()


def profiled(function, start, mus):
    """Of `function(mu, pars)`, above its least value for mu >= 0."""

    def least(mu):
        return optimize.minimize(lambda pars: function(mu, pars), start, tol=1e-9).fun

    best = min(optimize.minimize_scalar(least, bounds=(0, 10)).fun, least(0))
    return [least(mu) - best for mu in mus]


def plain_form(workspace):
    """As plain JSON, and what is said to be lost."""
    with pytest.warns(pclimits.PclimitsWarning) as said:
        plain = workspace.plain()
    return plain, " ".join(str(warning.message) for warning in said)


def test_a_symmetric_card_is_exact(tmp_path):
    path = write(tmp_path, COUNTING + "x lnN 1.1 2 - 0.8\n")
    found = rates(pclimits.load(path, strict=True), r=2, x=0.4)
    assert found["a"] == pytest.approx(6 * 1.1**0.4 + 10 * 2**0.4, rel=1e-5)
    assert found["b"] == pytest.approx(4 + 28 * 0.8**0.4, rel=1e-5)


@pytest.mark.parametrize(("down", "up"), [(0.95, 1.1), (0.6, 1.1), (1, 1.5), (6, 6)])
def test_an_asymmetric_lnn_is_exact_and_its_plain_form_as_close_as_is_reported(tmp_path, down, up):
    path = write(tmp_path, COUNTING + f"x lnN - {down}/{up} - -\ny lnN - 1.2 - -\n")
    exact = pclimits.load(path, strict=True)
    plain, said = plain_form(exact)
    reported = float(said.split("by up to ")[1].split("%")[0]) / 100

    def errors(workspace):
        thetas = [-3, *np.linspace(-1, 1, 11), 3]
        found = [rates(workspace, r=0, x=x, y=1)["a"][0] / kappa(down, up, x) for x in thetas]
        return np.abs(np.array(found) / 12 - 1)

    assert errors(exact).max() < 1e-5
    assert reported / 2 < errors(plain).max() < 1.05 * reported < 0.02


@pytest.mark.parametrize("edit", ["clip", "symmetrise"])
def test_a_process_in_parts_is_never_edited(tmp_path, edit):
    plain, _ = plain_form(load(tmp_path, COUNTING + "x lnN - 0.6/1.1 - -\n"))
    with pytest.raises(pclimits.InputError, match="Give the card itself"):
        pclimits.load(plain, **{edit: True})
    assert pclimits.load(tmp_path / "card.txt", **{edit: True}).samples == ["s", "top"]


def test_gmn_is_a_poisson_constraint(tmp_path):
    workspace = load(tmp_path, COUNTING + "side gmN 20 - 0.5 - 1.4\n")

    def by_hand(mu, n):
        return deviance([12, 30, 20], [3 * mu + 0.5 * n[0], 2 * mu + 1.4 * n[0], n[0]])

    assert profile(workspace, [0, 4]) == pytest.approx(profiled(by_hand, [20], [0, 4]), abs=1e-4)


def test_gmn_keeps_a_process_with_no_events(tmp_path):
    workspace = load(tmp_path, COUNTING.replace("3 10", "3 0") + "side gmN 0 - 0.5 - -\n")
    assert rates(workspace, r=0, side=3)["a"] == 1.5


def test_lnu_is_flat_within_its_bounds(tmp_path):
    alike = load(tmp_path, COUNTING + "x lnU - 2 - 2\n")
    assert settings(alike)["x"]["bounds"] == [pytest.approx([0.5, 2])]
    assert not notices(alike)
    unlike = load(tmp_path, COUNTING + "x lnU - 2 - 1.5\n")

    def by_hand(mu, angle):
        x = math.sin(angle[0])
        return deviance([12, 30], [3 * mu + 10 * 2**x, 2 * mu + 28 * 1.5**x])

    assert profile(unlike, [5]) == pytest.approx(profiled(by_hand, [0], [5]), abs=1e-4)
    assert "adds up to 0.12 to -2 ln L" in plain_form(unlike)[1]


@pytest.mark.parametrize("scale", [1, 0.5])
@pytest.mark.parametrize("theta", [-2, 1.5])
def test_shape(tmp_path, scale, theta):
    workspace = load(tmp_path, TEMPLATES + f"j shape - {scale}\n", **SHAPES)
    varied = np.array(SHAPES["top_jUp" if theta > 0 else "top_jDown"])
    ratio, x = varied.sum() / 30, abs(theta) * scale
    wanted = (SHAPES["top"] + x * (varied / ratio - SHAPES["top"])) * ratio**x
    assert rates(workspace, r=0, j=theta)["a"] == pytest.approx(wanted)


def test_other_kinds_of_shape(tmp_path):
    optional = load(tmp_path, TEMPLATES + "j shape? 1.5 1\n", **SHAPES)
    assert rates(optional, j=1)["a"] == pytest.approx([16.5, 25.5])
    in_logs = load(tmp_path, TEMPLATES + "j shapeN - 1\n")
    assert rates(in_logs, r=0, j=1)["a"] == pytest.approx([15, 21])
    assert rates(in_logs, r=0, j=2)["a"] == pytest.approx(np.array([22.5, 22.05]) * 43.2 / 44.55)
    assert "shapeN" in plain_form(in_logs)[1]
    raw = load(tmp_path, TEMPLATES + "j shape - 1\n* autoMCStats -1 0 2\n")
    assert rates(raw, r=0, j=2)["a"] == pytest.approx([20, 22])
    renamed = load(tmp_path, TEMPLATES + "j shape - 1\nnuisance edit rename j k\n")
    assert rates(renamed, r=0, k=1)["a"] == pytest.approx([15, 21])


def test_a_negative_bin_is_floored(tmp_path):
    histograms = {"data_obs": [0, 9], "s": [1, 1], "top": [-2, 12]}
    assert rates(load(tmp_path, TEMPLATES, **histograms), r=0)["a"] == pytest.approx([0, 10])
    assert rates(load(tmp_path, TEMPLATES + "* autoMCStats 0"), r=0)["a"] == pytest.approx([0, 12])


def test_mc_stats_profile_to_combines_likelihood(tmp_path):
    """Bin 1 has one Gaussian. In bin 2 the signal has a Gaussian, and the top a Poisson of 4."""
    histograms = {
        "data_obs": [52, 9],
        "s": ([6, 4], [2, 0.5]),
        "top": ([40, 6], [5, 3]),
        "top_jUp": [43, 3],
        "top_jDown": [37, 9],
    }
    workspace = load(
        tmp_path, TEMPLATES + "j shape - 1\nn lnN - 1.2\na autoMCStats 10", **histograms
    )

    def by_hand(mu, pars):
        j, n, x, y, g = pars
        top = 1.2**n
        first = 6 * mu + top * (40 + 3 * j) + x * math.hypot(2 * mu, 5 * top)
        second = mu * (4 + 0.5 * y) + top * (6 - 3 * j) * g / 4
        return deviance([52, 9, 4], [first, second, g]) + j**2 + n**2 + x**2 + y**2

    wanted = profiled(by_hand, [0, 0, 0, 0, 4], [0, 3])
    assert profile(workspace, [0, 3]) == pytest.approx(wanted, abs=1e-4)
    clipped = pclimits.load(tmp_path / "card.txt", clip=True)
    assert profile(clipped, [0, 3]) == pytest.approx(wanted, abs=1e-4)


def test_mc_stats_need_no_more_modifiers_for_more_bins(tmp_path):
    def modifiers(bins):
        flat = (np.tile([5.0, 0.0], bins), np.ones(2 * bins))
        text = TEMPLATES + "* autoMCStats 0"
        return load(tmp_path, text, data_obs=flat, s=flat, top=flat).modifiers

    assert modifiers(2) == modifiers(50)


@pytest.mark.parametrize(
    ("lines", "factors", "start"),
    [
        ("k rateParam * top 1\nk param 1.1 0.2", lambda k: (k, k, (k - 1.1) / 0.2), 1),
        ("f rateParam a top 1+0.2*@0 k\nk param 0 1", lambda k: (1 + 0.2 * k, 1, k), 0),
        ("f rateParam a top 1-0.2*@0 k\nk param 0 1", lambda k: (1 - 0.2 * k, 1, k), 0),
        ("f rateParam * top @0*@0 k\nk extArg 1", lambda k: (k * k, k * k, 0), 1),
        ("f rateParam * top @0/@1 k,c\nk extArg 2\nc extArg 2 [const]", lambda k: (k, k, 0), 1),
        (
            "f rateParam a top 2*@0 k\ng rateParam b top 2*(1-@0) k\nk param 0.5 0.1",
            lambda k: (2 * k, 2 - 2 * k, (k - 0.5) / 0.1),
            0.5,
        ),
        (
            "f rateParam a top @0+@1*@0 k,c\nk extArg 1\nc extArg 2 [const]",
            lambda k: (3 * k, 1, 0),
            1,
        ),
        ("f rateParam a top @0*@0 k\nk rateParam b top 1", lambda k: (k * k, k, 0), 1),
        ("k trG - 0.2 - -0.1", lambda k: (1 + 0.2 * k, 1 - 0.1 * k, k), 0),
    ],
)
def test_rate_params(tmp_path, lines, factors, start):
    workspace = pclimits.load(write(tmp_path, COUNTING + lines), strict=True)

    def by_hand(mu, pars):
        a, b, pull = factors(pars[0])
        return deviance([12, 30], [3 * mu + 10 * a, 2 * mu + 28 * b]) + pull**2

    assert profile(workspace, [0, 5]) == pytest.approx(profiled(by_hand, [start], [0, 5]), abs=1e-3)
    assert limit(workspace).cls.limit > 0


def test_a_param_with_two_widths(tmp_path):
    workspace = load(tmp_path, COUNTING + "k rateParam a top 1\nk param 1 -0.1/+0.3")
    assert [rates(workspace, r=0, k=k)["a"][0] for k in (-2, 2)] == pytest.approx([8, 16])
    assert not notices(workspace)


def test_abcd_in_many_bins_that_share_a_transfer_factor(tmp_path):
    bins = range(25)
    names = [f"{region}{n}" for region in "AB" for n in bins] + ["C", "D"]
    lines = [
        f"bin {' '.join(names)}\nobservation{' 5' * 25}{' 20' * 25} 100 400",
        f"bin A0 {' '.join(names)}\nprocess s{' q' * 52}\nprocess 0{' 1' * 52}\nrate{' 1' * 53}",
        "c rateParam C q 100\nd rateParam D q 400\nt rateParam A* q @0/@1 c,d",
        *(f"b{n} rateParam [AB]{n} q 20" for n in bins),
    ]
    workspace = load(tmp_path, "\n".join(lines))
    assert set(settings(workspace)) == {"r", "c", "d", *(f"b{n}" for n in bins)}
    found = rates(workspace, r=0, c=5, d=10, b3=8)
    assert [found[name][0] for name in ("A3", "B3", "C", "D")] == [4, 8, 5, 10]


def test_abcd_is_exact(repository):
    workspace = pclimits.load(repository / "workspaces/cards/abcd.txt", strict=True)

    def by_hand(mu, pars):
        b, c, d = np.exp(pars[:3]) * [120, 210, 840]
        signal = 10 * mu * 1.02 ** pars[3]
        return deviance([27, 120, 210, 840], [signal + b * c / d, b, c, d]) + pars[3] ** 2

    assert profile(workspace, [1]) == pytest.approx(profiled(by_hand, [0] * 4, [1]), abs=1e-4)


ROOT_TWO = math.exp(math.hypot(math.log(1.1), math.log(1.2)))


@pytest.mark.parametrize(
    ("edit", "same"),
    [
        ("add top b z lnN 1.3", "x lnN 1.1 1.1 - -\ny lnN - 1.2 - 1.2\nz lnN - - - 1.3"),
        ("add s a x lnN 1.3 overwrite", "x lnN 1.3 1.1 - -\ny lnN - 1.2 - 1.2"),
        ("add s a x lnN 1.2 addq", f"x lnN {ROOT_TWO} 1.1 - -\ny lnN - 1.2 - 1.2"),
        ("drop t.* a x|y", "x lnN 1.1 - - -\ny lnN - - - 1.2"),
        ("drop * * q ifexists", "x lnN 1.1 1.1 - -\ny lnN - 1.2 - 1.2"),
        ("rename y x", "x lnN 1.1 1.32 - 1.2"),
        (r"rename * b (y) \1_b", "x lnN 1.1 1.1 - -\ny lnN - 1.2 - -\ny_b lnN - - - 1.2"),
        ("changepdf y lnU", "x lnN 1.1 1.1 - -\ny lnU - 1.2 - 1.2"),
        ("merge * * x y", f"x lnN 1.1 {ROOT_TWO} - 1.2"),
        ("split * * y u v 1.3 1.4", "x lnN 1.1 1.1 - -\nu lnN - 1.3 - 1.3\nv lnN - 1.4 - 1.4"),
        ("flip top b y p2n", f"x lnN 1.1 1.1 - -\ny lnN - 1.2 - {1 / 1.2}"),
    ],
)
def test_an_edit_is_the_same_as_typing_its_outcome(tmp_path, edit, same):
    edited = load(tmp_path, f"{COUNTING}x lnN 1.1 1.1 - -\ny lnN - 1.2 - 1.2\nnuisance edit {edit}")
    typed = load(tmp_path, COUNTING + same)
    assert settings(edited) == settings(typed)
    values = {name: 1.1 + index for index, name in enumerate(settings(typed))}
    for channel, wanted in rates(typed, **values).items():
        assert rates(edited, **values)[channel] == pytest.approx(wanted)


def test_freeze(tmp_path):
    text = COUNTING + "x lnN - 1.1 - -\nk1 rateParam a top 2\nnuisance edit freeze "

    def frozen(workspace):
        return {name for name, entry in settings(workspace).items() if entry.get("fixed")}

    assert frozen(load(tmp_path, text + "k.\nnuisance edit freeze x")) == {"x", "k1"}
    both = load(tmp_path, text + "k.|x")
    assert frozen(both) == {"k1"}
    assert "As in Combine, it then leaves" in notices(both)


def test_joining(tmp_path):
    (tmp_path / "other").mkdir()
    first = write(tmp_path, COUNTING + "j lnN - 1.1 - -\nk rateParam b top 2\ng group = j")
    text = TEMPLATES + "j shape - 1\nk rateParam * top 3\ng group = k"
    second = write(tmp_path / "other", text, **SHAPES)
    conversion = convert_card(join_cards([read_card(first), read_card(second)]))
    found = rates(pclimits.load(conversion.workspace), r=0, j=1)
    assert np.hstack([found["ch1_a"], found["ch1_b"], found["ch2"]]) == pytest.approx(
        [11, 56, 30, 42]
    )
    assert conversion.groups == {"g": ("j", "k")}
    labelled = join_cards([read_card(first), read_card(second)], [".", "fit"])
    assert [channel.name for channel in labelled.channels] == ["a", "b", "fit"]


@pytest.mark.parametrize(
    ("one", "other", "labels", "message"),
    [
        ("", COUNTING, [".", "."], "two channels would be named 'a'"),
        ("", COUNTING.replace("0 1 0 1", "1 0 1 0"), None, "a signal in only one"),
        ("x gmN 20 - .5 - -", COUNTING + "x gmN 10 - 1 - -", None, "another type or N"),
        ("x lnN - 1.1 - -", COUNTING + "x lnU - 2 - -", None, "another type or N"),
        ("x param 1 0.1", COUNTING + "x param 1 0.2", None, "other values"),
    ],
)
def test_cards_that_cannot_be_joined(tmp_path, one, other, labels, message):
    cards = [read_card(write(tmp_path, text)) for text in (COUNTING + one, other)]
    with pytest.raises(pclimits.InputError, match=message):
        convert_card(join_cards(cards, labels))
