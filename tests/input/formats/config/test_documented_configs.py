"""The YAML and TOML examples of docs/config.md convert, and do what the page says."""

import re

import awkward as ak
import numpy as np
import pyhf
import pytest
import uproot
from input.formats.support import convert_file, filled, modifiers_of, sample_of, write_root


@pytest.fixture
def examples(repository, tmp_path):
    histograms = {
        f"{channel}/{sample}{suffix}": filled([value] * 4, edges=[[100, 200, 300, 400, 500]])
        for channel in ("SR", "CR")
        for sample in ("data", "ttbar", "ww", "wz", "sig_300", "sig_400")
        for suffix, value in (("", 10), ("_jes_up", 11), ("_jes_down", 9))
    }
    write_root(tmp_path / "hists.root", histograms)
    columns = {
        "met": np.array([60.0, 60, 10]),
        "jet_pt": ak.Array([[250.0, 40], [70], [80, 50]]),
        "jet_eta": ak.Array([[0.0, 1], [0], [0, 0]]),
        **{
            name: np.full(3, x)
            for name, x in (("weight", 2.0), ("pileup", 1.5), ("pileup_up", 2.0))
        },
    }
    with uproot.recreate(tmp_path / "events.root") as file:
        for name in ("data", "ttbar", "sig_300"):
            file.mktree(name, columns)
    page = (repository / "docs/config.md").read_text(encoding="utf-8")
    conversions = []
    for kind, text in re.findall(r"```(yaml|toml)\n(.*?)```", page, flags=re.DOTALL):
        (tmp_path / f"config.{kind}").write_text(text, encoding="utf-8")
        conversions.append(convert_file(tmp_path / f"config.{kind}", strict=True))
    return conversions


def test_the_examples(examples):
    overview, patterns, events = examples
    assert [conversion.notices for conversion in examples] == [()] * 3

    patchset = pyhf.PatchSet(overview.patchset)
    assert [patch.values for patch in patchset] == [(300,), (400,)]
    model = patchset.apply(pyhf.Workspace(overview.workspace), "sig_400").model()
    assert model.config.channel_nbins == {"CR": 2, "SR": 2}
    assert modifiers_of(overview, "diboson")["histosys", "jes"]["hi_data"] == pytest.approx(
        [48.4] * 2
    )

    assert modifiers_of(patterns, "wz")["normsys", "jes"] == pytest.approx({"lo": 0.9, "hi": 1.1})

    assert events.workspace["observations"][0]["data"] == [0, 0, 1]
    assert sample_of(events, "ttbar")["data"] == [0, 0, 3]
    assert modifiers_of(events, "ttbar")["histosys", "pileup"]["lo_data"] == [0, 0, 2]
