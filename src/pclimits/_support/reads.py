"""Which files a command has read, so that no output replaces one.

Whatever opens an input does so with `open_input`, or calls `record`.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

_STANDARD_INPUT = 0

_opened: set[Any] | None = None


@contextmanager
def recording() -> Iterator[None]:
    """Remember the inputs that are opened within the block."""
    global _opened
    before, _opened = _opened, {_STANDARD_INPUT}
    try:
        yield
    finally:
        _opened = before


def record(path: Path) -> None:
    if _opened is not None:
        _opened.add(path)


def open_input(path: Path) -> IO[bytes]:
    record(path)
    return path.open("rb")


def same_file(one: Any, other: Any) -> bool:
    """Whether both exist and are one file, by whatever links or mounts."""
    with suppress(OSError, ValueError):
        return os.path.samestat(os.stat(one), os.stat(other))  # noqa: PTH116 (also descriptors)
    return False


def was_read(path: str | os.PathLike[str]) -> bool:
    exists = os.path.exists(path)  # noqa: PTH110 (Path's raises for an impossible name)
    return exists and any(same_file(path, name) for name in tuple(_opened or ()))
