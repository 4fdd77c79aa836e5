"""Keeping the work of a long run for which the user named no file.

A short run writes nothing, and a file that cannot be written never stops a run.
"""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from pclimits._errors import InputError
from pclimits._run.identity import digest
from pclimits._run.journal import Record, open_journal

_SECONDS_WORTH_KEEPING = 2.0

_Append = Callable[[Record], None]


@dataclass(frozen=True)
class Autosave:
    """The temporary files of one command, which go to the first of `folders` that takes them.

    `command` only names the files. What is used of them is decided by the run's `Identity`.
    """

    folders: tuple[Path, ...]
    command: str
    # If given, the first choice for a grid's points, which then go there from the start.
    checkpoint: Path | None = None
    _used: list[Path] = field(default_factory=list)

    def apart(self) -> Self:
        """A copy for a part of the run, whose files are discarded on their own."""
        return replace(self, _used=[])

    @contextmanager
    def journal(self, header: Record, suffix: str) -> Iterator[tuple[list[Record], _Append]]:
        """Open a journal as `open_journal` does, named after the command and the header."""
        name = f"{self._prefix()}{_tag(header)}{suffix}"
        places, delay = [folder / name for folder in self.folders], _SECONDS_WORTH_KEEPING
        if self.checkpoint and self.checkpoint.suffix == suffix:
            places, delay = [self.checkpoint, *places], 0.0
        journal = _LateJournal(places, header, delay, self._used)
        try:
            yield journal.resume(), journal.append
        except BaseException:
            journal.write_if_due()
            raise
        finally:
            journal.close()

    def files(self) -> list[Path]:
        """What the same command would resume from, including what workers have written."""
        found = list(self._used)
        for folder in self.folders:
            with suppress(OSError):
                found += sorted(folder.glob(f"{self._prefix()}*"))
        return list(dict.fromkeys(found))

    def discard(self) -> None:
        while self._used:
            with suppress(OSError):
                self._used.pop().unlink()

    def _prefix(self) -> str:
        return f"pclimits-{_tag(self.command)}-"


def _tag(value: object) -> str:
    return digest(value)[:10]


class _LateJournal:
    """Holds its records in memory until `delay` has passed."""

    def __init__(self, places: Sequence[Path], header: Record, delay: float, used: list[Path]):
        self._places, self._header, self._used = list(places), header, used
        self._due = time.monotonic() + delay
        self._waiting: list[Record] = []
        self._write: _Append | None = None
        self._stack = ExitStack()

    def resume(self) -> list[Record]:
        records = []
        for place in filter(os.path.isfile, list(self._places)):
            records += self._open(place)
        return records

    def append(self, record: Record) -> None:
        if self._write or self._places:
            self._waiting.append(record)
            self.write_if_due()

    def write_if_due(self) -> None:
        while self._waiting and time.monotonic() >= self._due and (self._write or self._places):
            if self._write is None:
                self._open(self._places[0])
                continue
            try:
                self._write(self._waiting[0])
                del self._waiting[0]
            except InputError:
                self._write = None

    def close(self) -> None:
        with suppress(InputError):
            self._stack.close()

    def _open(self, place: Path) -> list[Record]:
        """Each place is tried once. It may be full, damaged, or in use by another run."""
        self._places.remove(place)
        try:
            place.parent.mkdir(parents=True, exist_ok=True)
            records, self._write = self._stack.enter_context(open_journal(place, self._header))
        except (InputError, OSError):
            return []
        self._used.append(place)
        return records
