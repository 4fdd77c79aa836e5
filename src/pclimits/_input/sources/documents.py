"""What a source is made of: named documents, whose format is not yet known."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from pclimits._input.sources import jsonfile
from pclimits._origin import Download


@dataclass(eq=False)
class Document:
    """One file of a source, whose format is not yet known.

    `name` is for messages, and `path` is the place within the source.

    `raw` is the whole of what looks like JSON, and the beginning of anything else. A format that
    needs more, or that refers to other files, opens `file`. That is None unless the document is a
    source by itself, uncompressed and on disk.
    """

    name: str
    path: str
    raw: bytes = field(repr=False)
    file: Path | None = None

    @cached_property
    def opening(self) -> str:
        return jsonfile.opening(self.raw)

    @property
    def is_json(self) -> bool:
        return self.opening.startswith(("{", "["))

    @cached_property
    def utf8(self) -> bytes:
        return jsonfile.as_utf8(self.raw, self.name)

    @cached_property
    def parts(self) -> dict[str, jsonfile.Raw]:
        """The unparsed values of a JSON object, by key. Empty for any other document."""
        # Thousands of blanks before the brace leave the opening empty.
        is_object = self.opening[:1] == "{" or (not self.opening and self.raw.strip())
        return jsonfile.outline(self.utf8, self.name) if is_object else {}


@dataclass(frozen=True)
class Source:
    """What the user gave as a source, as a list of documents.

    `label` is the name without folders. A collection is an archive or a folder.
    """

    name: str
    label: str | None
    documents: list[Document]
    is_collection: bool = False
    download: Download | None = None
