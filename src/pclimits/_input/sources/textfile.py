"""Reading a small text input whole."""

import re
from pathlib import Path

from pclimits._errors import InputError
from pclimits._input.size_limits import Limit
from pclimits._input.sources.jsonfile import opening, refuse_failed_download
from pclimits._support.files import open_input
from pclimits._support.wording import choices_hint

# Stricter than `float`, which also takes "nan", "1_000" and other scripts' digits.
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def read_bytes(path: Path, limit: Limit) -> bytes:
    """The contents of `path`, unless it is empty, too long, or what a failed download left."""
    raw = bytearray()
    try:
        with open_input(path) as stream:
            while chunk := stream.read(1 << 20):
                raw += chunk
                limit.check(len(raw), str(path))
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check the name and the permissions."
        ) from None
    if not raw.strip():
        raise InputError(f"{path}: the file is empty. Save or copy it again.")
    refuse_failed_download(opening(bytes(raw[:4096])), str(path))
    return bytes(raw)


def missing_file(name: str, path: Path) -> InputError:
    """The error for a file that does not exist, with the names that are near it.

    `name` is `path` as the user spelt it.
    """
    try:
        siblings = [entry.name for entry in path.parent.iterdir() if entry.name[0] != "."]
    except (OSError, ValueError):
        return InputError(f"{name}: no such file, nor a folder {path.parent} to be read.")
    hint = choices_hint(path.name, siblings) if siblings else "Its folder is empty."
    return InputError(f"{name or repr(name)}: no such file. {hint}")
