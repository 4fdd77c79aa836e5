import gzip
import json
import os
import subprocess
import sys

from input.packing import as_bytes, folder, write, zipped
from input.specs import add_signal, background, normsys, patchset, signal, workspace

BARE = workspace(background())


def test_channels_of_a_workspace(cli, repository):
    result = cli("inspect", repository / "workspaces/multichannel.json")
    assert result.exit_code == 0
    rows = [line.split() for line in result.stdout.splitlines()]
    assert ["signal_muon", "3", "3", "363", "374", "48"] in rows
    assert "0 errors and 0 warnings" in result.stdout


def test_standard_input(cli, tmp_path):
    for piped in (gzip.compress(as_bytes(workspace())), zipped({"a.json": workspace()})):
        assert cli("inspect", "-", stdin=piped).exit_code == 0
    base = write(tmp_path / "base.json", BARE)
    assert cli("inspect", base, "-p", "-", stdin=as_bytes(add_signal())).exit_code == 0
    assert "twice" in cli("inspect", "-", "-p", "-", stdin=b"").stderr


def test_real_pipe_and_a_terminal_that_is_not_unicode():
    command = [sys.executable, "-m", "pclimits", "inspect", "-"]
    piped = zipped({"a.json": as_bytes(workspace()).replace(b"tail", "μμ".encode())})
    environment = os.environ | {"PYTHONIOENCODING": "latin-1"}
    done = subprocess.run(command, input=piped, capture_output=True, env=environment)
    assert done.returncode == 0
    assert rb"\u03bc\u03bc" in done.stdout


def test_error_exits_with_2(cli, tmp_path):
    spec = workspace(signal(), background([41, float("nan")], normsys()))
    path = write(tmp_path / "w.json", spec)
    for options in ([], ["--json"]):
        result = cli("inspect", path, *options)
        assert result.exit_code == 2
        assert "sample 'known', bin 1" in result.stderr
    assert "NaN" not in result.stdout
    assert json.loads(result.stdout)["ok"] is False


def test_background_only_needs_a_signal(cli, tmp_path):
    result = cli("inspect", write(tmp_path / "w.json", BARE))
    assert result.exit_code == 2
    assert "a signal is needed" in result.stderr
    assert "tail" in result.stdout


def test_every_measurement_is_checked(cli, tmp_path):
    spec = workspace()
    spec["measurements"].append({"name": "other", "config": {"poi": "k", "parameters": []}})
    path = write(tmp_path / "w.json", spec)
    assert "'k'" in cli("inspect", path).stderr
    assert cli("inspect", path, "--measurement", "search").exit_code == 0


def test_many_signals_are_summarised_and_checked_on_request(cli, tmp_path):
    sparse = workspace(background([1.0, 1.0]))
    points = dict.fromkeys(range(1, 50), (1.0, 1.0)) | {50: (0.0, 0.0)}
    folder(tmp_path, {"BkgOnly.json": sparse, "patchset.json": patchset(sparse, points)})
    brief = cli("inspect", tmp_path)
    assert brief.exit_code == 0
    assert "mass from 1 to 50" in brief.stdout
    assert "not checked" in brief.stdout
    assert len(brief.stdout.splitlines()) < 15
    [region] = json.loads(cli("inspect", tmp_path, "--json").stdout)["regions"]
    assert [point["values"] for point in region["signals"]] == [[mass] for mass in points]

    full = cli("inspect", tmp_path, "--signal", "*")
    assert full.exit_code == 2
    assert "signal 'm_50': there is no signal" in full.stderr
    assert full.stdout.count("[low-counts] for 49 of 50 signals") == 1


def test_names_stay_text(cli, tmp_path):
    text = json.dumps(workspace()).replace("tail", r"[/red]:x:\u001b[2J")
    result = cli("inspect", write(tmp_path / "w.json", text.encode()))
    assert r"[/red]:x:\x1b[2J" in result.stdout


def test_published_archive(cli, shared):
    result = cli("inspect", shared / "hepdata/sbottom.tar.gz", "--json")
    assert result.exit_code == 0
    sizes = {entry["name"]: len(entry["signals"]) for entry in json.loads(result.stdout)["regions"]}
    assert sizes == {"RegionA": 217, "RegionB": 218, "RegionC": 215}


def test_unknown_measurement_is_one_error_however_many_signals(cli, tmp_path):
    for size in (3, 50):
        signals = patchset(BARE, dict.fromkeys(range(size), (1.0, 1.0)))
        source = folder(tmp_path / str(size), {"base.json": BARE, "set.json": signals})
        result = cli("inspect", source, "--measurement", "serch")
        assert result.exit_code == 2
        assert result.stderr.count("no measurement is 'serch'") == 1


def test_second_choice_does_not_replace_the_first(cli, repository):
    source = repository / "workspaces/mass_scan"
    result = cli("inspect", source, "--signal", "bump_500", "--signal", "bump_700")
    assert result.exit_code == 2
    assert "'bump_500' and 'bump_700'. Give it once" in result.stderr
