import subprocess
import sys

import pytest

USE_PYHF = """
import pyhf
model = pyhf.simplemodels.uncorrelated_background([12.0, 11.0], [50.0, 52.0], [3.0, 7.0])
data = [51, 48] + model.config.auxdata
print(pyhf.infer.intervals.upper_limits.upper_limit(data, model)[0])
print(model.make_pdf(pyhf.tensorlib.astensor(model.config.suggested_init())).sample((3,)).shape)
"""
QUICKLY = """
from pclimits import _process, _quick_start
_process.claim_process()
_quick_start._SLOW_MODULES += {more}
_quick_start.import_pyhf()
"""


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


def test_a_limit_leaves_the_slow_imports_out(repository):
    printed, modules = imported_by("limit", repository / "workspaces/multichannel.json")
    assert "PCL" in printed
    assert {"scipy.stats", "scipy.optimize", "awkward"} & modules == set()


def test_listing_many_signals_leaves_pyhf_out(shared):
    printed, modules = imported_by("inspect", shared / "hepdata/sbottom.tar.gz")
    assert "RegionA" in printed
    assert "pyhf" not in modules


# With scipy.special, it is as if a later pyhf wanted names that the stand-ins do not have.
@pytest.mark.parametrize("more", [(), ("scipy.special",)])
def test_pyhf_is_whole_after_a_quick_start(more):
    assert output(QUICKLY.format(more=more) + USE_PYHF) == output(USE_PYHF)
