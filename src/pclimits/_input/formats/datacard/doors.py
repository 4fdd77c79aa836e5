"""A datacard of CMS Combine."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

from pclimits._errors import InputError
from pclimits._input.formats.conversion import Conversion
from pclimits._input.sources.documents import Document
from pclimits._options import FormatOptions, ModelOptions
from pclimits._support.text import encoding_of

if TYPE_CHECKING:
    from pclimits._input.formats.datacard.card import Card

OPENING_BYTES = 1 << 16
_KEYWORD = re.compile(
    r"(?:^|[\r\n])[^\S\r\n]*+(?:[ijk]max\s++[\d*]|(?:[Oo]bservation|rate)[^\S\r\n]++-?\d|shapes\s++\*)"
)


def recognises(document: Document) -> bool:
    # A record holds hundreds of JSON files, and searching them all takes a second.
    if document.is_json and ".json" in document.path.lower():
        return False
    return is_card(document.raw[:OPENING_BYTES])


def is_card(opening: bytes) -> bool:
    text = opening.decode(encoding_of(opening), "replace").lstrip("\ufeff")
    return "\0" not in text[:100] and _KEYWORD.search(text) is not None


def read(document: Document, options: FormatOptions) -> Conversion:
    masses = options.masses()
    if len(masses) > 1:
        raise InputError(f"{document.name}: a workspace is for one mass. Give --mass one value.")
    return convert(open_card(document), masses[0] if masses else None, options)


def open_card(document: Document) -> "Card":
    from pclimits._input.formats.datacard.parse import read_card

    path = document.file or Path(document.name)  # a compressed card has no `file`
    if not path.is_file():
        raise InputError(f"{document.name}: a datacard is read only from its file. Give its path.")
    return read_card(path)


def convert(card: "Card", mass: float | None, options: FormatOptions) -> Conversion:
    from pclimits._input.formats.datacard.build import convert_card

    edits = options if isinstance(options, ModelOptions) else None
    return convert_card(card, mass, strict=options.strict, edits=edits)
