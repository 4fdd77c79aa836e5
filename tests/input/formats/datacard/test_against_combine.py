"""The example cards of Combine, against what it prints and an independent implementation."""

import json
import re
import runpy

import numpy as np
import pytest
from cards import limit, profile
from models import check_case, engine_of, expected_cases
from scipy.interpolate import CubicSpline
from scipy.stats import norm

import pclimits
from pclimits._input.formats.datacard.build import convert_card
from pclimits._input.formats.datacard.join import join_cards
from pclimits._input.formats.datacard.parse import read_card
from pclimits._likelihood.protocol import Search

TWO_CYCLES = "ci/templ_datacard_largeYields.txt"
# On these Combine's own fit misses the lowest minimum.
COMBINE_IS_OFF = {"07": None, "13": 300, "18": None}


def cases(shared, what, key):
    """(entry, its values), but for those marked as disagreeing and the kind we refuse."""
    expected = json.loads((shared / "combine/expected.json").read_text())
    return [
        (entry, values)
        for entry in expected["printed"] + expected["ours"]
        if key in (values := entry.get("printed", entry))
        and entry.get("what") in what
        and "disagrees" not in entry
        and "parametric" not in entry["cards"][0]
    ]


def workspace_of(shared, entry):
    cards = [read_card(shared / "combine" / name) for name in entry["cards"]]
    card = join_cards(cards) if len(cards) > 1 else cards[0]
    if entry.get("options", {}).get("no_systematics"):
        card.nuisances.clear()
    return pclimits.load(convert_card(card, float(entry["mass"])).workspace)


def at_combines_quantiles(band):
    """Ours are at whole sigmas. Each limit is where sqrt(q_A) has the value below."""

    def root(quantiles):
        return norm.isf(0.05 * quantiles) + norm.ppf(quantiles)

    curve = CubicSpline(root(norm.cdf(np.arange(-2, 3))), band)
    return curve(root(np.array([0.025, 0.16, 0.5, 0.84, 0.975])))


@pytest.mark.slow
def test_asymptotic_limits(shared):
    found = cases(shared, ("limit", None), "observed")
    assert len(found) >= 89
    for entry, values in found:
        cls = limit(workspace_of(shared, entry)).cls
        band, name = at_combines_quantiles(cls.expected), entry["cards"][0]
        assert cls.limit == pytest.approx(values["observed"], rel=0.01), name
        assert band == pytest.approx(values["expected"], rel=0.015), name


@pytest.mark.slow
def test_significances(shared):
    found = cases(shared, ("significance", None), "significance")
    assert len(found) >= 77
    for entry, values in found:
        significance = np.sqrt(max(profile(workspace_of(shared, entry), [0])[0], 0))
        assert significance == pytest.approx(values["significance"], abs=0.02), entry["cards"]


@pytest.mark.slow
def test_toy_limits_of_counting_cards(shared):
    found = cases(shared, ("toy_limit",), "observed")
    found = [item for item in found if any(w in item[0]["cards"][0] for w in ("counting", "hwwc"))]
    assert len(found) == 9
    for entry, values in found:
        cls = limit(workspace_of(shared, entry), calculator="toys", toys=2000, seed=1, jobs=1).cls
        pull = (cls.limit - values["observed"]) / np.hypot(cls.limit_error, values["error"])
        assert abs(pull) < 3, entry["cards"]


@pytest.mark.parametrize(
    ("card", "message"),
    [
        ("tutorials/CAT23001/datacard-3-parametric-analysis.txt", "RooFit shapes"),
        ("tutorials/rate_params/simple_sm_datacard.txt", "RooWorkspace"),
    ],
)
def test_what_pyhf_cannot_hold_is_refused_with_its_line(shared, card, message):
    with pytest.raises(pclimits.InputError, match=rf"line \d+, column \d+: .*{message}"):
        pclimits.load(shared / "combine" / card)


def test_an_older_cycle_is_reported(shared):
    conversion = convert_card(read_card(shared / "combine" / TWO_CYCLES))
    said = " ".join(notice.message for notice in conversion.notices)
    assert re.search(r"'ttbar_pt_scaleUp' in \S+\.root: cycle 1 and not 2", said)


def test_cards_that_once_gave_wrong_numbers(shared, cli, monkeypatch):
    monkeypatch.chdir(shared / "faults/cards")
    for case in expected_cases(shared / "faults/cards").values():
        check_case(cli, case)


@pytest.mark.slow
def test_analysts_own_cards(shared, cli, monkeypatch):
    monkeypatch.chdir(shared / "combine/real")
    found = expected_cases(shared / "combine/real")
    assert len(found) >= 23
    for name in found.keys() - COMBINE_IS_OFF.keys():
        check_case(cli, found[name])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")  # the other code leaves its files open
@pytest.mark.parametrize(("name", "mass"), COMBINE_IS_OFF.items())
def test_where_combine_differs_our_minima_are_lower(shared, name, mass):
    """Judged by an independent likelihood, which starts from our minima and from its own."""
    path = shared / f"combine/real/{name}/card.txt"
    other = runpy.run_path(str(shared / "combine/reference.py"))["Model"](str(path), mass or 0)
    workspace = pclimits.load(path, mass=mass)
    model = workspace.model()
    data = np.array([workspace.data(model)], dtype=float)
    engine = engine_of(data[0], model)
    names = [re.sub(r"^prop_bin_(.*)\[(\d+)\]$", r"prop_bin\1_bin\2", n) for n in engine.names]

    def least(mu):
        start = engine.start[None]
        ours = (
            engine.fit(data, start, Search.THOROUGH)
            if mu is None
            else engine.conditional_fit(data, np.array([mu]), start, Search.THOROUGH)
        )
        values = dict(zip(names, ours.pars[0], strict=True))
        there = other.deviance(np.array([values.get(name, 0.0) for name in other.names]))[0]
        assert there == pytest.approx(ours.deviance[0], abs=1e-3)
        assert there < other.fit(mu)[0] + 1e-3
        return there

    # CLs is 0.05 where q is this, for the CLb that the Asimov data give.
    result = limit(workspace)
    needed = norm.isf(0.05 * result.clb) ** 2
    theirs = expected_cases(shared / "combine/real")[name]["values"]["cls.limit"]
    best = least(None)
    assert least(result.cls.limit) - best == pytest.approx(needed, abs=0.01)
    assert abs(least(theirs) - best - needed) > 0.3
