"""Finding a place in a spec, and naming it in a message."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pclimits._errors import InputError

Spec = dict[str, Any]

_LISTED = 3


def place(
    channel: str, sample: str | None = None, modifier: Spec | None = None, index: int | None = None
) -> str:
    parts = [f"channel {channel!r}"]
    if sample is not None:
        parts.append(f"sample {sample!r}")
    if modifier is not None:
        parts.append(f"{modifier['type']} {modifier['name']!r}")
    if index is not None:
        parts.append(f"bin {index} (counting from 0)")
    return ", ".join(parts)


def describe(source: str | None, region: str | None, signal: str | None) -> str:
    """One model of a file that may hold many."""
    parts = [source or "the workspace"]
    if region is not None:
        parts.append(f"region {region!r}")
    if signal is not None:
        parts.append(f"signal {signal!r}")
    return ", ".join(parts)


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
