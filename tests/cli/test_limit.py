import contextlib
import json
import os
import shutil
import subprocess
import sys

import pytest
from click.testing import CliRunner
from models import loaded

import pclimits
from pclimits._cli.main import main


@pytest.fixture
def workspace(repository):
    return repository / "workspaces/multichannel.json"


def test_main_job(shared, cli, tmp_path):
    files = [tmp_path / "limit.json", tmp_path / "limit.root"]
    run = cli(
        "limit", shared / "hepdata/sbottom.tar.gz", "--region", "RegionA",
        "--signal", "sbottom_900_250_60", "-o", files[0], "-o", files[1],
    )  # fmt: skip
    assert run.exit_code == 0
    words = " ".join(run.stdout.split())
    for phrase in (
        "Unconstrained limit 0.0714",
        "PCL 0.0969 constraint applied",
        "CLs limit 0.221",
        "Unconstrained 0 0.0969 0.274 0.491 0.755",
        "Check formulae",
    ):
        assert phrase in words
    assert pclimits.read(files[0]) == pclimits.read(files[1])


@pytest.mark.parametrize(
    ("words", "function", "options"),
    [
        (
            ["limit", "--cl", 0.9, "--min-power", 0.5, "--test-stat", "q"],
            "upper_limit",
            {"cl": 0.9, "min_power": 0.5, "check": True, "test_stat": "q"},
        ),
        (["limit", "--calculator", "chi2"], "upper_limit", {"calculator": "chi2"}),
        (
            ["limit", "--power-range", "lumi=0.98:1.02"],
            "upper_limit",
            {"power_ranges": {"lumi": (0.98, 1.02)}, "check": True},
        ),
        (["interval", "--expected", "apriori"], "interval", {"expected": "apriori"}),
        (
            ["coverage", "--mu", "0.1,1", "--toys", 40, "--seed", 3],
            "coverage",
            {"mu": [0.1, 1], "toys": 40, "seed": 3},
        ),
    ],
)
def test_options_are_the_keywords(cli, workspace, words, function, options):
    wanted = getattr(pclimits, function)(*loaded(workspace), **options)
    assert json.loads(cli(*words, workspace, "--json").stdout) == wanted.to_dict()


def test_warnings_go_to_standard_error(cli, workspace):
    run = cli("limit", "-", "--toys", 50, stdin=workspace.read_text())
    assert "warning: [no-toys]" in run.stderr
    assert "warning" not in run.stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-o", "limit.txt"], "suffix"),
        (["-o", "absent/limit.json"], "does not exist"),
        (["-o", "copy.json"], "also an input"),
        (["--cl", 95], "such as 0.95"),
        (["--power-range", "lumi"], "NAME=LOW:HIGH"),
        (["--power", "toys", "--shard", "1/2"], "--toy-file"),
        (["--power", "toys", "--shard", "3/2", "--toy-file", "t"], "I/N"),
    ],
)
def test_bad_usage_writes_nothing(cli, workspace, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    shutil.copy(workspace, "copy.json")
    run = cli("limit", "copy.json", *words)
    assert (run.exit_code, run.stdout) == (2, "")
    assert message in run.stderr
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [workspace.read_bytes()]


def test_failed_computation_exits_with_1(cli, workspace):
    spec = json.loads(workspace.read_text())
    for channel in spec["channels"]:
        for sample in channel["samples"]:
            if any(modifier["name"] == "mu" for modifier in sample["modifiers"]):
                varied = {
                    "hi_data": [5 * y for y in sample["data"]],
                    "lo_data": [-3 * y for y in sample["data"]],
                }
                sample["modifiers"] = [
                    {"name": "mu", "type": "normfactor", "data": None},
                    {"name": "huge", "type": "histosys", "data": varied},
                ]
    run = cli("limit", "-", stdin=json.dumps(spec))
    assert run.exit_code == 1
    assert "No value of mu" in run.stderr


def test_one_refused_measurement_leaves_the_others(shared, cli):
    xml = shared / "histfactory-xml/xmlimport_input/config/example.xml"
    assert "not exact" in cli("convert", xml, "--strict", "--measurement", "GammaExample").stderr
    assert cli("convert", xml, "--strict", "--measurement", "GaussExample").exit_code == 0


def test_help_imports_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pclimits", "--help"],
        capture_output=True,
        text=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"pyhf", "numba", "numpy", "uproot", "matplotlib"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_bar_only_on_a_terminal(cli, workspace):
    import pty

    words = ["limit", str(workspace), "--power", "toys", "--toys", "1000"]
    assert cli(*words).stderr == ""
    ours, theirs = pty.openpty()
    command, shown = [sys.executable, "-m", "pclimits", *words], b""
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, stderr=theirs, stdout=subprocess.DEVNULL, env=environment):
        os.close(theirs)
        with contextlib.suppress(OSError):  # Linux's way to say that the other end has closed
            while chunk := os.read(ours, 4000):
                shown += chunk
    os.close(ours)
    assert b"Toys" in shown
    assert b"left" in shown


def test_a_closed_pipe_does_not_cost_the_files(workspace, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)  # as `| head` does
    command = [sys.executable, "-m", "pclimits", "limit", workspace, "-o", tmp_path / "r.json"]
    run = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert "Traceback" not in run.stderr
    assert pclimits.read(tmp_path / "r.json") == pclimits.upper_limit(
        *loaded(workspace), check=True
    )


def test_a_name_that_the_terminal_cannot_show(workspace):
    spec = workspace.read_text().replace('"mu"', json.dumps("\u03bc"))
    run = CliRunner(charset="latin-1").invoke(main, ["limit", "-"], input=spec)
    assert "upper limits on \\u03bc" in run.stdout


def test_mid_p_is_not_taken_from_text(workspace):
    with pytest.raises(pclimits.InputError, match="mid_p is 'false'"):
        pclimits.upper_limit(*loaded(workspace), calculator="toys", mid_p="false")
