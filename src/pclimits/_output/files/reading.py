"""Reading a saved result, and telling one from an input that no output may replace."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from pclimits._errors import InputError
from pclimits._output.files.json_file import KINDS, from_json
from pclimits._support.files import also_an_input, was_read
from pclimits._support.text import decode


def read(path: str | os.PathLike[str]) -> Any:
    """Read a result from a JSON or ROOT file that this or an earlier pclimits wrote.

    Returns:
        A result equal to the one that was saved: a `LimitResult`, `IntervalResult`,
        `HypotestResult`, `FitResult`, `CoverageResult` or `GridResult`.

    Raises:
        InputError: The file is missing, damaged, or not a result.
    """
    return from_json(_json_text(Path(path)), str(Path(path)))


def is_result(path: Path) -> bool:
    """Whether the file says that it is a result, of whatever version."""
    with suppress(InputError, OSError, ValueError, RecursionError):
        # A pipe can be read only once.
        if path.is_file() and "pclimits." in (text := _json_text(path)):
            document = json.loads(text)
            formats = [kind.format for kind in KINDS]
            return isinstance(document, dict) and document.get("format") in formats
    return False


def _json_text(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            if (raw := stream.read(4)) != b"root":
                return decode(raw + stream.read(), str(file))
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}. Give a result in .json or .root.") from None
    from pclimits._output.files.root_file import read_json_text

    return read_json_text(file)


def check_not_read(path: str | os.PathLike[str]) -> None:
    """Refuse an output that the command has read, unless it is an earlier result.

    In a folder of models, results are read but never used. The commands that do use results name
    them to `check_not_input`.
    """
    if was_read(path) and not is_result(Path(path)):
        raise also_an_input(path)
