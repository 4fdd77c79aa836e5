"""An append-only file of JSON records that survives a kill at any moment.

The first line is a header. Each later line is a CRC-32 in hexadecimal, a space and a record.
"""

import errno
import json
import os
import sys
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from pclimits._errors import InputError
from pclimits._support.files import replacing, same_file

Record = dict[str, Any]

_CLAIMED: set[str] = set()
_CLAIMING = threading.Lock()


def _line(record: Record) -> bytes:
    text = json.dumps(record, allow_nan=False).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def write_journal(path: Path, header: Record, records: Iterable[Record] = ()) -> None:
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(json.dumps(header).encode() + b"\n")
        file.writelines(map(_line, records))


def _read(file: IO[bytes], path: Path, kind: str, version: int) -> tuple[Record, list[Record]]:
    """Leaves `file` at the end of the last whole record."""
    try:
        header = json.loads(file.readline(1 << 20))
    except ValueError:
        header = None
    if not isinstance(header, dict) or header.get("format") != kind:
        raise InputError(f"{path}: this is not a {kind} file. It is left as it is; name another.")
    if header.get("version") not in range(1, version + 1):
        raise InputError(
            f"{path}: its format version is {header.get('version')}, and this pclimits reads up "
            f"to {version}. Upgrade pclimits."
        )
    records, end = [], file.tell()
    for number, line in enumerate(file, start=2):
        if not line.endswith(b"\n"):
            break  # the write that a kill cut short
        if line[:8] != b"%08x" % zlib.crc32(line[9:-1]):
            raise InputError(
                f"{path}, line {number}: the record is damaged. Delete that line, and what it "
                "held is computed again."
            )
        records.append(json.loads(line[9:]))
        end += len(line)
    file.seek(end)
    return header, records


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror or error}. Check the name, permissions and free space."
        ) from error


def read_journal(path: Path, kind: str, version: int) -> tuple[Record, list[Record]]:
    with _reporting(path), path.open("rb") as file:
        return _read(file, path, kind, version)


@contextmanager
def open_journal(
    path: Path, header: Record, accept: Callable[[Record], None] = lambda found: None
) -> Iterator[tuple[list[Record], Callable[[Record], None]]]:
    """Yield the records so far, and a function that appends one. `accept` vets the header."""
    with _claimed(path), _opened(path, header, accept) as journal:
        yield journal


@contextmanager
def _claimed(path: Path) -> Iterator[None]:
    """Keep other threads off the file. A lock on the file itself stops only other processes."""
    name = os.path.realpath(path)
    with _CLAIMING:
        if any(name == other or same_file(name, other) for other in _CLAIMED):
            raise _in_use(path)
        _CLAIMED.add(name)
    try:
        yield
    finally:
        with _CLAIMING:
            _CLAIMED.remove(name)


def _in_use(path: Path) -> InputError:
    return InputError(
        f"{path}: another run is writing it. Wait for that, or give each run its own."
    )


@contextmanager
def _opened(
    path: Path, header: Record, accept: Callable[[Record], None]
) -> Iterator[tuple[list[Record], Callable[[Record], None]]]:
    with _reporting(path):
        if not path.is_file() or path.stat().st_size == 0:
            write_journal(path, header)
        file = path.open("rb+")
    try:
        with _reporting(path):
            _lock(file, path)
            found, records = _read(file, path, header["format"], header["version"])
            accept(found)
            file.truncate()

        def append(record: Record) -> None:
            with _reporting(path):
                file.write(_line(record))
                file.flush()

        yield records, append
        with _reporting(path):
            os.fsync(file.fileno())
    finally:
        with suppress(OSError):  # it tries a failed write again, and that has been reported
            file.close()


def _lock(file: IO[bytes], path: Path) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            # Unlike flock, this is not inherited by workers that outlive a killed run.
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Any other error is a network file system without locks.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise _in_use(path) from None
