"""Mirroring the larger variation of each systematic."""

import numpy as np
import pytest
from hypothesis import given
from models import SEEDS, histosys, normsys, sample
from random_models import random_workspace

import pclimits
from pclimits._input.catalogue.edits import symmetrised


def test_the_larger_variation_is_kept():
    given = sample(
        "b", [10, 10, 10], normsys("rate", 1.02, 1.25), histosys("shape", [12, 9, 35], [11, 14, 9])
    )
    rate, shape = (modifier["data"] for modifier in symmetrised(given)["modifiers"])
    assert rate == {"hi": 0.8, "lo": 1.25}
    assert shape == {"hi_data": [12, 6, 35], "lo_data": [8, 14, 0]}


@given(SEEDS)
def test_no_variation_stays_on_one_side(seed):
    workspace = pclimits.load(random_workspace(seed), symmetrise=True)
    for each in (each for channel in workspace["channels"] for each in channel["samples"]):
        for modifier in each["modifiers"]:
            data = modifier["data"]
            if modifier["type"] == "normsys":
                assert (data["hi"] - 1) * (data["lo"] - 1) <= 0
            elif modifier["type"] == "histosys":
                up, down = np.subtract([data["hi_data"], data["lo_data"]], each["data"])
                assert (up * down <= 0).all()


@pytest.mark.slow
def test_it_brings_the_formulae_closer_to_toys_on_a_published_point(shared):
    source = shared / "hepdata/sbottom.tar.gz"
    point = {"region": "RegionC", "signal": "sbottom_800_780_650"}
    ratios = []
    for symmetrise in (False, True):
        workspace = pclimits.load(source, symmetrise=symmetrise, **point)
        model = workspace.model()
        result = pclimits.upper_limit(workspace.data(model), model, check=True)
        ratios.append(max(result.check.ratios))
    assert result.provenance.edits == ("--symmetrise",)
    assert ratios[1] < ratios[0] / 2
