"""The top-level file of HistFactory XML."""

from pclimits._input.formats.conversion import Conversion
from pclimits._input.sources.documents import Document
from pclimits._options import FormatOptions


def recognises(document: Document) -> bool:
    """A channel's file is taken too, so that the reader can ask for the top-level one."""
    text = document.opening
    return text.startswith("<") and ("Combination" in text or "<Channel" in text)


def read(document: Document, options: FormatOptions) -> Conversion:
    from pclimits._input.formats.histfactory_xml.reader import convert_xml

    assert document.file
    return convert_xml(document.file, options)
