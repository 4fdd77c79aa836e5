"""Choosing the converter for a file. Each is imported only when it is needed."""

from pathlib import Path
from typing import Any

from pclimits._errors import InputError
from pclimits._input.formats.conversion import Conversion
from pclimits._input.size_limits import UNPACKED_BYTES
from pclimits._input.sources import jsonfile
from pclimits._input.sources.textfile import read_bytes
from pclimits._support.suggest import choices_hint

__all__ = ["Conversion", "convert_file", "convert_hs3", "is_convertible", "is_hs3", "kind_of"]

_BY_SUFFIX = {
    ".yaml": "config",
    ".yml": "config",
    ".toml": "config",
    ".xml": "xml",
    ".root": "root",
}
_HEAD = 4096


def kind_of(path: Path) -> str | None:
    """One of "root", "xml" or "config": by the first bytes where they tell, else by the suffix."""
    try:
        if not path.is_file():  # reading a pipe would use it up
            return None
        with path.open("rb") as stream:
            head = stream.read(_HEAD)
    except OSError:
        return None
    if head.startswith(b"root\0"):
        return "root"
    text = jsonfile.opening(head)
    if text.startswith("<") and any(tag in text for tag in ("Combination", "<Channel")):
        return "xml"
    if text.startswith(("{", "[")) and _BY_SUFFIX.get(path.suffix.lower()) != "config":
        return None
    return _BY_SUFFIX.get(path.suffix.lower())


def is_convertible(path: Path) -> bool:
    """Whether `path` is a ROOT file, an XML file or a config. Reads only its first bytes."""
    return kind_of(path) is not None


def is_hs3(document: Any) -> bool:
    """Whether a parsed JSON document follows HS3, the HEP Statistics Serialization Standard."""
    if not isinstance(document, dict) or "channels" in document:
        return False
    metadata = document.get("metadata")
    return "distributions" in document or (isinstance(metadata, dict) and "hs3_version" in metadata)


def convert_file(path: Path, *, strict: bool, auxiliary: bool = False) -> Conversion:
    """Convert XML, a config, HS3 or a RooWorkspace.

    `strict` makes an approximation an error. `auxiliary` allows extra channels that stand for
    Poisson constraints which no modifier of pyhf can express.
    """
    match kind_of(path):
        case "xml":
            from pclimits._input.formats.histfactory_xml.reader import convert_xml

            return convert_xml(path, strict=strict, auxiliary=auxiliary)
        case "config":
            from pclimits._input.formats.config.build import convert_config
            from pclimits._input.formats.config.text import read_config

            return convert_config(read_config(path), path, strict=strict)
        case "root":
            return _convert_rooworkspace(path, strict, auxiliary)
    return convert_hs3(_read_hs3(path), str(path), strict=strict, auxiliary=auxiliary)


def convert_hs3(document: Any, name: str, *, strict: bool, auxiliary: bool = False) -> Conversion:
    """Convert a parsed HS3 document. `name` stands for it in messages."""
    from pclimits._input.formats.hs3.reader import read_hs3

    return read_hs3(document, name, strict=strict, auxiliary=auxiliary)


def _convert_rooworkspace(path: Path, strict: bool, auxiliary: bool) -> Conversion:
    from pclimits._input.formats.hs3.reader import read_hs3
    from pclimits._input.formats.rooworkspace.export import export_hs3
    from pclimits._input.formats.shared.root_files import HISTOGRAM_CLASSES, TREE_CLASSES, RootFiles

    with RootFiles() as files:
        classes = files.open(path).classes
    if workspaces := [name for name, kind in classes.items() if kind == "RooWorkspace"]:
        document, lost = export_hs3(path, workspaces)
        return read_hs3(document, str(path), strict=strict, auxiliary=auxiliary, lost=lost)
    if histograms := [name for name, kind in classes.items() if kind in HISTOGRAM_CLASSES]:
        raise InputError(
            f"{path} holds histograms, but does not say which is which. Run `pclimits convert` on "
            "it with --data NAME --signal NAME --background NAME -o workspace.json, or write a "
            f"config. {choices_hint(None, histograms)}"
        )
    if TREE_CLASSES.intersection(classes.values()):
        raise InputError(f"{path} holds events. Write a config that says how to bin them.")
    raise InputError(
        f"{path} holds no histogram, tree or RooWorkspace. Is it the right file, and was it "
        "closed by the job that wrote it?"
    )


def _read_hs3(path: Path) -> Any:
    raw = read_bytes(path, UNPACKED_BYTES)
    takes = "Give a ROOT file, a YAML or TOML config, HistFactory XML or uncompressed HS3 JSON."
    if not jsonfile.opening(raw).startswith(("{", "[")):
        raise InputError(f"{path}: the format is not one that can be converted. {takes}")
    document = jsonfile.parse(raw, str(path))
    if isinstance(document, dict) and "channels" in document:
        raise InputError(
            f"{path} is already a pyhf workspace. Use it as it is: pclimits limit {path}"
        )
    if not is_hs3(document):
        raise InputError(f"{path}: this JSON is not HS3: it has no distributions. {takes}")
    return document
