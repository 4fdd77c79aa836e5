import csv
import dataclasses
import importlib.resources
import importlib.util
import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
import uproot
from models import loaded, ordinary

import pclimits

SAMPLES = Path(__file__).parent / "samples"
SCHEMA = json.loads((importlib.resources.files("pclimits") / "result.schema.json").read_text())

MAKERS = {
    "limit": lambda: pclimits.upper_limit(*ordinary()),
    "blind": lambda: pclimits.upper_limit(
        *ordinary(), expected="apriori", power_ranges={"rate": (0, 1)}
    ),
    "chi2": lambda: pclimits.upper_limit(*ordinary(), calculator="chi2"),
    "toys": lambda: pclimits.upper_limit(*ordinary(), calculator="toys", toys=100),
    "one toy": lambda: pclimits.upper_limit(*ordinary(), calculator="toys", toys=1),
    "interval": lambda: pclimits.interval(*ordinary((60, 35)), power="toys", toys=100),
    "hypotest": lambda: pclimits.hypotest(1, *ordinary(), calculator="toys", toys=100),
    "coverage": lambda: pclimits.coverage(*ordinary(), toys=50),
}


@pytest.fixture
def grid(repository):
    found = pclimits.grid(
        repository / "workspaces/mass_scan", signal="bump_3*", cross_sections={"bump_300": 2.0},
        power="toys", toys=50, jobs=1,
    )  # fmt: skip
    first, second, third = found.points
    points = (
        dataclasses.replace(first, name="=1+1"),
        dataclasses.replace(second, name="<b>$x_$ é/;1"),
        dataclasses.replace(third, result=None, best=False, error="no signal"),
    )
    return dataclasses.replace(found, points=points, labels=("m/GeV [x]",))


def check_round_trip(result, folder):
    for name in ("r.json", "with space: and colon.ROOT"):
        result.save(folder / name)
        assert pclimits.read(folder / name) == result
    text = (folder / "r.json").read_text()
    jsonschema.validate(json.loads(text, parse_constant=pytest.fail), SCHEMA)
    assert len(list(folder.iterdir())) == 2
    assert str(result)
    assert result._repr_html_()


@pytest.mark.parametrize("kind", MAKERS)
def test_round_trip(kind, tmp_path):
    check_round_trip(MAKERS[kind](), tmp_path)


def test_round_trip_of_a_grid(grid, tmp_path):
    check_round_trip(grid, tmp_path)


def test_published_schema_is_current(repository):
    assert runpy.run_path(str(repository / "scripts/write_schema.py"))["schema"]() == SCHEMA
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({**MAKERS["limit"]().to_dict(), "cls": {}}, SCHEMA)


def test_root_contents(tmp_path):
    result = MAKERS["toys"]()
    result.save(tmp_path / "r.root")
    with uproot.open(tmp_path / "r.root") as file:
        assert file.classname_of("limits") == file.classname_of("toys") == "TTree"
        assert file["limits"]["pcl"].array().tolist() == [result.pcl.limit]
        assert file["limits"]["mu_min_error"].array().tolist() == [result.pcl.mu_min_error]
        assert tuple(file["toys"]["unconstrained"].array()) == result.toys.limits
        assert file["toy_limits"].values().sum() == 100
        assert tuple(file["scan/power"].values()[1]) == result.scan.power


def test_names_stay_text(grid, tmp_path):
    grid.save(tmp_path / "g.csv")
    grid.save(tmp_path / "g.root")
    with (tmp_path / "g.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == ["'=1+1", "<b>$x_$ é/;1", "bump_380"]
    assert {"unconstrained", "mu_min", "pcl", "constrained", "cls"} <= rows[0].keys()
    assert float(rows[0]["cross_section_pcl"]) == 2 * grid.points[0].result.pcl.limit
    assert (rows[2]["pcl"], rows[2]["error"]) == ("", "no signal")
    with uproot.open(tmp_path / "g.root") as file:
        assert file["limits"]["name"].array().tolist() == [point.name for point in grid.points]
        assert file["limits"]["m_GeV__x_"].array().tolist() == [300, 340, 380]


def test_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(result, path, name, contours):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pclimits._output.files.root_file.write_root", full_disk)
    (tmp_path / "r.root").write_bytes(b"old")
    with pytest.raises(pclimits.InputError, match="No space left"):
        MAKERS["limit"]().save(tmp_path / "r.root")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("r.root", b"old")]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda raw: raw[:200], "valid JSON"),
        (lambda raw: b"{}", "not a pclimits result"),
        (lambda raw: raw.replace(b'"version": 1', b'"version": 2'), "Upgrade pclimits"),
        (lambda raw: raw.replace(b'"mu_min"', b'"mumin"'), "pcl.mu_min is missing"),
        (lambda raw: raw.replace(b'"empty": false', b'"empty": "no"'), "pcl.empty cannot be"),
        (lambda raw: b"root" + raw, "truncated or damaged"),
    ],
)
def test_bad_result_files(tmp_path, change, words):
    file = tmp_path / "r.json"
    MAKERS["limit"]().save(file)
    file.write_bytes(change(file.read_bytes()))
    with pytest.raises(pclimits.InputError, match=words):
        pclimits.read(file)


@pytest.mark.parametrize("name", ["limit", "interval", "hypotest", "coverage", "grid"])
def test_version_1_results_open_whole(name):
    file = SAMPLES / f"{name}-1.json"
    assert pclimits.read(file).to_dict() == json.loads(file.read_text())


def test_version_1_root_file_opens():
    assert pclimits.read(SAMPLES / "limit-1.root") == pclimits.read(SAMPLES / "limit-1.json")


@pytest.mark.parametrize(
    ("name", "options"), [("limit", {"calculator": "toys"}), ("interval", {"power": "toys"})]
)
def test_version_1_toy_files_are_reused_whole(name, options, tmp_path):
    file = Path(shutil.copy(SAMPLES / f"{name}-1.toys", tmp_path))
    function = pclimits.upper_limit if name == "limit" else pclimits.interval
    result = function(*loaded(SAMPLES / "workspace.json"), toys=40, toy_file=file, **options)
    assert file.read_bytes() == (SAMPLES / file.name).read_bytes()
    assert "old-toys" in [warning.code for warning in result.warnings]
    assert result.toys.limits == pytest.approx(
        pclimits.read(SAMPLES / f"{name}-1.json").toys.limits
    )


@pytest.mark.slow
@pytest.mark.skipif(
    not importlib.util.find_spec("ROOT"), reason="needs ROOT: install the root extra"
)
def test_root_opens_and_draws_our_files(grid, tmp_path):
    result = MAKERS["toys"]()
    result.save(tmp_path / "r.root")
    grid.save(tmp_path / "g.root")
    program = """
import json, ROOT
ROOT.gROOT.SetBatch(True)
file, grid, canvas = ROOT.TFile("r.root"), ROOT.TFile("g.root"), ROOT.TCanvas()
tree, graph = file.Get("limits"), file.Get("scan/cls")
tree.GetEntry(0)
graph.Draw("AL"); canvas.Update(); top = canvas.GetUymax()
file.Get("toy_limits").Draw(); canvas.SaveAs("toys.svg")
def drawn(tree, *what):
    tree.Draw(*what)
    return tree.GetSelectedRows()
print(json.dumps([
    tree.pcl, graph.GetPointY(3), 0.9 < top < 1.3, drawn(file.Get("toys"), "unconstrained"),
    drawn(grid.Get("limits"), "pcl:m_GeV__x_", "best"),
    json.loads(str(file.Get("json").GetString()))["format"],
]))
"""
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    wanted = [result.pcl.limit, result.scan.cls[3], True, 100, 2, "pclimits.limit"]
    assert json.loads(run.stdout.splitlines()[-1]) == wanted
    assert (tmp_path / "toys.svg").stat().st_size > 1000
