"""Toy files: rows of toy results by ensemble and toy number. docs/formats.md has the format."""

import base64
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from pclimits._errors import InputError, Notice
from pclimits._likelihood.protocol import Flags, Floats
from pclimits._options import FileName
from pclimits._run.autosave import Autosave
from pclimits._run.journal import Record, open_journal, read_journal, write_journal
from pclimits._run.shards import Shard, check_complete
from pclimits._version import __version__

FORMAT, VERSION = "pclimits.toys", 1

_OLD_FITS = "0.1.0"
_NOT_IN_EVERY_FILE = ("backend",)
_DIFFERENCES = {"model": "another model, other data or other parameter settings"}


class ToyStore:
    """The toys at hand. With `append`, each new batch also goes to a file."""

    def __init__(
        self, records: Sequence[Record] = (), append: Callable[[Record], None] | None = None
    ) -> None:
        self._append = append
        self.notices: list[Notice] = []
        self._batches: dict[str, list[tuple[int, Floats]]] = {}
        for record in records:
            if "ensemble" in record:
                rows = np.frombuffer(base64.b64decode(record["rows"]), dtype="<f8")
                batch = (record["first"], rows.reshape(record["count"], -1))
                self._batches.setdefault(record["ensemble"], []).append(batch)

    def add(self, key: str, first: int, rows: Floats) -> None:
        self._batches.setdefault(key, []).append((first, rows))
        if self._append:
            encoded = base64.b64encode(rows.astype("<f8").tobytes()).decode()
            self._append({"ensemble": key, "first": first, "count": len(rows), "rows": encoded})

    def mark_shard(self, shard: Shard, toys: int, *, finished: bool) -> None:
        if self._append:
            self._append({"shard": list(shard), "toys": toys, "finished": finished})

    def missing(self, key: str, wanted: range) -> list[range]:
        absent: Flags = np.zeros(wanted.stop + 2, dtype=bool)
        absent[wanted.start + 1 : wanted.stop + 1] = True
        for first, rows in self._batches.get(key, ()):
            absent[first + 1 : first + 1 + len(rows)] = False
        edges = np.flatnonzero(np.diff(absent)).tolist()
        return [range(*pair) for pair in zip(edges[::2], edges[1::2], strict=True)]

    def rows(self, key: str, toys: int) -> Floats:
        batches = self._batches[key]
        table = np.empty((toys, batches[0][1].shape[1]))
        for first, rows in batches:
            table[first : first + len(rows)] = rows[: max(toys - first, 0)]
        return table


def _require_same(found: Record, wanted: Record, name: Any, other: str, remedy: str) -> None:
    differences = [
        _DIFFERENCES.get(key, f"{key} {found.get(key)} ({other} has {value})")
        for key, value in wanted.items()
        if found.get(key) != value and (key in found or key not in _NOT_IN_EVERY_FILE)
    ]
    if differences:
        raise InputError(
            f"{name}: these toys were made with {' and '.join(differences)}, so they cannot be "
            f"mixed with those of {other}. {remedy}"
        )


def _header(identity: Record) -> Record:
    return {"format": FORMAT, "version": VERSION, "pclimits": __version__, "identity": identity}


@contextmanager
def open_toy_file(place: FileName | Autosave, identity: Record) -> Iterator[ToyStore]:
    """Open a file of toys, and refuse one of another run.

    `identity` is all that the toys depend on, beyond their ensemble's key.
    """

    headers = []

    def accept(header: Record) -> None:
        headers.append(header)
        remedy = "Use the same settings, or another toy file."
        _require_same(header.get("identity", {}), identity, place, "this run", remedy)

    if isinstance(place, Autosave):
        journal = place.journal(_header(identity), ".toys")
    else:
        journal = open_journal(Path(place), _header(identity), accept)
    with journal as (records, append):
        store = ToyStore(records, append)
        if records and any(map(_has_old_fits, headers)):
            message = (
                f"{Path(str(place)).name} was begun by pclimits {_OLD_FITS}, whose fits could miss "
                "the global minimum, and its toys are used with those fits. If the model has "
                "large or one-sided systematics, start a new toy file."
            )
            store.notices.append(Notice("old-toys", message))
        yield store


def _has_old_fits(header: Record) -> bool:
    return header.get("pclimits") == _OLD_FITS


def is_toy_file(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return f'"format": "{FORMAT}"'.encode() in file.read(64)
    return False


def merge_toy_files(paths: Sequence[Path], output: Path, *, allow_missing: bool) -> int:
    """Join the files of a sharded run. Returns how many toys an ensemble it asked for."""
    files = [read_journal(path, FORMAT, VERSION) for path in paths]
    identity = files[0][0]["identity"]
    shards, sizes = [], {}
    for path, (header, records) in zip(paths, files, strict=True):
        _require_same(header["identity"], identity, path, str(paths[0]), "Leave it out.")
        marks = [record for record in records if "shard" in record]
        if not marks:
            raise InputError(
                f"{path}: this file was not made with --shard. Leave it out; to add toys to it, "
                "run again with a larger --toys."
            )
        last = {Shard(*mark["shard"]): mark for mark in marks}
        for shard, mark in last.items():
            if not (mark["finished"] or allow_missing):
                raise InputError(
                    f"{path}: shard {shard} did not finish. Run it again, which resumes it, or "
                    "merge with --allow-missing."
                )
            shards.append((str(path), shard))
            sizes[mark["toys"]] = path
    check_complete(shards, allow_missing=allow_missing)
    if len(sizes) > 1:
        listed = ", ".join(f"{path} with {toys}" for toys, path in sizes.items())
        raise InputError(f"The shards were run with different --toys: {listed}. Run them alike.")
    batches = [record for _, records in files for record in records if "ensemble" in record]
    headers = [header for header, _ in files]
    if output.is_file() and output.stat().st_size:
        # Toys that a later run added to an earlier merge are kept.
        header, earlier = read_journal(output, FORMAT, VERSION)
        _require_same(header["identity"], identity, output, "the shards", "Name another output.")
        headers.append(header)
        seen = {(b["ensemble"], b["first"], b["count"]) for b in batches}
        batches += [
            b
            for b in earlier
            if "ensemble" in b and (b["ensemble"], b["first"], b["count"]) not in seen
        ]
    # A merged file is as old as the fits in it.
    write_journal(output, next(filter(_has_old_fits, headers), _header(identity)), batches)
    return int(next(iter(sizes)))
