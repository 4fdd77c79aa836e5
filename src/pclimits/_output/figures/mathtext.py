"""Text in plots. Names from files stay text, the user's labels may hold mathematics, and every
character is drawn in a font that has it."""

import functools
import re

from matplotlib import font_manager
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

from pclimits._results.view import printable

LONGEST_NAME = 48
_OWN_FONT = "DejaVu Sans"  # it comes with matplotlib
_POWER = re.compile(r"(?<=[A-Za-z)])\^(?:(-?\d+)|\{(-?\d+)\})")
_DOLLAR = re.compile(r"(?<!\\)\$")


def literal(name: str, longest: int = LONGEST_NAME) -> str:
    """A name from a file, kept from being read as mathematics or from filling the plot."""
    text = printable(name)
    if len(text) > longest:
        text = f"{text[: longest // 2]}...{text[3 - longest // 2 :]}"
    return _drawable(text).replace("$", r"\$")


def unit_text(unit: str) -> str:
    """A unit with its powers raised, as in cm^2 or s^-1. All else in it stays text."""
    return _POWER.sub(lambda found: f"$^{{{found[1] or found[2]}}}$", literal(unit))


def is_typeset(label: str) -> bool:
    """Whether whatever stands between dollars is mathematics that matplotlib can set."""
    try:
        for line in filter(_has_mathematics, label.split("\n")):
            MathTextParser("path").parse(line.encode("ascii", "replace").decode())
    except (ValueError, RecursionError):
        return False
    return True


def typeset(label: str) -> str:
    """A label that the user gave: mathematics if it can be set, and otherwise text."""
    text = "\n".join(_drawable(printable(line)) for line in label.split("\n"))
    return text if is_typeset(text) else text.replace("$", r"\$")


def without_tex(*texts: Text) -> None:
    """TeX would run a name from a file as a program. This also finds fonts for the text."""
    for text in texts:
        text.set_usetex(False)
        text.set_parse_math(True)
        _choose_fonts(text)


def _choose_fonts(text: Text) -> None:
    words = text.get_text()
    if words.isascii():
        return
    letters = {letter for letter in words if not letter.isascii()}
    usual = _letters_in(font_manager.findfont(text.get_fontproperties()))
    if not (missing := letters - usual):
        return
    spare = list(dict.fromkeys(filter(None, map(_family_with, sorted(missing)))))
    if not any(map(_has_mathematics, words.split("\n"))):
        text.set_fontfamily([*text.get_fontfamily(), *spare])
    else:
        # Beside mathematics, matplotlib sets all text in the first font, so it needs Latin too.
        latin = (name for name in (_OWN_FONT, *spare) if "a" in _letters_of(name))
        family = max(latin, key=lambda name: len(letters & _letters_of(name)))
        text.set_fontfamily(family)
        lacking = letters - _letters_of(family)
        text.set_text("".join(_code(letter) if letter in lacking else letter for letter in words))


def _has_mathematics(line: str) -> bool:
    count = len(_DOLLAR.findall(line))
    return count > 0 and count % 2 == 0


def _drawable(text: str) -> str:
    """An empty box for each missing character would make different names look alike."""
    return "".join(c if c.isascii() or _family_with(c) else _code(c) for c in text)


def _code(letter: str) -> str:
    return f"<U+{ord(letter):04X}>"


@functools.cache
def _family_with(letter: str) -> str | None:
    return next((name for name in (_OWN_FONT, *_fonts()) if letter in _letters_of(name)), None)


@functools.cache
def _fonts() -> dict[str, str]:
    """The file of each installed family's regular face."""
    regular = (
        f for f in font_manager.fontManager.ttflist if f.style == "normal" and f.weight == 400
    )
    # The former has a box for every character, and TeX's fonts put symbols in letters' places.
    usable = (f for f in regular if not re.match("Last Resort|cm[a-z]+10$", f.name))
    return {font.name: font.fname for font in sorted(usable, key=lambda f: (f.name, f.fname))}


def _letters_of(family: str) -> frozenset[str]:
    return _letters_in(_fonts()[family])


@functools.cache
def _letters_in(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    except (OSError, RuntimeError):  # a damaged font, or one of bitmaps
        return frozenset()
