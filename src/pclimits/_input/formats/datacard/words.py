"""The text of a card as words that know where they stand."""

import gzip
import re
import zlib
from pathlib import Path
from typing import NamedTuple

from pclimits._errors import InputError
from pclimits._input.size_limits import Limit
from pclimits._input.sources.textfile import NUMBER, read_bytes
from pclimits._support.files import open_input
from pclimits._support.text import decode, encoding_of

CARD_BYTES = Limit(100_000_000, "bytes of datacard")
CARD_WORDS = Limit(10_000_000, "words")
# Products and squares of several of these stay finite.
_LARGEST = 1e30
_SHOWN = 60
_WORD = re.compile(r"\S+")
# What word processors and web pages make of a minus sign, and what they leave unseen.
_PLAIN = str.maketrans("\u2212\u2013\u2014\u200b\ufeff\x1a", "---   ")


class Word(NamedTuple):
    """`line` and `column` count from 1, as an editor does."""

    text: str
    file: str
    line: int
    column: int

    def __str__(self) -> str:
        return repr(self.text if len(self.text) <= _SHOWN else f"{self.text[:_SHOWN]}...")

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"

    def refusal(self, message: str) -> InputError:
        return InputError(f"{self.place}, column {self.column}: {message}")

    def part(self, text: str) -> "Word":
        return self._replace(text=text)

    def number(self, what: str) -> float:
        if not NUMBER.fullmatch(self.text):
            remedy = "Write decimals with a point" if "," in self.text else "Correct it"
            raise self.refusal(f"{what} must be a number, but it is {self}. {remedy}.")
        if abs(value := float(self.text)) > _LARGEST:
            raise self.refusal(f"{what} is {self}, which is too large. Correct it.")
        return value

    def integer(self, what: str) -> int:
        if not (value := self.number(what)).is_integer():
            raise self.refusal(f"{what} must be a whole number, but it is {self}. Correct it.")
        return int(value)


Line = list[Word]


def read_lines(path: Path) -> list[Line]:
    """The lines that have words, without their comments."""
    name = str(path)
    raw = _contents(path)
    if encoding_of(raw) == "utf-8":  # a comment may be in any legacy encoding
        raw = re.sub(rb"#[^\r\n]*", b"", raw)
    text = decode(raw, name).translate(_PLAIN)
    lines, words = [], 0
    most = CARD_WORDS.value()
    for number, whole in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        line = []
        for match in _WORD.finditer(whole.partition("#")[0]):
            line.append(Word(match[0], name, number, match.start() + 1))
            if (words := words + 1) > most:
                CARD_WORDS.check(words, name)
        if line:
            lines.append(line)
    return lines


def require(line: Line, least: int, form: str, most: int | None = None) -> None:
    """Refuse a line with too few or too many words to have this `form`."""
    if len(line) < least:
        raise line[-1].refusal(f"the line ends too early. Write it as `{form}`.")
    if most is not None and len(line) > most:
        raise line[most].refusal(
            f"{line[most]} is one word too many. Write `{form}`, and # before a comment."
        )


def _contents(path: Path) -> bytes:
    try:
        with open_input(path) as file, gzip.open(file) as stream:
            raw = bytearray()
            while chunk := stream.read(1 << 20):
                raw += chunk
                CARD_BYTES.check(len(raw), str(path))
            return bytes(raw) or read_bytes(path, CARD_BYTES)
    except (EOFError, zlib.error):
        raise InputError(f"{path}: the compressed file is damaged. Copy it again.") from None
    except OSError:  # not compressed, or with a fault that `read_bytes` words
        return read_bytes(path, CARD_BYTES)
