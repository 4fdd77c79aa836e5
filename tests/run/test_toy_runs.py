"""One seed gives one result, however the toys are divided, interrupted or topped up."""

import concurrent.futures
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import threading
import time

import pytest
from models import loaded, ordinary

import pclimits
from pclimits._run import toys as toy_runs
from pclimits._run import workers
from pclimits._run.workers import job_count, open_pool

MODES = [{"power": "toys", "toys": 600}, {"calculator": "toys", "toys": 300}]


@pytest.fixture
def workspace(repository):
    return repository / "workspaces/multichannel.json"


@pytest.fixture
def computed(monkeypatch):
    """The ensembles and numbers of the toys that have been computed, as opposed to read."""
    numbers, compute = [], toy_runs._compute_batch

    def recording(engine, batch):
        numbers.extend((batch[0].key, number) for number in batch[1])
        return compute(engine, batch)

    monkeypatch.setattr(toy_runs, "_compute_batch", recording)
    return numbers


def wait_for_lines(path, lines, still_running=lambda: True):
    deadline = time.monotonic() + 240
    while not (path.exists() and path.read_bytes().count(b"\n") >= lines):
        assert still_running()
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("mode", MODES)
def test_threads_and_executors(mode, workspace):
    arguments = loaded(workspace)
    alone = pclimits.upper_limit(*arguments, jobs=1, **mode)
    assert pclimits.upper_limit(*arguments, jobs=3, **mode) == alone
    with concurrent.futures.ThreadPoolExecutor(2) as threads:
        assert pclimits.upper_limit(*arguments, executor=threads, **mode) == alone
    assert pclimits.upper_limit(*arguments, seed=1, **mode).pcl != alone.pcl


def test_process_executor(workspace):
    arguments = loaded(workspace)
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        apart = pclimits.upper_limit(*arguments, executor=pool, **MODES[0])
    assert apart == pclimits.upper_limit(*arguments, jobs=1, **MODES[0])


def test_pyhf_engine_in_worker_processes():
    options = {"power": "toys", "toys": 6, "engine": "pyhf"}
    apart = pclimits.hypotest(1, *ordinary(), jobs=2, **options)
    assert apart == pclimits.hypotest(1, *ordinary(), jobs=1, **options)
    compiled = pclimits.hypotest(1, *ordinary(), power="toys", toys=6)
    assert apart.toys.limits == pytest.approx(compiled.toys.limits, rel=2e-3)


def test_shared_object_is_sent_once_to_a_worker():
    class OneWorker:
        _max_workers, payloads = 1, 0

        def submit(self, call, token, payload, *rest):
            self.payloads += payload is not None
            future = concurrent.futures.Future()
            future.set_result(call(token, payload, *rest))
            return future

    executor = OneWorker()
    with open_pool(2, 1, executor, threads=False) as pool:
        assert dict(pool.map(pow, iter(range(9)))) == {n: 2**n for n in range(9)}
    assert executor.payloads == 1


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_default_jobs_respect_affinity():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert job_count(None) == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_top_up_and_reuse(tmp_path, computed):
    options = {"power": "toys", "toy_file": tmp_path / "t.toys"}
    pclimits.upper_limit(*ordinary(), toys=300, **options)
    topped = pclimits.upper_limit(*ordinary(), toys=500, **options)
    fewer = pclimits.upper_limit(*ordinary(), toys=200, min_power=0.5, **options)
    assert sorted(number for _, number in computed) == list(range(500))
    assert topped == pclimits.upper_limit(*ordinary(), power="toys", toys=500)
    assert fewer == pclimits.upper_limit(*ordinary(), power="toys", toys=200, min_power=0.5)


def test_toy_calculator_reuses_toys_for_another_minimum_power(tmp_path, computed):
    options = {"calculator": "toys", "toys": 300, "toy_file": tmp_path / "t.toys"}
    pclimits.upper_limit(*ordinary(), **options)
    computed.clear()
    pcl = pclimits.upper_limit(*ordinary(), min_power=0.5, **options).pcl
    assert (computed, pcl.mu_min) == ([], pcl.expected_unconstrained[2])


@pytest.mark.parametrize(
    ("counts", "options", "words"),
    [
        ((44, 16), {}, "another model"),
        ((44, 15), {"fixed_params": [False, True, True]}, "another model"),
        ((44, 15), {"seed": 2}, "seed"),
        ((44, 15), {"cl": 0.9}, "cl 0.95"),
        ((44, 15), {"test_stat": "q"}, "test_stat"),
    ],
)
def test_other_toys_are_refused(tmp_path, counts, options, words):
    common = {"power": "toys", "toys": 20, "toy_file": tmp_path / "t.toys"}
    pclimits.upper_limit(*ordinary(), **common)
    before = common["toy_file"].read_bytes()
    with pytest.raises(pclimits.InputError, match=words):
        pclimits.upper_limit(*ordinary(counts), **common, **options)
    assert common["toy_file"].read_bytes() == before


def test_torn_damaged_and_foreign_files(tmp_path):
    file = tmp_path / "t.toys"

    def run():
        return pclimits.upper_limit(*ordinary(), power="toys", toys=200, toy_file=file)

    whole, contents = run(), file.read_bytes()
    file.write_bytes(contents[:-30])
    assert run() == run() == whole
    file.write_bytes(contents.replace(b'"first": 0', b'"first": 1'))
    with pytest.raises(pclimits.InputError, match=r"line \d+: the record is damaged"):
        run()
    file.write_text("my notes\n")
    with pytest.raises(pclimits.InputError, match="left as it is"):
        run()
    assert file.read_text() == "my notes\n"


@pytest.mark.parametrize(
    "words",
    [["limit", "--power", "toys"], ["limit", "--calculator", "toys"], ["coverage", "--mu", "0.3"]],
)
def test_shards(words, workspace, tmp_path, cli, computed):
    command = [*words, workspace, "--toys", 250]
    parts, merged = [tmp_path / f"{i}.toys" for i in (1, 2, 3)], tmp_path / "all.toys"
    for number, part in enumerate(parts, start=1):
        assert cli(*command, "--shard", f"{number}/3", "--toy-file", part).exit_code == 0
    assert "missing: 2/3" in cli("merge", parts[0], parts[2], "-o", merged).stderr
    assert "1/3 is repeated" in cli("merge", *parts, parts[0], "-o", merged).stderr
    assert not merged.exists()
    assert cli("merge", *parts, "-o", merged).exit_code == 0

    computed.clear()
    cli(*command, "--toy-file", merged, *["--no-check"] * ("--power" in words))
    # The toy calculator may refine its scan, with ensembles of one point each.
    assert [key for key, _ in computed if not re.fullmatch(r"statistics at \S+", key)] == []
    joined = cli(*command, "--toy-file", merged, "--json").stdout
    assert joined == cli(*command, "--json").stdout

    parts[1].write_bytes(b"".join(parts[1].read_bytes().splitlines(keepends=True)[:-2]))
    assert "2/3 did not finish" in cli("merge", *parts, "-o", merged).stderr


@pytest.mark.parametrize("command", ["limit", "grid"])
def test_killed_command_resumes(command, repository, workspace, tmp_path, cli):
    output = tmp_path / "result.json"
    if command == "limit":
        words, saved = [workspace, "--toys", 12_000], tmp_path / "t.toys"
        keeping = ["--toy-file", saved]
    else:
        words, keeping = [repository / "workspaces/mass_scan", "--toys", 500], []
        saved = tmp_path / "result.json.checkpoint"
    words = [command, *words, "--power", "toys", "-j", 1]
    process = subprocess.Popen(
        [sys.executable, "-m", "pclimits", *map(str, [*words, *keeping]), "-o", output]
    )
    wait_for_lines(saved, 4, lambda: process.poll() is None)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    assert not output.exists()

    assert cli(*words, *keeping, "-o", output).exit_code == 0
    assert output.read_text() == cli(*words, "--json").stdout


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_dask_cluster_that_loses_a_worker(workspace, repository, tmp_path, cli):
    distributed = pytest.importorskip("distributed")
    arguments, options = loaded(workspace), {"power": "toys", "toys": 15_000}
    alone = pclimits.upper_limit(*arguments, **options)
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        victim, saved, lines = min(client.run(os.getpid).values()), tmp_path / "t.toys", []

        def kill_midway():
            wait_for_lines(saved, 6)
            os.kill(victim, signal.SIGKILL)
            lines.append(saved.read_bytes().count(b"\n"))

        killer = threading.Thread(target=kill_midway, daemon=True)
        killer.start()
        spread = pclimits.upper_limit(*arguments, executor=client, toy_file=saved, **options)
        killer.join()
        assert lines[0] < saved.read_bytes().count(b"\n")
        assert spread == alone

        grid = ["grid", repository / "workspaces/mass_scan", "--signal", "bump_3*", "--json"]
        assert (
            cli(*grid, "--scheduler", cluster.scheduler_address).stdout
            == cli(*grid, "-j", 1).stdout
        )


def test_a_worker_of_another_version_is_refused(monkeypatch):
    class OldWorker:
        def submit(self, call, *arguments):
            future = concurrent.futures.Future()
            with monkeypatch.context() as there:
                there.setattr(workers, "__version__", "0.0.1")
                try:
                    future.set_result(call(*arguments))
                except pclimits.InputError as error:
                    future.set_exception(error)
            return future

    with pytest.raises(pclimits.InputError, match=r"A worker has pclimits 0\.0\.1"):
        pclimits.upper_limit(*ordinary(), power="toys", toys=20, executor=OldWorker())


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_dask_worker_without_pclimits_and_closed_client():
    distributed = pytest.importorskip("distributed")
    options = {"power": "toys", "toys": 20}
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        client.run(lambda: sys.modules.update(pclimits=None))
        with pytest.raises(pclimits.InputError, match=r"lacks a module.*on every worker"):
            pclimits.upper_limit(*ordinary(), executor=client, **options)
    with pytest.raises(pclimits.ComputationError, match="scheduler is gone"):
        pclimits.upper_limit(*ordinary(), executor=client, **options)


@pytest.mark.slow
def test_an_adaptive_cluster_grows():
    distributed = pytest.importorskip("distributed")

    def task(_, item):
        time.sleep(0.5)
        return os.getpid()

    cluster = distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=3, interval="200ms")
        with open_pool(0, 1, client, threads=False) as pool:
            assert len({pid for _, pid in pool.map(task, iter(range(70)))}) == 3
