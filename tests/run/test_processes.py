"""Worker processes in a bare container, and within other people's workers."""

import os
import subprocess
import sys

import pytest

BARE = """
import os, sys, time
from pclimits import ComputationError
from pclimits._run.workers import open_pool

def task(_, item):
    time.sleep(1000 * (item == "slow"))
    return os._exit(1) if item == "dies" else item

try:
    with open_pool(0, 2, None, threads=False) as pool:
        print(next(pool.map(task, iter(sys.argv[1:])))[1])
except ComputationError as error:
    print(error)
"""

NESTED = """
import concurrent.futures, multiprocessing, sys
import pclimits

def grid(jobs):
    return pclimits.grid(sys.argv[1], signal="bump_5*", jobs=jobs)

wanted, context = grid(1), multiprocessing.get_context("fork")
with context.Pool(1) as pool:
    print(pool.apply(grid, [2]) == wanted)
with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
    print(pool.submit(grid, 2).result() == wanted)
"""


def run(program, *arguments, **environment):
    command = [sys.executable, "-c", program, *arguments]
    return subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, timeout=300
    )


@pytest.mark.parametrize(
    ("items", "printed"),
    [
        (["quick"], "quick"),
        (["slow", "quick"], "quick"),
        (["slow", "dies"], "A worker process died"),
    ],
)
def test_with_no_other_program_on_the_path(items, printed):
    done = run(BARE, *items, PATH="")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith(printed)


@pytest.mark.slow
def test_a_grid_within_a_worker_of_multiprocessing(repository):
    done = run(NESTED, repository / "workspaces/mass_scan")
    assert done.stdout.split() == ["True", "True"], done.stderr
