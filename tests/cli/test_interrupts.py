"""Ctrl-C, as a terminal sends it: to the command and all its workers."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from pclimits._run import autosave, toys
from pclimits._run.grid import points


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PCLIMITS_CACHE_DIR", str(tmp_path / "cache"))


def files():
    return sorted(str(path) for path in Path().rglob("*") if path.is_file())


def count_calls(monkeypatch, module, name, stop_at):
    """Interrupts that one call of the function. Returns the second argument of each."""
    calls, function = [], getattr(module, name)

    def counted(*arguments):
        calls.append(arguments[1])
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        return function(*arguments)

    monkeypatch.setattr(module, name, counted)
    return calls


@pytest.fixture
def long(monkeypatch):
    monkeypatch.setattr(autosave, "_SECONDS_WORTH_KEEPING", 0)


@pytest.fixture
def words(repository):
    return [repository / "workspaces/multichannel.json", "--power", "toys", "--toys", 200, "-j", 1]


@pytest.mark.usefixtures("long")
@pytest.mark.parametrize("command", ["limit", "interval", "grid"])
def test_toys_are_kept_without_a_toy_file(cli, monkeypatch, words, command):
    wanted = cli(command, *words, "--json").stdout
    batches = count_calls(monkeypatch, toys, "_compute_batch", stop_at=3)
    run = cli(command, *words)
    (kept,) = files()
    assert run.exit_code == 130
    assert f"is in {kept}. The same command resumes." in run.stderr
    assert cli(command, *words, "--json").stdout == wanted
    assert batches[3][1].start == batches[2][1].start > 0
    assert files() == []


@pytest.mark.usefixtures("long")
def test_another_command_leaves_the_kept_toys_alone(cli, monkeypatch, words):
    count_calls(monkeypatch, toys, "_compute_batch", stop_at=3)
    cli("limit", *words)
    (kept,) = files()
    assert cli("limit", *words, "--toys", 20).exit_code == 0
    assert cli("limit", *words, "--toy-file", kept).exit_code == 0
    assert files() == [kept]


@pytest.mark.usefixtures("long")
def test_a_damaged_file_is_passed_over(cli, monkeypatch, words):
    count_calls(monkeypatch, toys, "_compute_batch", stop_at=3)
    cli("limit", *words)
    Path(files()[0]).write_text("damaged")
    assert cli("limit", *words).exit_code == 0


def test_a_short_run_leaves_nothing(cli, monkeypatch, words):
    monkeypatch.setattr(autosave, "_SECONDS_WORTH_KEEPING", 1e6)
    count_calls(monkeypatch, toys, "_compute_batch", stop_at=3)
    run = cli("limit", *words, "-o", "result.json")
    assert (run.exit_code, run.stderr.split(), files()) == (130, ["Interrupted."], [])


@pytest.mark.usefixtures("long")
@pytest.mark.parametrize("output", [[], ["-o", "grid.json"]])
def test_a_grid_resumes(cli, monkeypatch, repository, output):
    words = ["grid", repository / "workspaces/mass_scan", "--signal", "bump_5*", "-j", 1, *output]
    calls = count_calls(monkeypatch, points, "_run_point", stop_at=3)
    said = cli(*words).stderr
    assert f"is in {files()[0]}." in said
    assert cli(*words).exit_code == 0
    assert ([index for index, _ in calls], files()) == ([0, 1, 2, 2], output[1:])


def interrupt(arguments, when):
    """Returns what the command said, once all its processes have let go of the pipe."""
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not when(process.pid):
            assert process.poll() is None, process.stdout.read()
            time.sleep(0.002)
        os.killpg(process.pid, signal.SIGINT)
        said = process.communicate(timeout=120)[0]
    assert process.returncode == -signal.SIGINT, said
    return said.strip().splitlines()


@pytest.mark.parametrize("mishap", ["pass", "raise ImportError from None"])
def test_an_interrupt_that_a_library_drops_or_disguises(mishap):
    program = f"""
import pathlib, time
from pclimits._cli import fetch, main

def work(**options):
    try:
        pathlib.Path("started").touch()
        time.sleep(100)
    except KeyboardInterrupt:
        {mishap}
    time.sleep(100)

fetch.fetch.callback = work
main.run()
"""
    said = interrupt(["-c", program, "fetch", "x"], lambda _: Path("started").exists())
    assert said == ["Interrupted."]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers in /proc")
@pytest.mark.parametrize("delay", [0, 0.05, 0.5])
def test_while_workers_start(repository, delay):
    def started(pid):
        try:
            lists = Path(f"/proc/{pid}/task").glob("*/children")
            children = [child for file in lists for child in file.read_text().split()]
            found = any(b"--pipe" in Path(f"/proc/{c}/cmdline").read_bytes() for c in children)
        except OSError:  # a thread has just ended
            return False
        time.sleep(delay * found)
        return found

    source = repository / "workspaces/mass_scan"
    said = interrupt(["-m", "pclimits", "grid", source, "-j", 2, "--power", "toys"], started)
    assert said == ["Interrupted."]


@pytest.mark.slow
def test_a_long_run_in_threads(words):
    arguments = ["-m", "pclimits", "limit", *words, "--toys", 10**7, "-j", 2]
    said = interrupt(
        arguments, lambda _: any(f.stat().st_size > 999 for f in Path().glob("p*.toys"))
    )
    assert said == [
        "Interrupted.",
        f"What is finished is in {files()[0]}. The same command resumes.",
    ]
