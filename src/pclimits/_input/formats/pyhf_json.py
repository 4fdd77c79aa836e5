"""Telling workspaces, patches and patchsets apart by their content."""

import json
import posixpath
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from pclimits._errors import InputError, Notice
from pclimits._input.digests import digest
from pclimits._input.formats import table as dispatch
from pclimits._input.sources import jsonfile, unpack
from pclimits._input.sources.failed_downloads import refuse_failed_download

Kind = Literal["workspace", "patch", "patchset", "unusable"]


@dataclass(eq=False)
class Document:
    """A JSON file. `name` is for messages; `path` is its place within the source."""

    kind: Kind
    name: str
    path: str
    raw: bytes = field(repr=False)
    parts: dict[str, jsonfile.Raw] = field(default_factory=dict, repr=False)
    # Why an unusable document is so, and whether it is sound JSON about something else.
    problem: str = ""
    foreign: bool = False
    notices: tuple[Notice, ...] = ()
    variants: Mapping[str, "Document"] = field(default_factory=dict)
    _digests: dict[str, str] = field(default_factory=dict)

    @cached_property
    def folder(self) -> str:
        return posixpath.dirname(self.path)

    @cached_property
    def stem(self) -> str:
        return unpack.stem(self.path)

    @cached_property
    def spec(self) -> Any:
        return jsonfile.parse(self.raw, self.name)

    def unparsed(self) -> "Document":
        """A light copy, without what has been parsed and kept."""
        return Document(
            self.kind, self.name, self.path, self.raw, notices=self.notices, variants=self.variants
        )

    def digest(self, algorithm: str) -> str:
        if algorithm not in self._digests:
            self._digests[algorithm] = digest(self.spec, algorithm)
        return self._digests[algorithm]

    @cached_property
    def has_signal(self) -> bool:
        """Whether a workspace's channels mention a POI. It only guides the pairing of files."""
        try:
            pois = [m["config"]["poi"] for m in json.loads(bytes(self.parts["measurements"]))]
            spellings = {
                json.dumps(poi, ensure_ascii=a).encode() for poi in pois for a in (False, True)
            }
        except (KeyError, TypeError, ValueError, RecursionError):
            return False
        channels = bytes(self.parts.get("channels", b""))
        return any(spelling in channels for spelling in spellings)


def identify(raw: bytes, name: str, path: str, strict: bool) -> list[Document]:
    """The one document that `raw` is, or those into which it converts."""
    start = jsonfile.opening(raw)
    try:
        if start[:1] not in ("{", "[") and (start or not raw.strip()):
            refuse_failed_download(start, name)
            raise InputError(f"{name}: {_why_not_json(raw, start)}")
        raw = jsonfile.as_utf8(raw, name)
        if start[:1] == "[":
            if re.search(rb'"(op|path)"\s*:', raw) or re.fullmatch(rb"\s*\[\s*\]\s*", raw):
                return [Document("patch", name, path, raw)]
            jsonfile.parse(raw, name)
            parts = {}
        else:
            parts = jsonfile.outline(raw, name)
        if "channels" in parts:
            return [Document("workspace", name, path, raw, parts)]
        if "patches" in parts:
            return [Document("patchset", name, path, raw, parts)]
        if "patch" in parts and "metadata" in parts:  # one entry, cut from a patchset
            return [Document("patch", name, path, bytes(parts["patch"]))]
        if parts.keys() & {"distributions", "metadata"} and dispatch.is_hs3(
            parsed := jsonfile.parse(raw, name)
        ):
            conversion = dispatch.convert_hs3(parsed, name, strict=strict)
            return converted(conversion, name, path)
    except InputError as error:
        return [Document("unusable", name, path, raw, problem=str(error))]

    if bytes(parts.get("format", b"")).startswith(b'"pclimits.'):
        problem = "this is a saved result, not a model. Open it with pclimits plot or report."
    elif "op" in parts:
        problem = "a JSON patch is a list of operations. Put this one in square brackets."
    else:
        problem = (
            "this JSON is not a workspace (an object with 'channels'), a patchset (one with "
            "'patches'), a JSON patch (a list of operations) or an HS3 model. Check the file name."
        )
    foreign = not parts.keys() & {"op", "observations", "measurements"}
    return [Document("unusable", name, path, raw, problem=f"{name}: {problem}", foreign=foreign)]


def _why_not_json(raw: bytes, start: str) -> str:
    if not start:
        return "the file is empty. Check the step that wrote it."
    if start.startswith(("//", "/*")):
        return "the file begins with a comment, and JSON has none. Remove it."
    if start.startswith("<") or raw.startswith(b"root\0"):
        return (
            "ROOT files and HistFactory's top-level XML file (with <Combination>) are read only "
            "from their own, uncompressed path. Give that, or run pclimits convert."
        )
    return (
        f"neither JSON nor a tar or zip archive: it begins with {start[:20]!a}. "
        "Check the file name, and that the file was copied whole."
    )


def converted(conversion: dispatch.Conversion, name: str, path: str) -> list[Document]:
    def document(kind: Kind, content: Any) -> Document:
        raw = jsonfile.serialise(content, name)
        return Document(kind, name, path, raw, jsonfile.outline(raw, name))

    def variant(measurement: str) -> Document:
        try:
            return converted(conversion.measurement_variants[measurement], name, path)[0]
        except InputError as error:  # a fault only for whoever chooses this measurement
            return Document("unusable", name, path, b"", problem=str(error))

    workspace = document("workspace", conversion.workspace)
    workspace.notices = tuple(conversion.notices)
    workspace.variants = {key: variant(key) for key in conversion.measurement_variants}
    if conversion.patchset is None:
        return [workspace]
    return [workspace, document("patchset", conversion.patchset)]
