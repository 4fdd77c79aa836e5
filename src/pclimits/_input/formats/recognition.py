"""Telling the format of a document from its opening, without importing any reader."""

import re

from pclimits._input.sources.documents import Document
from pclimits._support.text import encoding_of

OPENING_BYTES = 1 << 16
_KEYWORD = re.compile(
    r"(?:^|[\r\n])[^\S\r\n]*+(?:[ijk]max\s++[\d*]|(?:[Oo]bservation|rate)[^\S\r\n]++-?\d|shapes\s++\*)"
)
_ALEA_SECTION = re.compile(
    r"(?:^|[\r\n\ufeff{])[ \"']*+(?:parameter_definition|likelihood_config)[\"' ]*+:"
)


def is_root_file(document: Document) -> bool:
    return document.raw.startswith(b"root\0")


def is_histfactory_xml(document: Document) -> bool:
    """A channel's file is taken too, so that the reader can ask for the top-level one."""
    text = document.opening
    return text.startswith("<") and ("Combination" in text or "<Channel" in text)


def is_config(document: Document) -> bool:
    """Only the suffix tells: either language may begin as JSON does."""
    return document.path.lower().endswith((".yaml", ".yml", ".toml"))


def is_alea(document: Document) -> bool:
    text = document.raw[:OPENING_BYTES].decode(encoding_of(document.raw), "replace")
    return is_config(document) and _ALEA_SECTION.search(text) is not None


def is_hs3(document: Document) -> bool:
    parts = document.parts
    if parts.keys() & {"channels", "patches", "patch"}:  # pyhf's own JSON
        return False
    return "distributions" in parts or b'"hs3_version"' in bytes(parts.get("metadata", b""))


def is_simplified(document: Document) -> bool:
    keys = document.parts.keys()
    is_ours = keys & {"background_yields", "signal_yields", "covariance_matrix"}
    return bool(is_ours) and not keys & {"channels", "patches", "patch"}


def is_datacard(document: Document) -> bool:
    # A record holds hundreds of JSON files, and searching them all takes a second.
    if document.is_json and ".json" in document.path.lower():
        return False
    return is_card(document.raw[:OPENING_BYTES])


def is_card(opening: bytes) -> bool:
    text = opening.decode(encoding_of(opening), "replace").lstrip("\ufeff")
    return "\0" not in text[:100] and _KEYWORD.search(text) is not None
