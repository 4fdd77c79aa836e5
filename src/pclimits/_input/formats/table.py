"""The table of formats, and the way from a source's documents to pyhf's JSON."""

import importlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, cast

from pclimits._errors import InputError
from pclimits._input.formats import recognition
from pclimits._input.formats.conversion import Conversion, ConvertedPoint
from pclimits._input.formats.pyhf_json import PyhfDocument, converted, identify
from pclimits._input.sources.documents import Document, Source
from pclimits._input.sources.unpack import is_json_name
from pclimits._options import FormatOptions


@dataclass(frozen=True)
class Format:
    """A format that needs converting. Its folder has a module `reader` with a function `read`.

    One with `suffixes` is offered only the documents that have a `file`, unless it `unpacks` them
    itself. If it `takes` the option "mass", that module has `at_masses` too.
    """

    folder: str
    recognises: Callable[[Document], bool]
    suffixes: tuple[str, ...] = ()
    unpacks: bool = False
    takes: tuple[str, ...] = ()

    @property
    def reader(self) -> Any:
        return importlib.import_module(f"{__package__}.{self.folder}.reader")

    def read(self, document: Document, options: FormatOptions) -> Conversion:
        return cast(Conversion, self.reader.read(document, options))


DATACARD = Format(
    "datacard", recognition.is_datacard, (".txt", ".dc", ".card"), unpacks=True, takes=("mass",)
)
# They are asked in this order. What none of them takes is pyhf's own JSON, or is unusable.
FORMATS = (
    Format("rooworkspace", recognition.is_root_file, (".root",)),
    Format("histfactory_xml", recognition.is_histfactory_xml, (".xml",)),
    Format("alea", recognition.is_alea, (".yaml", ".yml"), takes=("mass", "events")),
    Format("config", recognition.is_config, (".yaml", ".yml", ".toml")),
    Format("hs3", recognition.is_hs3),
    Format("simplified", recognition.is_simplified),
    DATACARD,
)


def format_of(document: Document) -> Format | None:
    offered = [entry for entry in FORMATS if document.file or entry.unpacks or not entry.suffixes]
    found = next((entry for entry in offered if entry.recognises(document)), None)
    if found or document.is_json:
        return found
    # A damaged file goes to the format of its suffix, which can best say what is wrong.
    suffix = PurePosixPath(document.path).suffix.lower()
    return next((entry for entry in reversed(offered) if suffix in entry.suffixes), None)


def read_documents(source: Source, options: FormatOptions) -> list[PyhfDocument]:
    """A lone document must be usable. In a collection, one bad file need not spoil the others."""
    if not source.is_collection:
        document = source.documents[0]
        if options.mass is not None or options.events is not None:
            entry = format_of(document)
            check_options_apply(entry, source.name, options)
            if entry and len(options.masses()) > 1:
                return [_of_point(point) for point in entry.reader.at_masses(document, options)]
        found = _read(document, options)
        if found[0].kind == "unusable":
            raise InputError(found[0].problem)
        return found
    usable = [
        found
        for document in source.documents
        for found in _read(document, options)
        if not found.foreign and (found.kind != "unusable" or is_json_name(document.path))
    ]
    folder = Path(os.path.expanduser(source.name))  # noqa: PTH111 (Path's raises for an unknown user)
    if all(found.kind == "unusable" for found in usable) and folder.is_dir():
        from pclimits._input.formats.datacard.reader import in_folder

        if cards := [_of_point(point) for point in in_folder(folder, options)]:
            check_options_apply(DATACARD, source.name, options)
            return cards
    check_options_apply(None, source.name, options)
    return usable


def check_options_apply(entry: Format | None, name: str, options: FormatOptions) -> None:
    takes = entry.takes if entry else ()
    if options.mass is not None and "mass" not in takes:
        raise InputError(
            f"{name}: --mass is for $MASS in a datacard, or for an alea model. Leave it out, and "
            "choose among several signals with --signal."
        )
    if options.events is not None and "events" not in takes:
        raise InputError(f"{name}: --events is for the YAML file of an alea model. Leave it out.")


def _of_point(point: ConvertedPoint) -> PyhfDocument:
    if isinstance(point.outcome, InputError):
        document = PyhfDocument("unusable", point.file, point.name, b"", problem=str(point.outcome))
    else:
        [document] = converted(point.outcome, point.file, point.name)
    document.mass = point.mass
    return document


def _read(document: Document, options: FormatOptions) -> list[PyhfDocument]:
    name, path = document.name, document.path
    try:
        if (entry := format_of(document)) is None:
            return [identify(document)]
        conversion = entry.read(document, options)
        return converted(conversion, name, PurePosixPath(path).stem if entry.suffixes else path)
    except InputError as error:
        return [PyhfDocument("unusable", name, path, document.raw, problem=str(error))]
