"""Writing a conversion: the workspace, and beside it the patchset."""

import json
from pathlib import Path
from typing import Any

from pclimits._errors import InputError
from pclimits._input.formats.conversion import Conversion
from pclimits._output.files.reading import check_not_read
from pclimits._support.files import check_writable, replacing, write_text


def check_output(path: Path) -> None:
    check_writable(path)
    # This also keeps a slip of the hand from overwriting a ROOT file or a config.
    if path.suffix.lower() != ".json":
        raise InputError(f"{path}: a workspace is written as JSON. Give a name that ends in .json.")


def patchset_path(workspace: Path) -> Path:
    return workspace.with_name(f"{workspace.stem}_patchset.json")


def as_text(document: Any) -> str:
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def write_conversion(conversion: Conversion, path: Path, patchset: Path | None = None) -> None:
    check_not_read(path)
    if conversion.patchset is None:
        write_text(path, as_text(conversion.workspace))
        return
    patchset = patchset or patchset_path(path)
    check_not_read(patchset)
    # The workspace is put in place only once its patchset is.
    with replacing(path) as scratch:
        scratch.write_bytes(as_text(conversion.workspace).encode())
        write_text(patchset, as_text(conversion.patchset))
