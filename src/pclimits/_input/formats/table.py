"""The table of formats, and the way from a source's documents to pyhf's JSON."""

import importlib
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Protocol, cast

from pclimits._errors import InputError
from pclimits._input.formats.conversion import Conversion
from pclimits._input.formats.pyhf_json import PyhfDocument, converted, identify
from pclimits._input.sources.documents import Document, Source
from pclimits._input.sources.unpack import is_json_name
from pclimits._options import FormatOptions


class Doors(Protocol):
    """The module `doors` of a format's folder. Heavy imports wait until `read` is called."""

    def recognises(self, document: Document) -> bool: ...

    def read(self, document: Document, options: FormatOptions) -> Conversion: ...


@dataclass(frozen=True)
class Format:
    """A format with `suffixes` is offered only the documents that have a `file`."""

    folder: str
    suffixes: tuple[str, ...] = ()

    @property
    def doors(self) -> Doors:
        return cast(Doors, importlib.import_module(f"{__package__}.{self.folder}.doors"))


# They are asked in this order. What none of them takes is pyhf's own JSON, or is unusable.
FORMATS = (
    Format("rooworkspace", (".root",)),
    Format("histfactory_xml", (".xml",)),
    Format("config", (".yaml", ".yml", ".toml")),
    Format("hs3"),
)


def format_of(document: Document) -> Format | None:
    offered = [entry for entry in FORMATS if document.file or not entry.suffixes]
    found = next((entry for entry in offered if entry.doors.recognises(document)), None)
    if found or document.is_json:
        return found
    # A damaged file goes to the format of its suffix, which can best say what is wrong.
    suffix = PurePosixPath(document.path).suffix.lower()
    return next((entry for entry in offered if suffix in entry.suffixes), None)


def read_documents(source: Source, options: FormatOptions) -> list[PyhfDocument]:
    """A lone document must be usable. In a collection, one bad file need not spoil the others."""
    if not source.is_collection:
        found = _read(source.documents[0], options)
        if found[0].kind == "unusable":
            raise InputError(found[0].problem)
        return found
    return [
        found
        for document in source.documents
        for found in _read(document, options)
        if not found.foreign and (found.kind != "unusable" or is_json_name(document.path))
    ]


def _read(document: Document, options: FormatOptions) -> list[PyhfDocument]:
    name, path = document.name, document.path
    try:
        if (entry := format_of(document)) is None:
            return [identify(document)]
        conversion = entry.doors.read(document, options)
        return converted(conversion, name, PurePosixPath(path).stem if entry.suffixes else path)
    except InputError as error:
        return [PyhfDocument("unusable", name, path, document.raw, problem=str(error))]
