import subprocess
import sys


def output(program, *arguments):
    command = [sys.executable, "-c", program, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def imported_by(*arguments):
    """The modules that the command has loaded when it ends with a result."""
    program = """
import atexit, sys
from pclimits._cli.main import run
atexit.register(lambda: print(*sys.modules))
run()
"""
    *printed, modules = output(program, *arguments).splitlines()
    return "\n".join(printed), set(modules.split())


def test_a_limit_on_json_leaves_the_root_and_plotting_libraries_out(repository):
    printed, modules = imported_by("limit", repository / "workspaces/multichannel.json")
    assert "PCL" in printed
    assert {"uproot", "matplotlib"} & modules == set()


def test_listing_many_signals_leaves_pyhf_out(shared):
    printed, modules = imported_by("inspect", shared / "hepdata/sbottom.tar.gz")
    assert "RegionA" in printed
    assert "pyhf" not in modules
