"""Workspaces from histograms in memory."""

import json

import boost_histogram as bh
import hist
import numpy as np
import pyhf
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st
from input.formats.support import convert_config, filled, write_root
from uhi.numpy_plottable import ensure_plottable_histogram

from pclimits._api.workspaces import from_histograms
from pclimits._errors import InputError, PclimitsWarning

NAMES = {"data": "obs", "signal": "sig", "background": "bkg"}


def build(histogram, **config):
    workspace = from_histograms(dict.fromkeys(NAMES.values(), histogram), **NAMES, config=config)
    return workspace["channels"][0]["samples"][0]["data"]


def test_memory_and_file_give_the_same_workspace(tmp_path):
    histograms = {
        "obs": filled([9, 8]),
        "sig": filled([1, 2], [0.1, 0.2]),
        "bkg": filled([7, 9], [1, 2]),
    }
    write_root(tmp_path / "h.root", histograms)
    config = {"file": "h.root", "data": "obs", "signals": "sig", "backgrounds": "bkg"}
    from_file = pyhf.Workspace(convert_config(config, tmp_path / "c", strict=True).workspace)
    assert from_histograms(histograms, **NAMES) == from_file
    with uproot.open(tmp_path / "h.root") as file:
        assert from_histograms({name: file[name] for name in histograms}, **NAMES) == from_file


@pytest.mark.parametrize(
    ("histogram", "contents"),
    [
        (hist.Hist.new.Reg(2, 0, 2).Weight().fill([-1, 0, 1, 5], weight=[1, 2, 4, 8]), [3, 12]),
        (bh.Histogram(bh.axis.Regular(2, 0, 2, underflow=False)).fill([-1, 0, 1, 5]), [1, 2]),
        (bh.Histogram(bh.axis.Integer(0, 2, overflow=False)).fill([-1, 0, 1, 5]), [2, 1]),
        (bh.Histogram(bh.axis.StrCategory(["ee", "mm"])).fill(["mm", "mm", "ee"]), [1, 2]),
        (
            bh.Histogram(bh.axis.Boolean(), bh.axis.Regular(2, 0, 2)).fill([True], [0.5]),
            [0, 0, 1, 0],
        ),
        (ensure_plottable_histogram((np.array([3, 4]), np.array([0, 1, 5]))), [3, 4]),
    ],
)
def test_kinds_of_histogram(histogram, contents):
    assert build(histogram, flow="fold", stat="none") == contents


@given(st.lists(st.floats(-2, 14), max_size=30), st.sampled_from([1, 2, 3, 6]), st.integers(0, 6))
def test_cutting_and_merging_agree_with_boost_histogram(values, factor, start):
    histogram = bh.Histogram(bh.axis.Regular(12, 0, 12)).fill(values)
    theirs = histogram[start : start + 6 : bh.rebin(factor)]
    assert build(histogram, range=[start, start + 6], rebin=factor) == theirs.values().tolist()
    assert sum(build(histogram, range=[start, start + 6], rebin=factor, flow="fold")) == len(values)


def test_dropped_overflow_warns():
    with pytest.warns(PclimitsWarning, match="overflow were dropped"):
        build(filled([1, 2], flow=(0, 3)))


def test_several_signals_are_written_as_a_patchset(tmp_path):
    histograms = {name: filled([5, 6]) for name in ("obs", "bkg", "sig_1", "sig_2.5")}
    with pytest.raises(InputError, match="several signals"):
        from_histograms(histograms, **NAMES | {"signal": "sig*"})
    workspace = from_histograms(
        histograms, **NAMES | {"signal": "sig*"}, output=tmp_path / "ws.json"
    )
    patchset = pyhf.PatchSet(json.loads((tmp_path / "ws_patchset.json").read_text()))
    assert patchset["sig_2p5"].values == (2.5,)
    assert "sig_1" in patchset.apply(workspace, "sig_1").samples


@pytest.mark.parametrize(
    ("histogram", "message"),
    [
        ([1, 2], "is a list, not a histogram"),
        (bh.Histogram(bh.axis.Regular(2, 0, 2), storage=bh.storage.Mean()), "profile"),
        (bh.Histogram(bh.axis.Regular(2, 0, 2)).fill([0], weight=[0.5]), "no variances"),
        (bh.Histogram(*[bh.axis.Boolean()] * 4), "4 axes"),
    ],
)
def test_what_is_no_histogram_of_counts_is_refused(histogram, message):
    with pytest.raises(InputError, match=message):
        build(histogram)


def test_categories_in_another_order_are_refused():
    histograms = {name: bh.Histogram(bh.axis.StrCategory(["ee", "mm"])) for name in ("obs", "bkg")}
    histograms["sig"] = bh.Histogram(bh.axis.StrCategory(["mm", "ee"]))
    with pytest.raises(InputError, match=r"labels x bin 1 \(from 1\) 'mm'"):
        from_histograms(histograms, **NAMES)
