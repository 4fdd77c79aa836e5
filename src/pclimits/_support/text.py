"""Bytes to text, for files as editors and shells save them."""

import codecs

from pclimits._errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Our formats begin with an ASCII character, so its zero bytes give away an unmarked encoding.
_ZERO_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}


def encoding_of(head: bytes) -> str:
    """The Unicode encoding that the first four bytes of a file announce; UTF-8 by default."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    pattern = tuple(byte == 0 for byte in head[:4])
    return next((name for zeros, name in _ZERO_PATTERNS.items() if zeros == pattern), "utf-8")


def decode(raw: bytes, name: str) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, and drop byte-order marks.

    A legacy code page is refused: the bytes do not say which one it is.
    """
    encoding = encoding_of(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding == "utf-8" and b"\0" in raw[:4096]:
            raise _binary(name) from None
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{name}, line {line}: byte 0x{raw[error.start]:02x} is not valid "
            f"{encoding.upper()}. The file is cut short, or in a legacy encoding such as "
            "Latin-1 or Windows-1252. Save it as UTF-8."
        ) from None
    if "\0" in text[:4096]:
        raise _binary(name)
    return text.lstrip("\ufeff")


def _binary(name: str) -> InputError:
    return InputError(f"{name}: this is binary data, where text was expected. Check the file name.")
