"""Writing files atomically, and never over an input that the command has read."""

import os
import secrets
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from pclimits._errors import InputError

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


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse an output path before the work that would fill it is done.

    Only a trial shows a full disk, a spent quota, or the rules of a network file system.
    """
    with _beside(path) as (_, scratch):
        scratch.write_bytes(bytes(4096))


def check_not_input(
    output: str | os.PathLike[str], inputs: Iterable[str | os.PathLike[str] | None]
) -> None:
    """The inputs need not exist yet."""
    for name in filter(None, inputs):
        if same_file(output, name) or os.path.realpath(output) == os.path.realpath(name):
            raise also_an_input(output)


def also_an_input(output: str | os.PathLike[str]) -> InputError:
    return InputError(f"{output}: this is also an input, and would be lost. Name another.")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that becomes `path` if the block succeeds."""
    with _beside(path) as (target, scratch):
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)


@contextmanager
def _beside(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    """Yield the file that `path` leads to, and a name in its folder that is free until the end."""
    try:
        target = Path(os.path.realpath(path))
        _check_replaceable(Path(path), target)
        scratch = target.with_name(f".{secrets.token_hex(6)}.part{Path(path).suffix}")
        try:
            yield target, scratch
        finally:
            with suppress(OSError):
                scratch.unlink()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Check the free space and the permissions, or choose another place."
        ) from error


def _check_replaceable(path: Path, target: Path) -> None:
    for folder in (path.parent, target.parent):
        if not folder.is_dir():
            raise InputError(f"{path}: the folder {folder} does not exist. Create it first.")
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        return
    if stat.S_ISDIR(mode):
        raise InputError(f"{path}: this is a folder. Give the name of a file.")
    if not stat.S_ISREG(mode):
        raise InputError(f"{path}: this is a device or a pipe. Give the name of a file.")
    if not os.access(target, os.W_OK):
        raise InputError(f"{path}: this file is write-protected. Delete it, or name another.")


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write `text` as UTF-8, atomically."""
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())
