"""Options that name things of a model, exactly or by glob patterns."""

import fnmatch
import shlex
from collections.abc import Collection, Iterable
from typing import Any

from pclimits._errors import InputError
from pclimits._support.wording import choices_hint


def as_names(keyword: str, given: Any) -> tuple[str, ...]:
    """Turn None, one name or several into a tuple."""
    if given is None:
        return ()
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not all(isinstance(name, str) and name for name in names):
        raise InputError(f"{keyword} is {given!r}. Give a name, or a list of names.")
    return names


def matching(pattern: str, choices: Collection[str]) -> set[str]:
    """An exact name matches itself alone."""
    if pattern in choices:
        return {pattern}
    return {choice for choice in choices if fnmatch.fnmatchcase(choice, pattern)}


def matching_any(patterns: Iterable[str], choices: Collection[str]) -> set[str]:
    return {name for pattern in patterns for name in matching(pattern, choices)}


def selected(flag: str, patterns: Collection[str], noun: str, choices: Collection[str]) -> set[str]:
    """The choices that the patterns match. A pattern that matches nothing is a mistake."""
    for pattern in patterns:
        if not matching(pattern, choices):
            raise InputError(
                f"{flag}: no {noun} matches {pattern!r}. {choices_hint(pattern, choices)}"
            )
    return matching_any(patterns, choices)


def as_flags(flag: str, values: Iterable[str]) -> list[str]:
    """Write the values as on a command line, with the flag before each."""
    return [f"{flag} {shlex.quote(value)}" for value in values]
