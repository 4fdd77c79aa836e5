"""Strict JSON, and a quick look at the outline of a large document without parsing it."""

import json
import re
from collections import Counter
from typing import Any

import msgspec

from pclimits._errors import InputError
from pclimits._support.text import decode, encoding_of

# A view of part of a document: a patchset can be hundreds of megabytes, too much to copy idly.
Raw = msgspec.Raw

_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
_OUTLINE = msgspec.json.Decoder(dict[str, Raw])
_ITEMS = msgspec.json.Decoder(list[Raw])

_HTML = re.compile(
    r"(?>(<\?xml.*?>|<!--.*?-->)\s*)*<(!doctype\s+html|html|head|body)\b", re.IGNORECASE | re.DOTALL
)


def opening(raw: bytes) -> str:
    """The first characters that are not blank, whatever the encoding."""
    return raw[:4096].decode(encoding_of(raw), "replace").lstrip("\ufeff \t\r\n")


def as_utf8(raw: bytes, name: str) -> bytes:
    """`raw` in UTF-8 with no byte-order mark. Plain ASCII is not copied."""
    if encoding_of(raw) == "utf-8" and raw.isascii():
        return raw
    return decode(raw, name).encode()


def parse(raw: bytes, name: str) -> Any:
    """Parse JSON, refusing repeated keys. NaN is let through, for the checks to name its bin."""

    def build_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        built = dict(pairs)
        if len(built) != len(pairs):
            [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
            label = built.get("name")
            owner = f"the object named {label!r}" if isinstance(label, str) else "one object"
            raise InputError(
                f"{name}: the key {key!r} appears twice in {owner}, and only the last would "
                "count. Remove one of them."
            )
        return built

    text = decode(raw, name)
    try:
        document = json.loads(text, object_pairs_hook=build_object)
        if _SURROGATE.search(text):
            json.dumps(document, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}, column {error.colno}: not valid JSON. {_cause(error)}"
        ) from None
    except RecursionError:
        raise InputError(
            f"{name}: the JSON is nested hundreds of levels deep, which no workspace or patch is. "
            "Check the file name."
        ) from None
    except UnicodeEncodeError:
        raise InputError(
            f"{name}: a string holds half of a Unicode surrogate pair (\\ud800 to \\udfff). "
            "Remove that escape."
        ) from None
    except ValueError:
        raise InputError(f"{name}: an integer has thousands of digits. Correct it.") from None
    return document


def _cause(error: json.JSONDecodeError) -> str:
    rest = error.doc[error.pos :].strip()
    if not rest or (error.msg.startswith("Unterminated") and "\n" not in rest):
        return "The file ends too early: copy or download it again."
    if rest.startswith(("//", "/*", "#")):
        return "JSON has no comments: remove this one."
    if rest[0] in "'\u2018\u201c\u201d":
        return 'JSON needs straight double quotes ("): replace these. json.dump writes them.'
    if rest.startswith(("nan", "inf", "-inf", "None", "True", "False")):
        return "This is Python's spelling: write a finite number, null, true or false."
    if "trailing comma" in error.msg or (
        rest[0] in "]}" and error.doc[: error.pos].rstrip().endswith(",")
    ):
        return "Remove the comma before the closing bracket."
    if error.msg == "Extra data":
        return "More text follows the end of the document: keep one document in a file."
    return f"{error.msg.removesuffix(' at')} at {rest[:20]!r}. Correct the text there."


def serialise(document: Any, name: str) -> bytes:
    """An in-memory document as JSON, with arrays turned into lists."""

    def as_list(value: Any) -> Any:
        if not hasattr(value, "tolist"):
            raise TypeError(f"it holds an object of type {type(value).__name__}")
        return value.tolist()

    try:
        return json.dumps(document, default=as_list).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"{name}: cannot be written as JSON ({error}). Use dicts, lists, strings and numbers."
        ) from None


def outline(raw: bytes, name: str) -> dict[str, Raw]:
    """The values of a JSON object by key, each still as JSON.

    A repeated key is not noticed here, but by `parse`.
    """
    try:
        return _OUTLINE.decode(raw)
    except (ValueError, msgspec.MsgspecError, RecursionError):
        # Either a fault, which `parse` words better, or a NaN, which only `parse` takes.
        document = parse(raw, name)
    if not isinstance(document, dict):
        raise InputError(f"{name}: expected a JSON object, in braces.")
    return {key: Raw(serialise(value, name)) for key, value in document.items()}


def items(raw: Raw, name: str) -> list[bytes]:
    """The items of a JSON list, each still as JSON."""
    try:
        return [bytes(item) for item in _ITEMS.decode(raw)]
    except (ValueError, msgspec.MsgspecError, RecursionError):
        document = parse(bytes(raw), name)
    if not isinstance(document, list):
        raise InputError(f"{name}: expected a JSON list, in square brackets.")
    return [serialise(item, name) for item in document]


def refuse_failed_download(start: str, name: str) -> None:
    """Refuse a web page or a Git LFS pointer that stands where a file should be.

    `start` is the beginning of the file, as `jsonfile.opening` gives it.
    """
    if _HTML.match(start):
        raise InputError(
            f"{name}: this is an HTML page, most likely a web page that a failed download "
            "saved. Download the file itself; for HEPData, give its DOI to pclimits fetch."
        )
    if start.startswith("version https://git"):
        raise InputError(f"{name}: this is a Git LFS pointer, not the file. Run git lfs pull.")
