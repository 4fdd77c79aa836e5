"""Results as ROOT files. Keys and branch names are ours; users' text is only ever a value."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import awkward
import numpy as np
import uproot

from pclimits._errors import InputError
from pclimits._output.files.contour_file import Contours
from pclimits._output.files.json_file import to_json
from pclimits._output.files.root_objects import (
    limit_tree,
    write_contours,
    write_graph,
    write_limit_graphs,
)
from pclimits._output.files.rows import result_rows, summary_row, yield_rows
from pclimits._results.base import BAND_NAMES, Result
from pclimits._results.coverage import CoverageResult
from pclimits._results.fit import FitResult
from pclimits._results.grid import GridResult
from pclimits._results.hypotest import HypotestResult
from pclimits._results.limit import LimitResult

_JSON_KEY = "json"
# By tree, those that are text even if every value is missing.
_TEXT_COLUMNS = {"limits": ("name", "region", "calculator", "warnings", "error")}
_FLAG_COLUMNS = re.compile("constrained|empty|best|fixed|total|excluded_.*")
_TOY_BINS = 50


def write_root(result: Result, path: Path, name: str, contours: Sequence[Contours] = ()) -> None:
    """Write a result as a ROOT file.

    `name` is the one that the file will have.
    """
    trees = {CoverageResult: "coverage", HypotestResult: "hypotest", FitResult: "parameters"}
    tree = trees.get(type(result), "limits")
    # An open file, since uproot reads a colon in a name as the start of a key.
    with path.open("w+b") as handle, uproot.recreate(handle) as file:
        file[_JSON_KEY] = to_json(result)
        _write_tree(file, tree, _columns(result_rows(result), _TEXT_COLUMNS.get(tree, ())))
        if combine_entries := limit_tree(result, name):
            _write_tree(file, "limit", combine_entries)
        if isinstance(result, LimitResult):
            _write_scan(file, result)
            if result.toys and result.toys.limits:
                _write_toys(file, np.array(result.toys.limits))
        elif isinstance(result, CoverageResult):
            for method in ("unconstrained", "pcl", "cls"):
                _write_graph(file, method, result.mu, getattr(result, method).coverage, "coverage")
        elif isinstance(result, GridResult):
            _write_grid_toys(file, result)
            write_limit_graphs(file, result)
            write_contours(file, contours)
        elif isinstance(result, FitResult):
            _write_fit(file, result)


def read_json_text(path: Path) -> str:
    try:
        with path.open("rb") as handle, uproot.open(handle) as file:
            text = file.get(_JSON_KEY)
    except Exception as error:  # uproot reports damage in many ways
        raise InputError(
            f"{path}: this ROOT file is truncated or damaged ({type(error).__name__}). "
            "Copy or compute it again."
        ) from None
    if not isinstance(text, str):
        raise InputError(
            f"{path}: this ROOT file has no {_JSON_KEY!r} string, so it is not a pclimits result. "
            "Give a file that pclimits wrote with -o or save()."
        )
    return str(text)


def _columns(rows: list[dict[str, Any]], texts: Sequence[str] = ()) -> dict[str, Any]:
    """A missing number is NaN, a missing flag false, and missing text empty."""
    columns: dict[str, Any] = {}
    for key in rows[0]:
        values = [row[key] for row in rows]
        branch = re.sub(r"^(?=\d|$)", "_", re.sub(r"[^A-Za-z0-9_]", "_", key))
        while branch in columns or (branch != key and branch in rows[0]):
            branch += "_"
        if key in texts or any(isinstance(value, str) for value in values):
            columns[branch] = awkward.Array(["" if v is None else str(v) for v in values])
        else:
            columns[branch] = np.array(
                values, dtype=bool if _FLAG_COLUMNS.fullmatch(key) else float
            )
    return columns


def _write_tree(file: Any, name: str, columns: dict[str, Any]) -> None:
    # Plain assignment would write an RNTuple.
    types = {k: v.dtype if isinstance(v, np.ndarray) else "string" for k, v in columns.items()}
    file.mktree(name, types).extend(columns)
    if not all(isinstance(column, np.ndarray) for column in columns.values()):
        # To RDataFrame, text in a tree is an array of characters. Only an RNTuple gives strings.
        file.mkrntuple(f"{name}_ntuple", columns)


def _write_graph(file: Any, key: str, mu: Sequence[float], values: Any, label: str) -> None:
    write_graph(file, key, mu, values, ("#mu", label))


def _write_scan(file: Any, result: LimitResult) -> None:
    scan = result.scan
    for name in ("p_mu", "cls", "power"):
        _write_graph(file, f"scan/{name}", scan.mu, getattr(scan, name) or (), name)
        for edge, curve in zip(
            BAND_NAMES, getattr(scan, f"expected_{name}", None) or (), strict=False
        ):
            _write_graph(file, f"scan/expected_{name}_{edge}", scan.mu, curve, name)


def _write_fit(file: Any, result: FitResult) -> None:
    _write_tree(file, "fit", _columns([summary_row(result)]))
    _write_tree(file, "yields", _columns(yield_rows(result)))
    _write_graph(file, "likelihood", result.scan.mu, result.scan.rise, "2 #DeltaNLL")
    edges = np.arange(len(result.parameters) + 1) - 0.5
    file["correlations"] = np.array(result.correlations), edges, edges


def _write_toys(file: Any, limits: Any) -> None:
    _write_tree(file, "toys", {"unconstrained": limits, "empty": limits == 0})
    finite = limits[np.isfinite(limits)]
    top = 1.001 * finite.max() if finite.any() else 1.0
    counts, edges = np.histogram(finite, bins=_TOY_BINS, range=(0, top))
    file["toy_limits"] = counts.astype(float), edges


def _write_grid_toys(file: Any, grid: GridResult) -> None:
    limits = [p.result.toys.limits if p.result and p.result.toys else () for p in grid.points]
    if any(limits):
        point = np.repeat(np.arange(len(limits), dtype=np.int32), [len(part) for part in limits])
        values = np.concatenate(limits)
        _write_tree(file, "toys", {"point": point, "unconstrained": values, "empty": values == 0})
