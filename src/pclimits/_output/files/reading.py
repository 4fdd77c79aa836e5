"""`pclimits.read`."""

import os
from pathlib import Path
from typing import Any

from pclimits._errors import InputError
from pclimits._output.files.json_file import from_json
from pclimits._support.text import decode


def read(path: str | os.PathLike[str]) -> Any:
    """Read a result from a JSON or ROOT file that this or an earlier pclimits wrote.

    Returns:
        A result equal to the one that was saved: a `LimitResult`, `IntervalResult`,
        `HypotestResult`, `CoverageResult` or `GridResult`.

    Raises:
        InputError: The file is missing, damaged, or not a result.
    """
    file = Path(path)
    try:
        raw = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}. Give a result in .json or .root.") from None
    if raw.startswith(b"root"):
        from pclimits._output.files.root_file import read_json_text

        return from_json(read_json_text(file), str(file))
    return from_json(decode(raw, str(file)), str(file))
