"""Time pclimits beside its peers, in one run, and print the tables of docs/benchmarks.md.

    PCLIMITS_TEST_DATA=FOLDER python benchmarks/run.py [--cap SECONDS] [PART ...]

It needs Linux, the `peers` and `root` extras, and an otherwise idle machine.
"""

import argparse
import importlib.metadata
import os
import platform
import tempfile
import warnings
from pathlib import Path

import calibration
import dark_matter
import growth
import loading
import speed

import pclimits

PARTS = {
    "speed": speed.one_model,
    "outliers": speed.outliers,
    "calibration": calibration.beside_roostats,
    "budget": calibration.hard_models,
    "record": calibration.record,
    "alea": dark_matter.beside_alea,
    "sparse": dark_matter.sparse_growth,
    "process": speed.process,
    "grids": speed.grids,
    "loading": loading.shortcuts,
    "toys": growth.toys,
    "size": growth.size,
    "conversion": growth.conversion,
}
PACKAGES = ("pyhf", "jax", "cabinetry", "nextstat", "root", "numba", "numpy", "scipy")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default all"
    )
    parser.add_argument("--cap", type=float, default=240, help="seconds allowed for a peer's job")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}; choose from {', '.join(PARTS)}")
    data = Path(os.environ.get("PCLIMITS_TEST_DATA", "."), "hepdata")
    if not data.is_dir() and not set(arguments.parts or PARTS) <= {"size", "conversion", "sparse"}:
        parser.error(
            "set PCLIMITS_TEST_DATA to the folder that holds hepdata/ (docs/validation.md)"
        )

    warnings.simplefilter("ignore", pclimits.PclimitsWarning)
    installed = {
        package.name.lower(): package.version for package in importlib.metadata.distributions()
    }
    versions = ", ".join(f"{name} {installed.get(name, 'missing')}" for name in PACKAGES)
    print(f"Python {platform.python_version()}, {versions}; cap {arguments.cap:g} s")
    with tempfile.TemporaryDirectory() as scratch:
        for part in arguments.parts or PARTS:
            PARTS[part](data, Path(scratch), arguments.cap)


if __name__ == "__main__":
    main()
