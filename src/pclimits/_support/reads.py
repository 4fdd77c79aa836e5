"""Which files a command has read, whichever library opened them.

Python reports every `open`, and every program that it starts, to its audit hooks. So a new
format needs to do nothing, unless it hands a file to compiled code without opening it first: it
then calls `record`.
"""

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_STANDARD_INPUT = 0

_opened: set[Any] | None = None


def record(path: Any) -> None:
    if _opened is not None and isinstance(path, str | bytes | os.PathLike):
        _opened.add(os.fspath(path))


def _notice(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open":
        if not arguments[2] & (os.O_WRONLY | os.O_CREAT):
            record(arguments[0])
    elif event == "subprocess.Popen":
        for word in arguments[1]:
            record(word)


@functools.cache
def _listen() -> None:
    sys.addaudithook(_notice)  # for good, which is why only the command records


@contextmanager
def _keeping(opened: set[Any] | None) -> Iterator[None]:
    global _opened
    before, _opened = _opened, opened
    try:
        yield
    finally:
        _opened = before


@contextmanager
def recording() -> Iterator[None]:
    _listen()
    with _keeping({_STANDARD_INPUT}):
        yield


@contextmanager
def unrecorded() -> Iterator[None]:
    """For a look at a file that may turn out to be no input."""
    with _keeping(None):
        yield


def same_file(one: Any, other: Any) -> bool:
    """Whether both exist and are one file, by whatever links or mounts."""
    with suppress(OSError, ValueError):
        return os.path.samestat(os.stat(one), os.stat(other))  # noqa: PTH116 (also descriptors)
    return False


def was_read(path: str | os.PathLike[str]) -> bool:
    exists = os.path.exists(path)  # noqa: PTH110 (Path's raises for an impossible name)
    return exists and any(same_file(path, name) for name in tuple(_opened or ()))
