"""pyhf's own JSON, in which every format ends: workspaces, patches and patchsets."""

import json
import posixpath
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

from pclimits._errors import InputError, Notice
from pclimits._input.digests import digest
from pclimits._input.formats.conversion import Conversion
from pclimits._input.sources import jsonfile, unpack
from pclimits._input.sources.documents import Document
from pclimits._input.sources.jsonfile import refuse_failed_download

Kind = Literal["workspace", "patch", "patchset", "unusable"]


@dataclass(eq=False)
class PyhfDocument:
    """A workspace or patch in pyhf's JSON. `name` is for messages; `path` is within the source."""

    kind: Kind
    name: str
    path: str
    raw: bytes = field(repr=False)
    parts: dict[str, jsonfile.Raw] = field(default_factory=dict, repr=False)
    # Why an unusable document is so, and whether it is sound JSON about something else.
    problem: str = ""
    foreign: bool = False
    notices: tuple[Notice, ...] = ()
    variants: Mapping[str, "PyhfDocument"] = field(default_factory=dict)
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    mass: float | None = None  # of one of several conversions of one file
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

    def unparsed(self) -> "PyhfDocument":
        """A light copy, without what has been parsed and kept."""
        return replace(self, parts={}, _digests={})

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


def identify(document: Document) -> PyhfDocument:
    """Tell the kinds apart by their content."""
    name, path, start = document.name, document.path, document.opening
    if not document.is_json and (start or not document.raw.strip()):
        refuse_failed_download(start, name)
        raise InputError(f"{name}: {_why_not_json(document.raw, start)}")
    raw = document.utf8
    if start.startswith("["):
        if re.search(rb'"(op|path)"\s*:', raw) or re.fullmatch(rb"\s*\[\s*\]\s*", raw):
            return PyhfDocument("patch", name, path, raw)
        jsonfile.parse(raw, name)  # damaged JSON is reported as that, not as of an unknown kind
    parts = document.parts
    if "channels" in parts:
        return PyhfDocument("workspace", name, path, raw, parts)
    if "patches" in parts:
        return PyhfDocument("patchset", name, path, raw, parts)
    if "patch" in parts and "metadata" in parts:  # one entry, cut from a patchset
        return PyhfDocument("patch", name, path, bytes(parts["patch"]))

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
    return PyhfDocument("unusable", name, path, raw, problem=f"{name}: {problem}", foreign=foreign)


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


def converted(conversion: Conversion, name: str, path: str) -> list[PyhfDocument]:
    def document(kind: Kind, content: Any) -> PyhfDocument:
        raw = jsonfile.serialise(content, name)
        return PyhfDocument(kind, name, path, raw, jsonfile.outline(raw, name))

    def variant(outcome: Conversion | InputError) -> PyhfDocument:
        if isinstance(outcome, InputError):  # a fault only for whoever chooses this measurement
            return PyhfDocument("unusable", name, path, b"", problem=str(outcome))
        return converted(outcome, name, path)[0]

    workspace = document("workspace", conversion.workspace)
    workspace.notices = tuple(conversion.notices)
    workspace.groups = conversion.groups
    workspace.variants = {key: variant(own) for key, own in conversion.measurement_variants.items()}
    if conversion.patchset is None:
        return [workspace]
    return [workspace, document("patchset", conversion.patchset)]
