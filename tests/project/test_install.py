"""The package works away from the checkout: from a wheel, from git, and read-only."""

import os
import subprocess
import sys

import pytest

import pclimits

pytestmark = pytest.mark.slow

PIP = [sys.executable, "-m", "pip", "--quiet"]
# The tests may run as root, whom no permission stops, so a file stands where the cache would go.
KERNEL_CACHE = "pclimits/_likelihood/kernels/__pycache__"


def main_job(site, shared, folder, **environment):
    program = "import pclimits._cli.main as m; print(m.__file__); m.run()"
    words = ["limit", shared / "hepdata/sbottom.tar.gz", "--region", "RegionA"]
    words += ["--signal", "sbottom_900_250_60", "-o", "limit.json", "-o", "limit.root"]
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    run = subprocess.run(
        [sys.executable, "-c", program, *words],
        cwd=folder,
        env={**inherited, "PYTHONPATH": str(site), **environment},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout.startswith(str(site))
    assert pclimits.read(folder / "limit.root").pcl.limit == pytest.approx(0.09686, rel=3e-3)
    return run.stderr


def install(what, site):
    subprocess.run(
        [*PIP, "install", "--no-deps", "--no-compile", "--target", site, what], check=True
    )
    assert (site / "bin/pclimits").exists()
    assert (site / "pclimits/py.typed").exists()
    assert (site / "pclimits/result.schema.json").exists()


def test_wheel_in_a_read_only_folder(repository, shared, tmp_path):
    subprocess.run([*PIP, "wheel", "--no-deps", "-w", tmp_path, repository], check=True)
    install(next(tmp_path.glob("*.whl")), tmp_path / "site")
    (tmp_path / "site" / KERNEL_CACHE).touch()
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert main_job(tmp_path / "site", shared, tmp_path, **cache).count("Compiling") == 1
    assert "Compiling" not in main_job(tmp_path / "site", shared, tmp_path, **cache)


def test_git_url_with_nowhere_to_cache(repository, shared, tmp_path):
    if not (repository / ".git").exists():
        pytest.skip("needs a git checkout")
    install(f"git+{repository.as_uri()}", tmp_path / "site")
    (tmp_path / "site" / KERNEL_CACHE).touch()
    said = main_job(tmp_path / "site", shared, tmp_path, XDG_CACHE_HOME=os.devnull)
    assert "NUMBA_CACHE_DIR" in said
