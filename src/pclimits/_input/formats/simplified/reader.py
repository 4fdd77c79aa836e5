"""Reading a simplified likelihood from spey's arguments, in a JSON file or from Python."""

import difflib
import math
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from pclimits._input.common.binned import Floats
from pclimits._input.common.notes import Notes
from pclimits._input.formats.conversion import Conversion
from pclimits._input.formats.simplified.build import Numbers, Simplified, build, check_size
from pclimits._input.sources import jsonfile
from pclimits._input.sources.documents import Document
from pclimits._options import FormatOptions
from pclimits._support.wording import count

_FIELDS = {
    "signal_yields": "signal",
    "background_yields": "background",
    "data": "data",
    "covariance_matrix": "covariance",
    "correlation_matrix": "correlation",
    "absolute_uncertainties": "uncertainties",
    "third_moment": "third_moments",
}
_LABELS = ("version", "analysis", "xsection")
# These arguments of spey change the likelihood.
_NOT_READ = ("signal_uncertainty_configuration", "modifiers", "absolute_uncertainty_envelops")


def read(document: Document, options: FormatOptions) -> Conversion:
    from pclimits._input.formats.simplified.build import CHANNEL

    content = jsonfile.parse(document.utf8, document.name)
    if options.blinding().hidden([CHANNEL]) and "data" in content:
        counts = content["data"]
        content["data"] = [0] * len(counts) if isinstance(counts, list) else None
    return convert_arguments(content, document.name, strict=options.strict)


def convert_arguments(given: Mapping[str, Any], name: str, *, strict: bool) -> Conversion:
    """The values are plain JSON types. One that is None is not given."""
    notes = Notes(name)
    given = {key: value for key, value in given.items() if value is not None}
    _check_keys(given, notes)
    fields = {
        field: Numbers(
            repr(key), (_matrix if "matrix" in key else _vector)(given[key], repr(key), notes)
        )
        for key, field in _FIELDS.items()
        if key in given
    }
    return build(Simplified(**fields), notes, strict=strict)


def _check_keys(given: Mapping[str, Any], notes: Notes) -> None:
    if given.get("version", 1) not in (1, "1"):
        raise notes.refusal(
            f"this has version {reprlib.repr(given['version'])}, and only 1 is known. Upgrade "
            "pclimits, or remove the key."
        )
    for key in given:
        if key in _NOT_READ:
            raise notes.refusal(f"spey's {key!r} is not supported. Remove it to go without.")
        if key not in (*_FIELDS, *_LABELS):
            if near := difflib.get_close_matches(key[:100], _FIELDS, n=1, cutoff=0.7):
                raise notes.refusal(f"the key {key!r} is not known. Write {near[0]!r}.")
            notes.noted("A key is not known, and is ignored.", repr(key))
    for key in ("signal_yields", "background_yields", "data"):
        if key not in given:
            raise notes.refusal(f"{key!r} is missing. Give it, with one number for each bin.")
    has_covariance = "covariance_matrix" in given
    if has_covariance == ("absolute_uncertainties" in given) or (
        has_covariance and "correlation_matrix" in given
    ):
        raise notes.refusal(
            "give either 'covariance_matrix', or 'absolute_uncertainties' with or without a "
            "'correlation_matrix'."
        )


def _vector(values: Any, what: str, notes: Notes, *, gaps: bool = False) -> Floats:
    if not isinstance(values, list) or not values:
        raise notes.refusal(f"{what} is {reprlib.repr(values)}. Give a list, one number a bin.")
    for index, value in enumerate(values, start=1):
        if not ((type(value) in (int, float) and abs(value) < 1e300) or (gaps and value is None)):
            raise notes.refusal(
                f"{what}: entry {index} (counting from 1) is {reprlib.repr(value)}. Give a finite "
                "number, with no quotes."
            )
    return np.array([math.nan if value is None else value for value in values], dtype=float)


def _matrix(rows: Any, what: str, notes: Notes) -> Floats:
    """Square, or the rows of one triangle."""
    if not isinstance(rows, list) or not rows:
        raise notes.refusal(f"{what} is {reprlib.repr(rows)}. Give a list of rows.")
    size = len(rows)
    check_size(size, notes.name)
    rows = [_vector(row, f"{what}, row {n + 1}", notes, gaps=True) for n, row in enumerate(rows)]
    is_lower = len(rows[0]) == 1
    is_upper = len(rows[-1]) == 1 and not is_lower
    matrix = np.full((size, size), np.nan)
    for index, row in enumerate(rows):
        cells = matrix[index, index if is_upper else 0 : index + 1 if is_lower else size]
        if len(row) != len(cells):
            raise notes.refusal(
                f"{what} has {count(size, 'row')}, so row {index + 1} needs "
                f"{count(len(cells), 'value')}, but it has {len(row)}. Give a square matrix, or "
                "one triangle with the diagonal."
            )
        cells[:] = row
    return matrix
