"""Saving a result in the format that a file's suffix names."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pclimits._errors import InputError
from pclimits._output.files.reading import check_not_read
from pclimits._results.base import Result
from pclimits._results.grid import GridResult
from pclimits._support.files import check_writable, replacing, write_text

if TYPE_CHECKING:
    from pclimits._output.files.contour_file import Contours

_FIGURES = (".png", ".pdf", ".svg")
_SUBMISSIONS = (".zip", ".tar.gz")
_SUFFIXES = (".json", ".root", ".csv", ".tex", ".html", *_FIGURES, *_SUBMISSIONS)


def check_output(path: str | os.PathLike[str], kind: str) -> str:
    """Refuse a path before any work is done. Returns its suffix; `kind` is a result's format."""
    suffix = next((s for s in _SUFFIXES if Path(path).name.lower().endswith(s)), None)
    if suffix is None:
        raise InputError(
            f"{path}: the suffix names the format, and this one is unknown. "
            f"Use one of {', '.join(_SUFFIXES)}."
        )
    if suffix in _SUBMISSIONS and kind != "pclimits.grid":
        raise InputError(f"{path}: a HEPData submission is made from a grid. Use .json or .csv.")
    if suffix in (".html", *_FIGURES) and kind == "pclimits.hypotest":
        raise InputError(f"{path}: a test of one mu has nothing to draw. Use .json, .root or .csv.")
    check_not_read(path)
    check_writable(path)
    return suffix


def _default_contours(result: Result) -> Sequence["Contours"]:
    # matplotlib is loaded only for a grid that may hold a plane.
    if not isinstance(result, GridResult) or len(result.labels) < 2:
        return ()
    from pclimits._output.figures.panels import default_planes
    from pclimits._output.figures.plane import trace

    return [trace(plane) for plane in default_planes(result)]


def save(result: Result, path: str | os.PathLike[str], contours: Sequence["Contours"] = ()) -> None:
    """Save a result in the format that the suffix of `path` names.

    `contours` go into a grid's ROOT file or submission, in place of its default plot's.
    """
    suffix = check_output(path, result.format)
    if suffix == ".json":
        from pclimits._output.files.json_file import to_json

        write_text(path, to_json(result))
    elif suffix == ".csv":
        from pclimits._output.files.rows import to_csv

        write_text(path, to_csv(result))
    elif suffix == ".root":
        from pclimits._output.files.root_file import write_root

        with replacing(path) as scratch:
            write_root(result, scratch, Path(path).name, contours or _default_contours(result))
    elif suffix == ".tex":
        from pclimits._output.report.latex import to_latex

        write_text(path, to_latex(result))
    elif suffix == ".html":
        from pclimits._output.report.page import to_html

        write_text(path, to_html(result))
    elif suffix in _SUBMISSIONS:
        from pclimits._output.files.hepdata import write_submission

        write_submission(result, Path(path), contours or _default_contours(result))
    else:
        from pclimits._output.figures.files import save_figure

        save_figure(result, Path(path))
