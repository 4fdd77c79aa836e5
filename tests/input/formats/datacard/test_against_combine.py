"""The example cards of Combine, against what it prints and an independent implementation."""

import json
import re

import numpy as np
import pytest
from cards import limit, profile
from scipy.interpolate import CubicSpline
from scipy.stats import norm

import pclimits
from pclimits._input.formats.datacard.build import convert_card
from pclimits._input.formats.datacard.join import join_cards
from pclimits._input.formats.datacard.parse import read_card

# Its signal has large MC errors, so that the Asimov data differ most: docs/datacards.md.
NOISY_SIGNAL = "ci/template-analysis_shape_autoMCStats.txt"
# At 41 sigma its fit drives a process far below zero, where only Combine has a floor.
FLOORED = "ci/templ_datacard_largeYields.txt"


def cases(shared, what, key):
    """(entry, its values), but for those marked as disagreeing and the two kinds we refuse."""
    expected = json.loads((shared / "combine/expected.json").read_text())
    return [
        (entry, values)
        for entry in expected["printed"] + expected["ours"]
        if key in (values := entry.get("printed", entry))
        and entry.get("what") in what
        and "disagrees" not in entry
        and not any(word in entry["cards"][0] for word in ("gmM", "parametric"))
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
    assert len(found) == 89
    for entry, values in found:
        cls = limit(workspace_of(shared, entry)).cls
        band, name = at_combines_quantiles(cls.expected), entry["cards"][0]
        assert cls.limit == pytest.approx(values["observed"], rel=0.015), name
        assert band[:3] == pytest.approx(values["expected"][:3], rel=0.015), name
        upper = 0.03 if name == NOISY_SIGNAL else 0.015
        assert band[3:] == pytest.approx(values["expected"][3:], rel=upper), name


@pytest.mark.slow
def test_significances(shared):
    found = cases(shared, ("significance", None), "significance")
    found = [(entry, values) for entry, values in found if entry["cards"] != [FLOORED]]
    assert len(found) == 76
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
        ("benchmarks/gammas/counting-B5p5-Obs6-Syst30B-gmM.txt", "'gmM' has no form"),
    ],
)
def test_what_pyhf_cannot_hold_is_refused_with_its_line(shared, card, message):
    with pytest.raises(pclimits.InputError, match=rf"line \d+, column \d+: .*{message}"):
        pclimits.load(shared / "combine" / card)


def test_an_older_cycle_and_the_floor_are_reported(shared):
    conversion = convert_card(read_card(shared / "combine" / FLOORED))
    said = " ".join(notice.message for notice in conversion.notices)
    assert re.search(r"'ttbar_pt_scaleUp' in \S+\.root: cycle 1 and not 2", said)
    assert "below zero in a bin" in said
