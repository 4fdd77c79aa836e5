"""The sentence that follows a name which is missing, misspelt or ambiguous."""

import difflib
import re
from collections.abc import Iterable

_LIST_ALL_UP_TO = 12
_NEAREST = 5
# Scoring is quadratic in the length of a name.
_COMPARED_CHARACTERS = 200


def natural_key(name: str) -> list[tuple[str, int, str]]:
    """Sort key that puts `m_90` before `m_100`."""
    return [
        (text, len(digits.lstrip("0")), digits.lstrip("0"))
        for text, digits in re.findall(r"([^0-9]*)([0-9]*)", name)
    ]


def choices_hint(wanted: str | None, choices: Iterable[str]) -> str:
    """List the choices, or those nearest to `wanted` when there are many."""
    names = sorted(set(choices), key=lambda name: (natural_key(name), name))
    if not names:
        return "There are none to choose from."
    if len(names) == 1:
        return f"The only choice is {names[0]!r}."
    if len(names) <= _LIST_ALL_UP_TO:
        return f"The choices are {_quoted(names)}."
    if wanted is None:
        return f"The {len(names)} choices are {_quoted(names[:_NEAREST])}, ..., {names[-1]!r}."
    matcher = difflib.SequenceMatcher(b=wanted.casefold()[:_COMPARED_CHARACTERS])

    def similarity(name: str) -> float:
        matcher.set_seq1(name.casefold()[:_COMPARED_CHARACTERS])
        return matcher.ratio()

    nearest = sorted(names, key=similarity, reverse=True)[:_NEAREST]
    return f"The nearest of the {len(names)} choices are {_quoted(nearest)}."


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))
