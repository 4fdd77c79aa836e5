"""The JSON files inside a file, an archive or a folder, read into memory within the size limits.

Everything is recognised by its content. Nothing is written to disk, and links inside archives
are never followed out of them.
"""

import bz2
import gzip
import io
import lzma
import os
import posixpath
import re
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from pclimits._errors import InputError
from pclimits._input.size_limits import EXPANSION, MEMBERS, UNPACKED_BYTES
from pclimits._input.sources.jsonfile import opening
from pclimits._support.files import open_input, record

_HEAD = 4096
_DEEPEST = 8
_CHUNK = 1 << 20
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_JSON_NAME = re.compile(r"\.(json|jsonpatch)(\.(gz|bz2|xz))?$", re.IGNORECASE)
_ARCHIVE_SUFFIX = re.compile(r"(\.(tar|tgz|zip|gz|bz2|xz))+$", re.IGNORECASE)
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Member:
    """A file's bytes. `path` is its place in the archive or folder, and empty for a lone file."""

    path: str
    raw: bytes
    file: Path | None = None  # of a lone file that is not packed


def is_json_name(path: str) -> bool:
    return _JSON_NAME.search(path) is not None


def stem(path: str) -> str:
    """A file's name without its folders and its suffixes of format and compression."""
    name = posixpath.basename(path)
    return _JSON_NAME.sub("", name) or name


def read_stream(stream: IO[bytes], name: str) -> list[Member]:
    """One member with no path for a plain or compressed file; the JSON files of an archive."""
    with _reading(name):
        if not stream.seekable():
            stream = io.BytesIO(_Reader(name).read_all(stream))
        return list(_Reader(name, stream).members(stream, "", 0))


def read_path(path: Path) -> list[Member]:
    """Read the members of a file or a folder, as `read_stream` does."""
    with _reading(str(path)):
        if path.is_dir():
            return list(_Reader(str(path)).folder(path))
        with open_input(path) as stream:
            if not path.is_file():  # a pipe can be read only once
                return read_stream(stream, str(path))
            head = stream.read(_HEAD)
            is_packed = head.startswith(tuple(_DECOMPRESSORS)) or _is_zip(head) or _is_tar(head)
            if not (is_packed or _may_be_json(head)):
                return [Member("", head, path)]
            UNPACKED_BYTES.check(path.stat().st_size, str(path))
            stream.seek(0)
            members = read_stream(stream, str(path))
            return members if is_packed else [Member("", members[0].raw, path)]


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    # zipfile meets a damaged directory with any of the last three.
    except (*_DAMAGE, ValueError, OverflowError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(
                f"{error.filename or name}: cannot be read ({error.strerror}). "
                "Check the name and the permissions."
            ) from None
        raise InputError(
            f"{name}: the archive or compressed file is damaged or cut short ({error}). "
            "Copy or download it again."
        ) from None


def _is_clutter(path: str) -> bool:
    """Hidden files, and what macOS and editors leave beside real ones."""
    parts = path.split("/")
    return any(p == "__MACOSX" or (p[:1] == "." and p != "..") for p in parts) or path.endswith(
        ("~", ".bak", ".orig")
    )


def _may_be_json(head: bytes) -> bool:
    return opening(head)[:1] in ("{", "[", "")


def _is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def _is_tar(head: bytes) -> bool:
    try:
        tarfile.TarInfo.frombuf(head[: tarfile.BLOCKSIZE], "utf-8", "replace")
    except tarfile.HeaderError:
        return False
    return True


class _Rejoined(io.RawIOBase):
    """A stream with its first bytes put back, so that nothing is decompressed twice."""

    def __init__(self, head: bytes, rest: IO[bytes], tally: Callable[[int], None]) -> None:
        self._head, self._rest, self._tally = io.BytesIO(head), rest, tally

    def read(self, size: int = -1) -> bytes:
        chunk = self._head.read(size)
        chunk += self._rest.read(size - len(chunk) if size >= 0 else _CHUNK)
        self._tally(len(chunk))
        return chunk


class _Reader:
    """One pass over a source, with its running totals."""

    def __init__(self, name: str, packed: IO[bytes] | None = None) -> None:
        self._name = name
        self._packed = packed
        self._kept = 0
        self._streamed = 0
        self._files = 0

    def read_all(self, stream: IO[bytes], head: bytes = b"") -> bytes:
        kept = io.BytesIO()  # grows in place, where joining chunks would need twice the memory
        kept.write(head)
        self._kept += len(head)
        while chunk := stream.read(_CHUNK):
            self._kept += len(chunk)
            self._check_unpacked(self._kept)
            kept.write(chunk)
        return kept.getvalue()

    def members(
        self, stream: IO[bytes], path: str, depth: int, *, archives: bool = True
    ) -> Iterator[Member]:
        if depth > _DEEPEST:
            raise InputError(
                f"{self._name}: there are more than {_DEEPEST} levels of archives and compression "
                "inside one another. Unpack the outer ones."
            )
        head = stream.read(_HEAD)
        for magic, decompress in _DECOMPRESSORS.items():
            if head.startswith(magic):
                with decompress(self._rejoin(head, stream, tally=False)) as inner:
                    yield from self.members(inner, path, depth + 1, archives=archives)
                return
        if _is_zip(head) or _is_tar(head):
            if archives:
                folder = _ARCHIVE_SUFFIX.sub("", path)
                unpack = self._zip if _is_zip(head) else self._tar
                yield from unpack(head, stream, folder, depth + 1)
        elif _may_be_json(head):
            yield Member(path, self.read_all(stream, head))
        elif not path or is_json_name(path):
            # Not JSON, though it should be: its beginning is enough to say why.
            yield Member(path, head)

    def folder(self, root: Path) -> Iterator[Member]:
        def fail(error: OSError) -> None:
            raise error

        visited = {root.resolve()}
        for parent, folders, files in os.walk(root, onerror=fail, followlinks=True):
            entered = []
            for name in sorted(folders):
                if not _is_clutter(name) and (real := Path(parent, name).resolve()) not in visited:
                    visited.add(real)
                    entered.append(name)
            folders[:] = entered
            for name in sorted(files):
                self._count_file(0)
                file = Path(parent, name)
                path = file.relative_to(root).as_posix()
                if _is_clutter(name) or not (is_json_name(name) or file.is_file()):
                    continue
                with _reading(str(file)):
                    if stat.S_ISREG(file.stat().st_mode):
                        with file.open("rb") as stream:
                            # An archive here is most often the one that was unpacked here.
                            found = list(self.members(stream, path, 0, archives=False))
                        if found:
                            record(file)
                        yield from found

    def _tar(self, head: bytes, rest: IO[bytes], folder: str, depth: int) -> Iterator[Member]:
        stream = self._rejoin(head, rest, tally=True)
        found: dict[str, list[Member]] = {}
        links = {}
        with tarfile.open(
            fileobj=stream, mode="r|", bufsize=1 << 16, errors="replace", tarinfo=_Header
        ) as archive:
            for entry in archive:
                self._count_file(entry.size)
                path = _join(folder, entry.name)
                if _is_clutter(path):
                    continue
                if entry.islnk() or entry.issym():
                    base = posixpath.dirname(path) if entry.issym() else folder
                    links[path] = _join(base, entry.linkname)
                elif entry.isfile() and (content := archive.extractfile(entry)):
                    # As when unpacking, a later entry replaces an earlier one of the same name.
                    found[path] = list(self.members(content, path, depth))
        # The checksum of a compressed stream is verified only at its end.
        while stream.read(_CHUNK):
            pass
        for members in found.values():
            yield from members
        for path, target in links.items():
            if [member.path for member in found.get(target, [])] == [target]:
                yield Member(path, found[target][0].raw)
            elif is_json_name(path):
                raise InputError(
                    f"{self._name}: {path!r} is a link to a file that is not in the archive. "
                    "Pack the files themselves (tar --dereference)."
                )

    def _zip(self, head: bytes, rest: IO[bytes], folder: str, depth: int) -> Iterator[Member]:
        with zipfile.ZipFile(io.BytesIO(self.read_all(rest, head))) as archive:
            entries = archive.infolist()
            UNPACKED_BYTES.check(sum(entry.file_size for entry in entries), self._name)
            MEMBERS.check(len(entries), self._name)
            for path, entry in {_join(folder, e.filename): e for e in entries}.items():
                self._count_file(entry.file_size)
                if entry.is_dir() or _is_clutter(path):
                    continue
                try:
                    content = archive.open(entry)
                except (RuntimeError, NotImplementedError):
                    raise InputError(
                        f"{self._name}: {path!r} is encrypted, or compressed by a method that "
                        "Python does not read. Unpack the archive, and give the folder."
                    ) from None
                with content:
                    yield from self.members(content, path, depth)

    def _check_unpacked(self, size: int) -> None:
        UNPACKED_BYTES.check(size, self._name)
        if self._packed is not None and size > UNPACKED_BYTES.value() // 20:
            EXPANSION.check(size // max(self._packed.tell(), 1), self._name)

    def _count_file(self, size: int) -> None:
        self._files += 1
        MEMBERS.check(self._files, self._name)
        UNPACKED_BYTES.check(size, self._name)

    def _rejoin(self, head: bytes, rest: IO[bytes], *, tally: bool) -> Any:
        def add(amount: int) -> None:
            self._streamed += amount
            self._check_unpacked(self._streamed)

        return _Rejoined(head, rest, add if tally else lambda _: None)


class _Header(tarfile.TarInfo):
    """tarfile takes a missing or broken header for the end, which would lose files silently."""

    @classmethod
    def fromtarfile(cls, tarfile_: tarfile.TarFile) -> Any:  # type: ignore[override,unused-ignore]
        try:
            return super().fromtarfile(tarfile_)
        except tarfile.HeaderError as error:
            if type(error).__name__ == "EOFHeaderError":
                raise
            raise tarfile.ReadError(str(error)) from None


def _join(folder: str, name: str) -> str:
    return posixpath.normpath(posixpath.join(folder, name.replace("\\", "/").lstrip("/")))
