"""From whatever the caller gives as a source or a patch to the documents in it."""

import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pclimits._errors import InputError
from pclimits._input.sources import hepdata, jsonfile, unpack
from pclimits._input.sources.documents import Document, Source
from pclimits._input.sources.textfile import missing_file
from pclimits._origin import Download


def open_source(given: Any, role: str = "workspace") -> Source:
    """Open a path, "-", a DOI or an object in memory; `role` names the last in messages."""
    if not isinstance(given, str | os.PathLike):
        name = f"the {role}"
        raw = jsonfile.serialise(_as_json(given, role), name)
        return Source(name, None, [Document(name, role, raw)])

    download = None
    if given == "-":
        name = label = "standard input"
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("'-' reads standard input, but nothing is piped in. Give a file.")
        members, own_path = unpack.read_stream(sys.stdin.buffer, name), role
    else:
        name = os.fsdecode(given)
        path, label, download = _locate(name)
        members, own_path = unpack.read_path(path), path.name

    if len(members) == 1 and not members[0].path:
        document = Document(name, own_path, members[0].raw, members[0].file)
        return Source(name, label, [document], download=download)
    documents = []
    for member in sorted(members, key=lambda member: member.path):
        shown = member.path if member.path.isprintable() else ascii(member.path)
        documents.append(Document(f"{name.rstrip('/')}/{shown}", member.path, member.raw))
    return Source(name, label, documents, is_collection=True, download=download)


def _locate(name: str) -> tuple[Path, str, Download | None]:
    path = Path(name)
    if not os.path.lexists(path):
        if doi := hepdata.parse_doi(name):
            path, download = hepdata.fetch(doi)
            return path, f"doi:{doi}", download
        path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path's raises for an unknown user)
    if name and os.path.exists(path):  # noqa: PTH110 (Path's raises for an impossible name)
        return path, (path.resolve() if path.is_dir() else path).name, None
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
