"""No reader looks at a count that is hidden, so no message and no digest can depend on it."""

import json

import pyhf
import pytest
from cards import COUNTING, write
from models import ordinary

BLIND = [("--blind", "*"), ("--expected", "apriori")]


def simplified(folder, count):
    given = {"signal_yields": [3], "background_yields": [9], "absolute_uncertainties": [1]}
    return write(folder, json.dumps({**given, "data": [count]}), "model.json")


def workspace(folder, count):
    data, model = ordinary()
    spec = dict(pyhf.Workspace.build(model, data))
    spec["observations"][0]["data"][0] = count
    return write(folder, json.dumps(spec), "model.json")


def datacard(folder, count):
    return write(folder, COUNTING.replace("observation 12", f"observation {count}"))


def xml(folder, count):
    write(
        folder,
        '<Channel Name="a" InputFile="shapes.root"><Data HistoName="data"/>'
        '<Sample Name="s" HistoName="s"><NormFactor Name="mu" Val="1" Low="0" High="9"/></Sample>'
        '<Sample Name="b" HistoName="b"/></Channel>',
        "a.xml",
        data=[float("nan") if count < 0 else count],
        s=[3.0],
        b=[9.0],
    )
    top = (
        '<Combination OutputFilePrefix="x"><Input>a.xml</Input>'
        '<Measurement Name="m" Lumi="1" LumiRelErr="0.1"><POI>mu</POI></Measurement></Combination>'
    )
    return write(folder, top, "top.xml")


@pytest.mark.parametrize("flags", BLIND, ids=lambda flags: flags[0])
@pytest.mark.parametrize("writer", [simplified, workspace, datacard, xml])
def test_the_output_is_the_same_for_any_count(cli, tmp_path, writer, flags):
    sound, unsound = (cli("limit", writer(tmp_path, n), "--json", *flags) for n in (7, -4321))
    assert (unsound.exit_code, unsound.output) == (0, sound.output)
    assert cli("limit", writer(tmp_path, -4321)).exit_code == 2
