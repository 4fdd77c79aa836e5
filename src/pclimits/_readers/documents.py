"""Telling workspaces, patches and patchsets apart by their content."""

import json
import os
import posixpath
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from pclimits._checks import jsonfile
from pclimits._checks.impostors import refuse_impostor
from pclimits._convert import dispatch
from pclimits._errors import InputError, Notice
from pclimits._readers import hepdata, unpack
from pclimits._readers.digests import digest
from pclimits._suggest import choices_hint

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


@dataclass(frozen=True)
class Contents:
    """The documents of one input. `label` is its name without folders."""

    name: str
    label: str | None
    documents: list[Document]
    is_collection: bool = False


def read(source: Any, *, role: str, strict: bool) -> Contents:
    """Read a path, "-", a DOI or an object in memory; `role` names the last in messages."""
    if not isinstance(source, str | os.PathLike):
        name = f"the {role}"
        raw = jsonfile.serialise(_as_json(source, role), name)
        return Contents(name, None, _lone(raw, name, role, strict))

    name = os.fsdecode(source)
    if source == "-":
        name = label = "standard input"
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("'-' reads standard input, but nothing is piped in. Give a file.")
        members = unpack.read_stream(sys.stdin.buffer, name)
        own_path = role
    else:
        path, label = _locate(name)
        own_path = path.name
        if path.is_file() and dispatch.is_convertible(path):
            conversion = dispatch.convert_file(path, strict=strict)
            return Contents(name, label, _converted(conversion, name, path.stem))
        members = unpack.read_path(path)

    if len(members) == 1 and not members[0].path:
        return Contents(name, label, _lone(members[0].raw, name, own_path, strict))
    documents = []
    for member in sorted(members, key=lambda member: member.path):
        shown = member.path if member.path.isprintable() else ascii(member.path)
        found = _identify(member.raw, f"{name.rstrip('/')}/{shown}", member.path, strict)
        documents += [
            document
            for document in found
            if not document.foreign
            and (document.kind != "unusable" or unpack.is_json_name(member.path))
        ]
    return Contents(name, label, documents, is_collection=True)


def _locate(name: str) -> tuple[Path, str]:
    path = Path(name)
    if not os.path.lexists(path):
        if doi := hepdata.parse_doi(name):
            return hepdata.fetch(doi), f"doi:{doi}"
        path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path's raises for an unknown user)
    if name and os.path.exists(path):  # noqa: PTH110 (Path's raises for an impossible name)
        return path, (path.resolve() if path.is_dir() else path).name
    if re.match(r"(https?://|doi:|10\.\d{4,}/)", name, re.IGNORECASE):
        raise InputError(
            f"{name}: not a HEPData DOI such as 10.17182/hepdata.89408.v3/r2, and nothing else "
            "is downloaded. Download the file, and give its path."
        )
    if name.lstrip().startswith(("{", "[")) and '"' in name:
        raise InputError("JSON text was given in place of a file name. Pass json.loads(text).")
    try:
        siblings = [entry.name for entry in path.parent.iterdir() if entry.name[0] != "."]
    except (OSError, ValueError):
        raise InputError(f"{name}: no such file, nor a folder {path.parent} to be read.") from None
    raise InputError(f"{name or repr(name)}: no such file. {choices_hint(path.name, siblings)}")


def _as_json(source: Any, role: str) -> Any:
    if isinstance(source, Mapping):
        return dict(source)
    if isinstance(source, list | tuple):
        return source
    if hasattr(source, "patches") and hasattr(source, "metadata"):  # pyhf.PatchSet
        patches = [{"metadata": p.metadata, "patch": p.patch} for p in source.patches]
        return {"metadata": source.metadata, "patches": patches, "version": source.version}
    if hasattr(source, "patch"):  # jsonpatch.JsonPatch, and pyhf's Patch
        return source.patch
    raise InputError(f"the {role} is of type {type(source).__name__}. Give a path, or parsed JSON.")


def _lone(raw: bytes, name: str, path: str, strict: bool) -> list[Document]:
    documents = _identify(raw, name, path, strict)
    if documents[0].kind == "unusable":
        raise InputError(documents[0].problem)
    return documents


def _identify(raw: bytes, name: str, path: str, strict: bool) -> list[Document]:
    """The one document that `raw` is, or those into which it converts."""
    start = jsonfile.opening(raw)
    try:
        if start[:1] not in ("{", "[") and (start or not raw.strip()):
            refuse_impostor(start, name)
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
            return _converted(conversion, name, path)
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


def _converted(conversion: dispatch.Conversion, name: str, path: str) -> list[Document]:
    def document(kind: Kind, content: Any) -> Document:
        raw = jsonfile.serialise(content, name)
        return Document(kind, name, path, raw, jsonfile.outline(raw, name))

    def variant(measurement: str) -> Document:
        try:
            return _converted(conversion.measurement_variants[measurement], name, path)[0]
        except InputError as error:  # a fault only for whoever chooses this measurement
            return Document("unusable", name, path, b"", problem=str(error))

    workspace = document("workspace", conversion.workspace)
    workspace.notices = tuple(conversion.notices)
    workspace.variants = {key: variant(key) for key in conversion.measurement_variants}
    if conversion.patchset is None:
        return [workspace]
    return [workspace, document("patchset", conversion.patchset)]
