"""What converts without a fault, and may yet not be what its author meant."""

import numpy as np
import pytest
import uproot
from input.formats.support import (
    APPROXIMATED,
    NOTED,
    STAT,
    convert_config,
    convert_file,
    edit,
    filled,
    from_xml,
    messages,
    parameter,
    sample_of,
    stat_config,
    write_root,
    write_xml,
)

CONFIG = {"file": "h.root", "data": "data", "signals": "sig", "backgrounds": "bkg", "flow": "drop"}
HISTOGRAMS = {"data": [110, 12], "sig": [10, 5], "bkg": [100, 10]}


def notes_of(folder, histograms=None, **keys):
    write_root(folder / "h.root", HISTOGRAMS | (histograms or {}))
    return messages(convert_config(CONFIG | keys, folder / "c.yaml", strict=True), NOTED)


@pytest.mark.parametrize(
    ("modifier", "words"),
    [
        ({"type": "normsys", "up": 20, "down": 0.8}, "far from 1"),
        ({"type": "normsys", "up": 0.2, "down": "mirror"}, "far from 1"),
        ({"type": "histosys", "up": 2, "down": 2}, "far from 1"),
        ({"type": "normsys", "up": 2, "down": 0.1}, None),
        ({"type": "shapesys", "relative": 20}, "is a fraction"),
        ({"type": "normfactor"}, "scales the signal too"),
        ({"type": "shapefactor", "channels": "*"}, "scales the signal too"),
        ({"type": "normfactor", "exclude": "signals"}, None),
        ({"type": "normfactor", "samples": ["signals", "backgrounds"]}, None),
        ({"type": "normfactor", "fixed": True, "init": 2}, None),
    ],
)
def test_modifiers(tmp_path, modifier, words):
    text = notes_of(tmp_path, modifiers={"name": "n", **modifier})
    assert words in text if words else not text


def test_channels_may_divide_a_histogram_but_not_share_it(tmp_path):
    halves = [{"name": "A", "range": [0, 1]}, {"name": "B", "range": [1, 2]}]
    assert not notes_of(tmp_path, channels=halves)
    assert "12 in both 'A' and 'B'" in notes_of(tmp_path, channels=["A", halves[1]])


@pytest.mark.parametrize(
    ("counts", "is_copy"), [([3, 0, 1, 0], False), ([510, 420, 330, 240], True)]
)
def test_a_copy_of_the_data_is_told_from_a_coincidence(tmp_path, counts, is_copy):
    histograms = {"A": counts, "B": counts, "sig": [1] * 4, "bkg": [9] * 4}
    text = notes_of(tmp_path, histograms, channels=["A", "B"], data={"histogram": "{channel}"})
    assert ("same observed events" in text) == is_copy


def test_xml_reads_the_cycle_that_root_reads_and_a_config_the_last(tmp_path):
    top = write_xml(tmp_path)
    with uproot.update(tmp_path / "h.root") as file:
        file["bkg"] = filled([90, 9])
    xml, config = convert_file(top), convert_config(CONFIG, tmp_path / "c.yaml", strict=True)
    assert [sample_of(c, "bkg")["data"] for c in (xml, config)] == [[100, 10], [90, 9]]
    assert "cycle 1 and not 2" in messages(xml, NOTED)
    assert "cycle 2 and not 1" in messages(config, NOTED)


@pytest.mark.parametrize(
    "place",
    [
        'HistoPath="h.root:/a/b/"',
        'HistoPath="/old/place/h.root:/a/b"',
        'HistoPath="/a/c/../b"',
        'HistoPath="a/b" InputFile="$MODEL_FOLDER/h.root"',
        'HistoPath="a/b" InputFile="file:h.root"',
    ],
)
def test_roots_forms_of_a_path(tmp_path, monkeypatch, place):
    monkeypatch.setenv("MODEL_FOLDER", str(tmp_path))
    conversion = from_xml(tmp_path, sample=place, histograms={"a/b/bkg": [70, 7]})
    assert (sample_of(conversion, "bkg")["data"], conversion.notices) == ([70, 7], ())


@pytest.mark.parametrize(("events", "matters"), [(10, False), (10_000, True)])
def test_the_default_threshold_is_noted_where_it_matters(tmp_path, events, matters):
    top = write_xml(tmp_path, STAT, histograms={"bkg": filled([events, 10], [0.03 * events, 2])})
    assert ("3.0% of" in messages(convert_file(top), NOTED)) == matters
    edit(tmp_path / "channel.xml", "</Channel>", stat_config("Poisson", 0.05) + "</Channel>")
    assert not convert_file(top).notices


@pytest.mark.parametrize(
    ("events", "width", "matters"), [(100, 0.5, True), (100, 0.2, False), (0.1, 0.5, False)]
)
def test_truncation_is_reported_where_it_matters(tmp_path, events, width, matters):
    histograms = {"bkg": [events, events], "rel": [width, width]}
    conversion = from_xml(tmp_path, '<ShapeSys Name="s" HistoName="rel"/>', histograms=histograms)
    assert ("cuts it off" in messages(conversion, APPROXIMATED)) == matters


@pytest.mark.parametrize(("kind", "centres"), [("Gaussian", [1.2, 1]), ("Poisson", [1.2, 25])])
def test_the_centre_of_a_gamma_can_be_moved(tmp_path, kind, centres):
    settings = '<ParamSetting Val="1.2">nom_gamma_stat_SR_bin_0</ParamSetting>'
    conversion = from_xml(tmp_path, STAT, channel=stat_config(kind), settings=settings)
    assert np.allclose(parameter(conversion, "staterror_SR").auxdata, centres)
