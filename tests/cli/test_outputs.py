"""An output never costs an input, and a failed output never costs the result."""

import errno
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pyhf.writexml
import pytest
from models import loaded

import pclimits
from pclimits._cli import running
from pclimits._run.grid import points

needs_full_device = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")


def checked_limit():
    return pclimits.upper_limit(*loaded("ws.json"), check=True)


@pytest.fixture(autouse=True)
def here(tmp_path, repository, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(
        Path(__file__).parent / "samples/output-overwrites-input", ".", dirs_exist_ok=True
    )
    shutil.copytree(repository / "workspaces/mass_scan", "scan")
    shutil.copy(repository / "workspaces/counting.json", "ws.json")


@pytest.fixture
def no_fits(monkeypatch):
    monkeypatch.setattr(running, "compute", lambda *_: pytest.fail("the work began"))
    monkeypatch.setattr(points, "_run_points", lambda *_: pytest.fail("the work began"))


def contents():
    return {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}


@pytest.mark.usefixtures("no_fits")
@pytest.mark.parametrize(
    "line",
    [
        "limit analysis.yaml -o analysis.root",
        "interval analysis.yaml -o new.json -o scan/../analysis.root",
        "coverage analysis.yaml -o soft.root",
        "limit analysis.yaml -o hard.root",
        "limit analysis.yaml -o soft.json",
        "grid analysis.yaml -o analysis.root",
        "grid scan -o scan/patchset.json",
        "limit scan --signal bump_500 -o linked/BkgOnly.json",
        "convert analysis.yaml -o soft.json",
        "limit top.xml -o data.root",
    ],
)
def test_what_was_read_is_not_replaced(cli, line):
    for name in ("soft.root", "soft.json"):
        Path(name).symlink_to("analysis.root")
    Path("hard.root").hardlink_to("analysis.root")
    Path("linked").symlink_to("scan")
    if "xml" in line:
        spec = json.loads(Path("ws.json").read_text())
        Path("top.xml").write_bytes(pyhf.writexml.writexml(spec, "scan", ".", "model"))
    before = contents()
    run = cli(*line.split())
    assert (run.exit_code, run.stdout) == (2, "")
    assert "also an input" in run.stderr
    assert contents() == before


def test_standard_input_is_an_input():
    before = contents()
    with Path("ws.json").open() as source:
        command = [sys.executable, "-m", "pclimits", "limit", "-", "-o", "ws.json"]
        run = subprocess.run(command, stdin=source, capture_output=True, text=True)
    assert "also an input" in run.stderr
    assert contents() == before


def test_earlier_outputs_in_a_source_folder_are_replaced(cli):
    outputs = [f"--output=scan/result.{suffix}" for suffix in ("json", "root", "csv")]
    for cl in (0.95, 0.9):
        assert cli("grid", "scan", "--signal", "bump_500", "--cl", cl, *outputs).exit_code == 0
        assert pclimits.read("scan/result.json").settings.cl == cl


@pytest.mark.usefixtures("no_fits")
@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("x" * 300 + ".json", "cannot be written"),
        ("dangling.json", "does not exist"),
        ("loop.json", "cannot be written"),
        ("pipe.json", "device or a pipe"),
        ("ws.json/result.json", "does not exist"),
    ],
)
def test_outputs_are_tried_before_the_work(cli, output, message):
    Path("dangling.json").symlink_to("absent/result.json")
    Path("loop.json").symlink_to("loop.json")
    os.mkfifo("pipe.json")
    run = cli("limit", "ws.json", "-o", output)
    assert run.exit_code == 2
    assert message in run.stderr


def fill_the_disk(monkeypatch, where):
    def write_bytes(path, raw, write=Path.write_bytes):
        if path.resolve().is_relative_to(where.resolve()):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, raw)

    monkeypatch.setattr(Path, "write_bytes", write_bytes)


@pytest.mark.usefixtures("no_fits")
def test_a_full_disk_is_found_before_the_work(cli, monkeypatch):
    fill_the_disk(monkeypatch, Path())
    assert "No space left" in cli("grid", "scan", "-o", "result.json").stderr


def after_the_work(monkeypatch, mishap):
    def compute(*arguments, compute=running.compute):
        result = compute(*arguments)
        mishap()
        return result

    monkeypatch.setattr(running, "compute", compute)


@pytest.mark.parametrize("others", [[], ["-o", "whole.root"], ["-o", "table.csv"]])
def test_the_advice_after_a_failed_write_finishes_the_job(cli, monkeypatch, others):
    Path("my out").mkdir()
    after_the_work(monkeypatch, Path("my out").rmdir)
    run = cli("limit", "ws.json", "-o", "my out/result.json", *others)
    assert run.exit_code == 2
    assert len(list(Path().glob("pclimits-result-*"))) == ("whole.root" not in others)
    Path("my out").mkdir()
    assert cli(*shlex.split(run.stderr.rpartition("again: pclimits")[2])).exit_code == 0
    assert pclimits.read("my out/result.json") == checked_limit()


def test_the_result_goes_to_another_disk(cli, monkeypatch, tmp_path_factory):
    spare = tmp_path_factory.mktemp("spare")
    monkeypatch.setenv("HOME", str(Path.cwd()))
    monkeypatch.setattr(tempfile, "tempdir", str(spare))
    after_the_work(monkeypatch, lambda: fill_the_disk(monkeypatch, Path()))
    run = cli("limit", "ws.json", "-o", "result.json")
    (saved,) = spare.iterdir()
    assert f"saved in {saved}" in run.stderr
    assert pclimits.read(saved) == checked_limit()


def test_with_no_disk_at_all_the_result_is_printed(cli, monkeypatch):
    after_the_work(monkeypatch, lambda: fill_the_disk(monkeypatch, Path("/")))
    said = cli("limit", "ws.json", "-o", "result.json").stderr
    assert json.loads(said[said.index("{") :]) == checked_limit().to_dict()


@needs_full_device
@pytest.mark.parametrize("line", ["--help", "inspect scan", "limit ws.json --json"])
def test_a_full_standard_output(line):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "pclimits", *line.split()]
        run = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert run.returncode == 2
    assert run.stderr.startswith("error: Standard output cannot be written")
    assert "Exception" not in run.stderr
    saved = [pclimits.read(file).format for file in Path().glob("pclimits-result-*")]
    assert saved == ["pclimits.limit"] * line.startswith("limit")


@pytest.mark.parametrize("line", ["limit ws.json", "grid ws.json"])
def test_running_out_of_memory(cli, monkeypatch, line):
    for module in (running, points):
        monkeypatch.setattr(module, "compute", lambda *_: bytearray(2**60))
    run = cli(*line.split())
    assert run.exit_code == 1
    assert "Out of memory" in run.stderr
