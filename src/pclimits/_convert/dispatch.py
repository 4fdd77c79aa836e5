"""Choosing the converter for a file. Each is imported only when it is needed."""

from pathlib import Path
from typing import Any

from pclimits._convert.conversion import Conversion
from pclimits._errors import InputError

__all__ = ["Conversion", "convert_file", "convert_hs3", "is_convertible", "is_hs3"]


def is_convertible(path: Path) -> bool:
    """Whether `path` is a ROOT file, an XML file or a config. Reads only its first bytes."""
    try:
        with path.open("rb") as stream:
            head = stream.read(4096)
    except OSError:
        return False
    return (
        head.startswith(b"root\0")
        or path.suffix.lower() in {".yaml", ".yml", ".toml"}
        or b"<Combination" in head
    )


def is_hs3(document: Any) -> bool:
    """Whether a parsed JSON document follows HS3, the HEP Statistics Serialization Standard."""
    return isinstance(document, dict) and "distributions" in document


def convert_file(path: Path, *, strict: bool) -> Conversion:
    raise InputError(f"{path}: no converter reads this file.")


def convert_hs3(document: Any, name: str, *, strict: bool) -> Conversion:
    raise InputError(f"{name}: no converter reads this file.")
