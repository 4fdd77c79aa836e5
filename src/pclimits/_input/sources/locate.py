"""From whatever the caller gives as a source or a patch to the documents in it."""

import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pclimits._errors import InputError
from pclimits._input.formats import table as dispatch
from pclimits._input.formats.pyhf_json import Document, converted, identify
from pclimits._input.sources import hepdata, jsonfile, unpack
from pclimits._input.sources.textfile import missing_file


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
            return Contents(name, label, converted(conversion, name, path.stem))
        members = unpack.read_path(path)

    if len(members) == 1 and not members[0].path:
        return Contents(name, label, _lone(members[0].raw, name, own_path, strict))
    documents = []
    for member in sorted(members, key=lambda member: member.path):
        shown = member.path if member.path.isprintable() else ascii(member.path)
        found = identify(member.raw, f"{name.rstrip('/')}/{shown}", member.path, strict)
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
    raise missing_file(name, path)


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
    documents = identify(raw, name, path, strict)
    if documents[0].kind == "unusable":
        raise InputError(documents[0].problem)
    return documents
