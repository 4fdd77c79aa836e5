"""The cache's faults, on a kernel that compiles in a moment."""

import importlib.util
import itertools
import resource
import sys

import numba
import numpy as np
import pytest
from llvmlite import binding
from models import counting

import pclimits
from pclimits._likelihood import compiled
from pclimits._likelihood.kernel_cache import CachedKernel

SOURCE = """
from pclimits._likelihood.kernels.jit import entry_point

@entry_point
def double(x):
    x[0] *= 2
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def job(tmp_path, cache, monkeypatch):
    """Loads and runs the kernel afresh, as a new process would. Tells whether it was compiled."""
    (tmp_path / "tiny.py").write_text(SOURCE)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(kind=float):
        spec = importlib.util.spec_from_file_location("tiny", tmp_path / "tiny.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "tiny", module)
        spec.loader.exec_module(module)
        values = np.array([3], dtype=kind)
        with numba.core.event.install_recorder("numba:compile") as compilations:
            module.double(values)
        assert values[0] == 6
        return bool(compilations.buffer)

    return run


def test_each_signature_is_compiled_once(job):
    assert [job(), job(), job(int), job(), job(int)] == [True, False, True, False, False]


DAMAGE = {
    "empty": lambda raw: b"",
    "cut": lambda raw: raw[: len(raw) // 2],
    "zeros": lambda raw: raw[:60] + bytes(len(raw[60:900])) + raw[900:],
    "one bit": lambda raw: raw[:70] + bytes([raw[70] ^ 1]) + raw[71:],
}


@pytest.mark.parametrize(
    ("suffix", "damage"), [*itertools.product(("nbi", "nbc", "sha256"), DAMAGE)]
)
def test_a_damaged_file_is_replaced(job, cache, suffix, damage):
    job()
    (file,) = cache.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [job(), job()] == [True, False]


def test_damage_that_cannot_be_removed(job, cache):
    job()
    (file,) = cache.rglob("*.nbi")
    file.unlink()
    file.mkdir()
    assert [job(), job()] == [True, True]


def test_a_disk_that_fills(job, capsys):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        assert job()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "cannot be kept" in capsys.readouterr().err
    assert [job(), job()] == [True, False]


def test_processors_of_two_kinds_share_no_file(job, cache, monkeypatch):
    job()
    first = {file: file.read_bytes() for file in cache.rglob("*.*") if file.is_file()}
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(binding, "get_host_cpu_name", lambda: "another")
        assert job()
    assert {file: file.read_bytes() for file in first} == first
    assert len(list(cache.rglob("*.nbi"))) == 2
    assert not job()


def test_with_the_compiler_disabled(job, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(pclimits.InputError, match="NUMBA_DISABLE_JIT is set"):
        job()


def test_kernels_that_cannot_be_compiled_leave_the_fits_to_pyhf(monkeypatch):
    def broken(*arguments):
        return arguments[0].no_such_field

    monkeypatch.setattr(compiled, "evaluate_rows", CachedKernel(broken, numba.njit, "test"))
    result = pclimits.upper_limit(*counting(3, 2.0))
    assert result.provenance.engine == "pyhf"
    assert "cannot compile" in str(result.warnings)
    with pytest.raises(pclimits.InputError, match="cannot compile"):
        pclimits.upper_limit(*counting(3, 2.0), engine="compiled")
