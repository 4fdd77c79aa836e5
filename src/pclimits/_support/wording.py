"""Pieces of messages."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from pclimits._errors import InputError

_LISTED = 3


def some(items: Sequence[str]) -> str:
    """The first few of `items`, and how many more there are."""
    more = f"; and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return "; ".join(items[:_LISTED]) + more


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@contextmanager
def naming(name: str | None) -> Iterator[None]:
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
