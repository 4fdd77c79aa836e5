"""A config, in YAML or TOML."""

from pclimits._input.formats.conversion import Conversion
from pclimits._input.sources.documents import Document
from pclimits._options import FormatOptions


def recognises(document: Document) -> bool:
    """By the suffix alone: either language may begin as JSON does."""
    return document.path.lower().endswith((".yaml", ".yml", ".toml"))


def read(document: Document, options: FormatOptions) -> Conversion:
    from pclimits._input.formats.config.build import convert_config
    from pclimits._input.formats.config.text import read_config

    assert document.file
    content = read_config(document.file)
    return convert_config(content, document.file, strict=options.strict, blind=options.blinding())
