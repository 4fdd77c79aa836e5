"""HS3, the HEP Statistics Serialization Standard."""

from pclimits._input.formats.conversion import Conversion
from pclimits._input.sources import jsonfile
from pclimits._input.sources.documents import Document
from pclimits._options import FormatOptions


def recognises(document: Document) -> bool:
    parts = document.parts
    if parts.keys() & {"channels", "patches", "patch"}:  # pyhf's own JSON
        return False
    return "distributions" in parts or b'"hs3_version"' in bytes(parts.get("metadata", b""))


def read(document: Document, options: FormatOptions) -> Conversion:
    from pclimits._input.formats.hs3.reader import read_hs3

    return read_hs3(jsonfile.parse(document.utf8, document.name), document.name, options)
