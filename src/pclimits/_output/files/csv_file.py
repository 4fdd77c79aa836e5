"""Results as CSV."""

import csv
import io
import math
from typing import Any

from pclimits._output.files.rows import result_rows
from pclimits._results.base import Result


def to_csv(result: Result) -> str:
    rows = result_rows(result)
    text = io.StringIO()
    csv.writer(text).writerows(
        map(csv_cell, line) for line in (rows[0], *(r.values() for r in rows))
    )
    return text.getvalue()


def csv_cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and not math.isfinite(value):
        return ""
    # A spreadsheet would evaluate such a cell; the apostrophe makes it text.
    if isinstance(value, str) and (
        value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r")
    ):
        return f"'{value}"
    return value
