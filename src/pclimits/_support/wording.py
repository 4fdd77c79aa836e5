"""Pieces of messages."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from pclimits._errors import InputError

_LISTED = 3

_LIST_ALL_UP_TO = 12
_NEAREST = 5
# Scoring is quadratic in the length of a name.
_COMPARED_CHARACTERS = 200


def abbreviate(items: Sequence[str]) -> str:
    """The first few of `items`, and how many more there are."""
    more = f"; and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return "; ".join(items[:_LISTED]) + more


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@contextmanager
def error_prefix(name: str | None) -> Iterator[None]:
    """Put the name of the file before the message of any `InputError` in the block."""
    try:
        yield
    except InputError as error:
        if name is None:
            raise
        raise InputError(f"{name}: {error}") from None


def repeated(names: Iterable[str]) -> str | None:
    """The first name that is given more than once."""
    return next((name for name, times in Counter(names).items() if times > 1), None)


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
