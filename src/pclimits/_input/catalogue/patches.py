"""JSON patches, and the patchsets that hold them."""

import pickle
import reprlib
from dataclasses import dataclass, field
from typing import Any

import jsonpatch
import jsonpointer

from pclimits._errors import InputError
from pclimits._input.checks.channels import LARGEST
from pclimits._input.formats.pyhf_json import PyhfDocument
from pclimits._input.size_limits import COPIED_BYTES
from pclimits._input.sources import jsonfile
from pclimits._support.wording import repeated

_NEEDS = {
    "add": "value", "replace": "value", "test": "value",
    "move": "from", "copy": "from", "remove": "path",
}  # fmt: skip


@dataclass(frozen=True)
class Patch:
    """A patch as unparsed JSON: a list of operations, or a patchset's entry that holds one."""

    name: str
    raw: bytes = field(repr=False)

    def operations(self) -> list[dict[str, Any]]:
        document = jsonfile.parse(self.raw, self.name)
        operations = document.get("patch") if isinstance(document, dict) else document
        if not isinstance(operations, list):
            raise InputError(f"{self.name}: a JSON patch must be a list of operations.")
        for index, operation in enumerate(operations):
            op = operation.get("op") if isinstance(operation, dict) else None
            if not isinstance(op, str) or op not in _NEEDS:
                fault = f"needs an 'op', one of {', '.join(_NEEDS)}"
            elif not isinstance(operation.get("path"), str):
                fault = "needs a 'path', such as '/channels/0/samples/0'"
            elif _NEEDS[op] not in operation or not isinstance(operation.get("from", ""), str):
                fault = f"needs a {_NEEDS[op]!r}"
            else:
                continue
            raise InputError(f"{self.name}: operation {index} (counting from 0) {fault}.")
        return operations


def apply(spec: Any, operations: list[dict[str, Any]], name: str, target: str) -> Any:
    """Patch `spec` in place, and return it. The values in `operations` become part of it."""
    copied = 0
    for index, operation in enumerate(operations):
        try:
            if operation["op"] == "copy":
                # Copies of copies double the document at each step.
                copied += len(pickle.dumps(jsonpointer.resolve_pointer(spec, operation["from"])))
                COPIED_BYTES.check(copied, name)
            spec = _apply_one(spec, operation)
        except (
            jsonpatch.JsonPatchException,
            jsonpointer.JsonPointerException,
            LookupError,
            TypeError,
            ValueError,
            RecursionError,
        ) as error:
            # The library's own messages can quote the whole workspace.
            failed_test = isinstance(error, jsonpatch.JsonPatchTestFailed)
            cause = "finds another value in" if failed_test else "refers to no such place in"
            raise InputError(
                f"{name}: operation {index} (counting from 0), {operation['op']} at "
                f"{operation['path'][:200]!r}, {cause} {target}. Check that the patch was made "
                "for this workspace, and the order of the patches."
            ) from None
    return spec


def _apply_one(spec: Any, operation: dict[str, Any]) -> Any:
    if operation["op"] != "add" or not operation["path"]:
        return jsonpatch.JsonPatch([operation]).apply(spec, in_place=True)
    # jsonpatch would copy the value, slowly: let it make the place, and fill that.
    jsonpatch.JsonPatch([{**operation, "value": None}]).apply(spec, in_place=True)
    parent, key = jsonpointer.JsonPointer(operation["path"]).to_last(spec)
    parent[-1 if key == "-" and isinstance(parent, list) else key] = operation["value"]
    return spec


@dataclass(frozen=True)
class Entry:
    name: str
    values: tuple[float | str, ...]
    patch: Patch


@dataclass(frozen=True)
class Patchset:
    labels: tuple[str, ...]
    digests: dict[str, str]
    entries: list[Entry]

    def fits(self, workspace: PyhfDocument) -> bool:
        return all(workspace.digest(key) == value for key, value in self.digests.items())


def read_patchset(document: PyhfDocument) -> Patchset:
    """Read the metadata of a patchset, and leave its patches unparsed.

    Unlike pyhf, this takes any characters in a name, and needs no description or references.
    """
    name, parts = document.name, document.parts
    if document.raw.count(b'"patches"') > 1:
        jsonfile.parse(document.raw, name)  # refuses a second list, which would hide the first
    if jsonfile.parse(bytes(parts.get("version", b'"1.0.0"')), name) != "1.0.0":
        raise InputError(f"{name}: 'version' must be '1.0.0', the only one of patchsets.")
    metadata = _metadata(parts, name)
    labels, digests = metadata.get("labels"), metadata.get("digests")
    if not isinstance(labels, list) or not all(isinstance(label, str) for label in labels):
        raise InputError(f"{name}: 'metadata' needs 'labels', a list such as [\"mass\"].")
    if not (
        isinstance(digests, dict)
        and digests
        and all(key in ("md5", "sha256") and isinstance(digests[key], str) for key in digests)
    ):
        raise InputError(
            f"{name}: 'metadata' needs 'digests', with the 'sha256' or 'md5' of the background "
            "workspace. The command pyhf digest prints it."
        )
    entries = [
        _entry(raw, name, index, len(labels))
        for index, raw in enumerate(jsonfile.items(parts["patches"], f"{name}, 'patches'"))
    ]
    if not entries:
        raise InputError(f"{name}: the patchset has no patches. Add one for each signal.")
    if (twice := repeated(entry.name for entry in entries)) is not None:
        raise InputError(f"{name}: two patches are named {twice!r}. Give each its own name.")
    return Patchset(tuple(labels), {key: text.lower() for key, text in digests.items()}, entries)


def _metadata(parts: dict[str, jsonfile.Raw], name: str) -> dict[str, Any]:
    metadata = jsonfile.parse(bytes(parts.get("metadata", b"null")), f"{name}, 'metadata'")
    if not isinstance(metadata, dict):
        raise InputError(f"{name}: the object 'metadata' is missing. Add it.")
    return metadata


def _entry(raw: bytes, file: str, index: int, dimensions: int) -> Entry:
    where = f"{file}, patches[{index}]"
    metadata = _metadata(jsonfile.outline(raw, where), where)
    name, values = metadata.get("name"), metadata.get("values")
    if not isinstance(name, str) or not name:
        raise InputError(f"{where}: 'metadata' needs a 'name'.")
    where = f"{file}, patch {name!r}"
    if not (isinstance(values, list) and len(values) == dimensions and all(map(_is_value, values))):
        raise InputError(
            f"{where}: 'values' is {reprlib.repr(values)}. Give a list with a finite number or a "
            f"string for each of the {dimensions} labels."
        )
    return Entry(name, tuple(values), Patch(where, raw))


def _is_value(value: Any) -> bool:
    return isinstance(value, str) or (type(value) in (int, float) and abs(value) < LARGEST)
