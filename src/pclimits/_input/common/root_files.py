"""Opening ROOT files, and finding histograms and trees in them."""

from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np
import uproot

from pclimits._errors import InputError, PclimitsError
from pclimits._input.common.binned import Axis, Binned, require_modest
from pclimits._input.common.notes import Notes
from pclimits._input.size_limits import ALL_HISTOGRAM_BINS, NESTING, OBJECT_BYTES, ROOT_OBJECTS
from pclimits._input.sources.jsonfile import opening, refuse_failed_download
from pclimits._support.files import open_input
from pclimits._support.wording import choices_hint

HISTOGRAM_CLASSES = frozenset(f"TH{axes}{cell}" for axes in "123" for cell in "CSILFD")
TREE_CLASSES = frozenset({"TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple"})
_OPEN_AT_ONCE = 64


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Report damage. uproot and its decompressors signal it with exceptions of every kind."""
    try:
        yield
    except (PclimitsError, MemoryError):
        raise
    except Exception as error:
        cause = (str(error).strip() or type(error).__name__).splitlines()[0][:200]
        raise InputError(
            f"{what} cannot be read ({cause}). The file may be damaged: copy or write it again."
        ) from error


class RootFile:
    """One open file. `classes` maps the path of each object, without a cycle, to its class.

    Of the cycles of a name, ROOT reads the first that the file lists, and uproot the `highest`.
    `doubts` names the histograms that were read, and for which that makes a difference.
    """

    def __init__(self, path: Path, *, highest: bool = False) -> None:
        self.path, self._highest = path, highest
        self.doubts: list[str] = []
        self._rivals: dict[str, Any] = {}
        try:
            # Given a name, uproot would take a colon for an object path or a protocol.
            self._stream = open_input(path)
        except OSError as error:
            raise InputError(
                f"{path}: cannot be read ({error.strerror}). Check the name and the permissions."
            ) from None
        self.classes: dict[str, str] = {}
        self._keys: dict[str, Any] = {}
        try:
            self._require_whole()
            with reading(f"{path}: the list of contents"):
                self._index(uproot.open(self._stream, object_cache=None, array_cache=None), "")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._stream.close()

    def histogram(self, name: str) -> Binned:
        key = self._key(name, HISTOGRAM_CLASSES, "histogram")
        origin = f"{name!r} in {self.path}"
        with reading(origin):
            found = from_uproot(key.get(), origin)
            rival = self._rivals.get(normal_name(name))
            if rival is not None and rival.fClassName in HISTOGRAM_CLASSES:
                OBJECT_BYTES.check(rival.data_uncompressed_bytes, origin)
                if not np.array_equal(rival.get().values(flow=True), found.values):
                    self.doubts.append(f"{origin}: cycle {key.fCycle} and not {rival.fCycle}")
        return found

    def graph(self, name: str) -> Any:
        """The y values of a TGraph."""
        key = self._key(name, frozenset({"TGraph", "TGraphErrors", "TGraphAsymmErrors"}), "graph")
        with reading(f"{name!r} in {self.path}"):
            return np.array(key.get().member("fY"), dtype=float)

    def tree(self, name: str) -> Any:
        key = self._key(name, TREE_CLASSES, "tree")
        with reading(f"{name!r} in {self.path}"):
            return key.get()

    def _require_whole(self) -> None:
        header = self._stream.read(20)
        size = self.path.stat().st_size
        if not header.startswith(b"root"):
            refuse_failed_download(opening(header + self._stream.read(4096)), str(self.path))
            problem = (
                "this is not a ROOT file. Check the name."
                if header
                else "the file is empty. Copy it again, or wait for the job that writes it."
            )
            raise InputError(f"{self.path}: {problem}")
        # Files past 2 GB add a million to the version, and store their length in eight bytes.
        large = int.from_bytes(header[4:8], signed=True) >= 1_000_000
        length = int.from_bytes(header[12 : 20 if large else 16])
        if len(header) < 20 or size < length:
            whole = f" of its {length:,}" if len(header) == 20 else ""
            raise InputError(
                f"{self.path}: this ROOT file is truncated: it has only {size:,}{whole} bytes. "
                "Copy it again, or wait for the job that writes it."
            )
        self._stream.seek(0)

    def _index(self, directory: Any, prefix: str) -> None:
        ROOT_OBJECTS.check(len(self.classes), str(self.path))
        if prefix.count("/") > NESTING:
            raise InputError(
                f"{self.path}: more than {NESTING} levels of directories. Copy what the model "
                "needs to a flatter file."
            )
        for name in directory.iterkeys(recursive=False):
            if "/" in name:  # uproot would look for a directory of that name
                continue
            key = directory.key(name)
            uncycled = name.rpartition(";")[0]
            self._keys[prefix + name] = key
            if prefix + uncycled in self._keys:
                continue
            latest = directory.key(uncycled)
            chosen, rival = (latest, key) if self._highest else (key, latest)
            self._keys[prefix + uncycled] = chosen
            if rival.fCycle != chosen.fCycle:
                self._rivals[prefix + uncycled] = rival
            if chosen.fClassName in ("TDirectory", "TDirectoryFile"):
                self._index(chosen.get(), f"{prefix}{uncycled}/")
            else:
                self.classes[prefix + uncycled] = chosen.fClassName

    def _key(self, name: str, classes: frozenset[str], kind: str) -> Any:
        key = self._keys.get(normal_name(name))
        if key is None:
            if not self._keys:
                raise InputError(
                    f"{self.path}: this ROOT file lists no objects, so it has no {kind} {name!r}. "
                    "Was it closed by the job that wrote it?"
                )
            others = [other for other, found in self.classes.items() if found in classes]
            raise InputError(f"{self.path} has no {kind} {name!r}. {choices_hint(name, others)}")
        if key.fClassName not in classes:
            wanted = "TH1, TH2 or TH3" if kind == "histogram" else "TTree or RNTuple"
            events = " Events need a config with `tree` and `variable`."
            raise InputError(
                f"{name!r} in {self.path} is a {key.fClassName}. Name a {wanted}."
                + (events if key.fClassName in TREE_CLASSES else "")
            )
        OBJECT_BYTES.check(key.data_uncompressed_bytes, f"{name!r} in {self.path}")
        return key


class RootFiles:
    """The files of one conversion. Nothing outlives it, so a rewritten file is read afresh."""

    def __init__(self, *, highest_cycles: bool = False) -> None:
        self._highest = highest_cycles
        self._doubts: list[str] = []
        self._open: OrderedDict[Path, RootFile] = OrderedDict()
        self._histograms: dict[tuple[Path, str], Binned] = {}
        self._cells = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file in self._open.values():
            file.close()

    def open(self, path: Path) -> RootFile:
        if path not in self._open:
            if len(self._open) >= _OPEN_AT_ONCE:
                self._open.popitem(last=False)[1].close()
            self._open[path] = RootFile(path, highest=self._highest)
        self._open.move_to_end(path)
        return self._open[path]

    def histogram(self, path: Path, name: str) -> Binned:
        if (path, name) not in self._histograms:
            file = self.open(path)
            found = self._histograms[path, name] = file.histogram(name)
            self._doubts += file.doubts
            file.doubts.clear()
            self._cells += found.values.size
            ALL_HISTOGRAM_BINS.check(self._cells, found.origin)
        return self._histograms[path, name]

    def note_cycles(self, notes: Notes) -> None:
        for doubt in self._doubts:
            note_cycle(doubt, notes)


def note_cycle(place: str, notes: Notes) -> None:
    notes.noted(
        "A histogram is in its file more than once, with different contents. ROOT reads the "
        "first that is listed, and uproot the last that was written. Choose one, as in 'name;2'.",
        place,
    )


def from_uproot(found: Any, origin: str) -> Binned:
    """Copy a TH1, TH2 or TH3 that uproot has read."""
    require_modest(tuple(len(axis) for axis in found.axes), origin)
    buffer = found.member("fBuffer", none_if_missing=True)
    if buffer is not None and len(buffer) and buffer[0] > 0:
        raise InputError(
            f"{origin} was written with its entries still in a buffer, and not in its "
            "bins. Call BufferEmpty(1) before writing it."
        )
    values = np.array(found.values(flow=True), dtype=float)
    # uproot's own `variances` turns a NaN into 0. In the file, x runs fastest.
    squares = np.array(found.member("fSumw2"), dtype=float)
    stored = squares.size == values.size
    variances = np.array(
        squares.reshape(values.shape, order="F") if stored else abs(values), dtype=float
    )
    axes = tuple(_axis(axis) for axis in found.axes)
    return Binned(origin, axes, values, variances, assumed=not stored)


def normal_name(name: str) -> str:
    """An object's path without leading, trailing or doubled slashes."""
    return "/".join(part for part in name.split("/") if part not in ("", "."))


def _axis(axis: Any) -> Axis:
    edges = np.array(axis.edges(), dtype=float)
    # uproot's own `labels` lists them as they were set, not by bin, and none if a bin has none.
    stored = axis.member("fLabels", none_if_missing=True) or ()
    by_bin = {
        label.member("@fUniqueID") or position: str(label)
        for position, label in enumerate(stored, start=1)
    }
    labels = tuple(by_bin.get(number, "") for number in range(1, len(edges)))
    name = str(axis.member("fName"))
    name = str(axis.member("fTitle")) if name in ("xaxis", "yaxis", "zaxis") else name
    return Axis(edges, labels if any(labels) else None, name)
