"""A simplified likelihood in JSON, with the names of spey's arguments as its keys."""

from pclimits._input.formats.conversion import Conversion
from pclimits._input.sources import jsonfile
from pclimits._input.sources.documents import Document
from pclimits._options import FormatOptions


def recognises(document: Document) -> bool:
    keys = document.parts.keys()
    is_ours = keys & {"background_yields", "signal_yields", "covariance_matrix"}
    return bool(is_ours) and not keys & {"channels", "patches", "patch"}


def read(document: Document, options: FormatOptions) -> Conversion:
    from pclimits._input.formats.simplified.arguments import convert_arguments
    from pclimits._input.formats.simplified.build import CHANNEL

    content = jsonfile.parse(document.utf8, document.name)
    if options.blinding().hidden([CHANNEL]) and "data" in content:
        counts = content["data"]
        content["data"] = [0] * len(counts) if isinstance(counts, list) else None
    return convert_arguments(content, document.name, strict=options.strict)
