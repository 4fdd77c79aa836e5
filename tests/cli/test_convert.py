"""`pclimits convert`, and `limit` on the same inputs."""

import json
import subprocess
import sys

import pyhf
import pytest
from input.formats.support import APPROXIMATED, filled, write_root, write_xml

SIMPLE = ("--data", "data", "--signal", "sig", "--background", "ttbar", "--background", "w*")
STAT = '<StatError Activate="True"/>'
SKEWED = """<Measurement Name="skewed"><POI>mu</POI>
<ConstraintTerm Type="LogNormal" RelativeUncertainty="0.3">n</ConstraintTerm></Measurement>"""
OVERALL = '<OverallSys Name="n" Low="0.9" High="1.2"/>'


@pytest.fixture
def hists(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    histograms = {
        "data": [61, 33],
        "sig": [2, 8],
        "sig2": [4, 4],
        "ttbar": filled([40, 20], [2, 2]),
    }
    return write_root(tmp_path / "run [2]: *a.ROOT", histograms | {"wjets": [10, 5], "ww": [9, 6]})


def read(path):
    return json.loads(path.read_text())


def test_histograms_need_no_config(cli, hists, tmp_path):
    write_root(tmp_path / "run [2]: other a.ROOT", {"data": [1, 1]})
    result = cli("convert", hists, *SIMPLE, "-o", "ws.json")
    assert (result.exit_code, result.stderr) == (0, "")
    workspace = pyhf.Workspace(read(tmp_path / "ws.json"))
    assert workspace.samples == ["sig", "ttbar", "wjets", "ww"]
    assert all(name in result.stdout for name in workspace.samples)
    assert json.loads(cli("convert", hists, *SIMPLE).stdout) == dict(workspace)


def test_several_signals_are_ready_for_grid(cli, hists, tmp_path):
    result = cli("convert", hists, *SIMPLE, "--signal", "sig2", "-o", "ws.json")
    assert "pclimits grid ws.json -p ws_patchset.json" in result.stdout
    patched = pyhf.PatchSet(read(tmp_path / "ws_patchset.json")).apply(
        pyhf.Workspace(read(tmp_path / "ws.json")), "sig"
    )
    assert dict(patched) == json.loads(cli("convert", hists, *SIMPLE).stdout)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "does not say which is which"),
        (SIMPLE[2:], "one of --data and --asimov"),
        ((*SIMPLE, "--background", "tbar"), "'ttbar'"),
        ((*SIMPLE, "--signal", "sig2"), "Give -o"),
        ((*SIMPLE, "--patchset", "p.json"), "one signal"),
        ((*SIMPLE, "-o", "ws.root"), "ends in .json"),
        ((*SIMPLE, "-o", "a.json", "--patchset", "a.json"), "overwrite"),
        ((*SIMPLE, "-o", "missing/ws.json"), "does not exist"),
        ((*SIMPLE, "--measurement", "x"), "no measurement is named 'x'"),
    ],
)
def test_bad_usage_writes_nothing(cli, hists, tmp_path, arguments, message):
    result = cli("convert", hists, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert list(tmp_path.iterdir()) == [hists]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no such file"),
        ('{"channels": []}', "already a pyhf workspace"),
        ('[{"op": "add"}]', "not HS3"),
        ('{"distributions": [', "not valid JSON"),
        ("[" * 100_000, "nested hundreds of levels"),
        ("<html>", "web page"),
        ("a,b\n1,2", "not one that can be converted"),
    ],
    ids=range(7),
)
def test_other_files_are_named_for_what_they_are(cli, tmp_path, content, message):
    if content:
        (tmp_path / "in.json").write_text(content)
    result = cli("convert", tmp_path / "in.json")
    assert result.exit_code == 2
    assert message in result.stderr


def test_an_approximation_warns_and_fails_under_strict(cli, tmp_path):
    path = write_xml(tmp_path, STAT, channel=f'<Sample Name="o" HistoName="other">{STAT}</Sample>')
    assert f"warning: [{APPROXIMATED}]" in cli("convert", path).stderr
    assert cli("convert", path, "--strict", "-o", tmp_path / "ws.json").exit_code == 2
    assert not (tmp_path / "ws.json").exists()
    assert cli("convert", path, "--strict", "--auxiliary-channels").exit_code == 0


def test_measurements(cli, tmp_path):
    path = write_xml(tmp_path, OVERALL, top=SKEWED)
    assert "--measurement NAME. Affected: 'skewed'" in cli("convert", path).stderr
    assert cli("convert", path, "--measurement", "m", "--strict").stderr == ""
    result = cli("convert", path, "--measurement", "skewed")
    assert "LogNormal" in result.stderr
    assert [item["name"] for item in json.loads(result.stdout)["measurements"]] == ["skewed"]


def limit(cli, *arguments):
    result = cli("limit", *arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_limit_on_the_xml_is_that_on_its_exact_json(cli, tmp_path):
    path = write_xml(tmp_path, OVERALL + STAT, top=SKEWED)
    assert APPROXIMATED in cli("convert", path, "--measurement", "skewed").stderr
    cli("convert", path, "--exact", "--measurement", "skewed", "-o", tmp_path / "ws.json")
    direct, written = limit(cli, path, "--measurement", "skewed"), limit(cli, tmp_path / "ws.json")
    assert (direct["pcl"], direct["cls"]) == (written["pcl"], written["cls"])
    assert APPROXIMATED not in [warning["code"] for warning in direct["warnings"]]


def test_recognising_a_file_loads_nothing_heavy(hists):
    code = (
        "import sys, pathlib, pclimits._cli.convert as command;"
        "assert command.recognise(pathlib.Path(sys.argv[1]))[1].folder == 'rooworkspace';"
        "print(sorted({'numpy', 'uproot', 'pyhf', 'yaml'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, hists], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "[]"


@pytest.mark.parametrize(
    ("extra", "message"),
    [(("--data", "ww"), "Give it once"), (("--auxiliary-channels",), "is for XML")],
)
def test_no_option_is_dropped_silently(cli, hists, extra, message):
    result = cli("convert", hists, *SIMPLE, *extra)
    assert result.exit_code == 2
    assert message in result.stderr
