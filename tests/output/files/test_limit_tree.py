"""The tree that scripts written for Combine read."""

import json

import cards
import numpy as np
import pytest
import uproot
from scipy.optimize import brentq
from scipy.stats import norm

import pclimits

pytestmark = pytest.mark.filterwarnings("ignore::pclimits.PclimitsWarning")
QUANTILES = [0.025, 0.16, 0.5, 0.84, 0.975]


def one_bin(folder, background):
    lines = ["bin a", "observation 3", "bin a a", "process s b", "process 0 1"]
    return cards.load(folder, "\n".join([*lines, f"rate 1 {background}"]))


def tree_of(result, path):
    result.save(path)
    with uproot.open(path) as file:
        return file["limit"].arrays(library="np")


@pytest.mark.parametrize(("background", "cl"), [(0.5, 0.95), (5, 0.9), (500, 0.95)])
def test_the_limits_are_at_combines_quantiles(tmp_path, background, cl):
    def exact(p):
        wanted = (norm.isf((1 - cl) * p) + norm.ppf(p)) ** 2
        return brentq(lambda s: 2 * (s - background * np.log1p(s / background)) - wanted, 0, 1e3)

    result, path = cards.limit(one_bin(tmp_path, background), cl=cl), tmp_path / "higgsCombine.root"
    tree = tree_of(result, path)
    assert tree["quantileExpected"].tolist() == np.float32([*QUANTILES, -1]).tolist()
    assert tree["limit"][:5] == pytest.approx(list(map(exact, QUANTILES)), rel=3e-3)
    assert tree["limit"][5] == result.cls.limit
    assert pclimits.read(path) == result


def test_branches_mass_and_blinding(tmp_path):
    workspace = one_bin(tmp_path, 5)
    tree = tree_of(cards.limit(workspace, blind="a"), tmp_path / "higgsCombineX.Y.mH125.5.root")
    types = {name: column.dtype.char for name, column in tree.items()}
    assert types == {
        **dict.fromkeys(["limit", "limitErr", "mh"], "d"),
        **dict.fromkeys(["syst", "iToy", "iSeed", "iChannel", "point"], "i"),
        **dict.fromkeys(["t_cpu", "t_real", "quantileExpected"], "f"),
    }
    assert tree["mh"].tolist() == [125.5] * 5
    tree = tree_of(cards.limit(workspace, inject=1), tmp_path / "higgsCombine.root")
    assert (tree["mh"].tolist(), tree["iToy"].tolist()) == ([120] * 6, [-1] * 6)
    cards.limit(workspace).save(tmp_path / "plain.root")
    with uproot.open(tmp_path / "plain.root") as file:
        assert "limit" not in file


def test_a_grid_has_six_entries_for_each_mass(repository, tmp_path):
    grid = pclimits.grid(repository / "workspaces/cards/peak.txt", mass=[500, 300], jobs=1)
    tree = tree_of(grid, tmp_path / "higgsCombine.root")
    assert tree["mh"].tolist() == [300] * 6 + [500] * 6
    assert tree["limit"][5::6].tolist() == [
        grid.points[i].result.cls.limit for i in tree["point"][::6]
    ]
    assert "on r for" in str(grid)


def test_against_what_combine_prints(shared, tmp_path):
    printed = json.loads((shared / "combine/expected.json").read_text())["printed"]
    entry = next(
        e
        for e in printed
        if {"observed", "expected"} <= e["printed"].keys()
        and not (e.get("options") or e.get("disagrees"))
    )
    [card] = entry["cards"]
    workspace = pclimits.load(shared / "combine" / card, mass=entry["mass"])
    tree = tree_of(cards.limit(workspace), tmp_path / "higgsCombine.root")
    values = entry["printed"]
    assert tree["limit"] == pytest.approx([*values["expected"], values["observed"]], rel=0.01)
    assert set(tree["mh"]) == {float(entry["mass"])}
