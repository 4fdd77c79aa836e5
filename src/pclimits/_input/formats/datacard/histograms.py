"""The histograms that `shapes` lines name, in ROOT or CSV files."""

import csv
import io
import os
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pclimits._errors import InputError
from pclimits._input.common.binned import Floats
from pclimits._input.common.root_files import RootFiles, normal_name
from pclimits._input.formats.datacard.card import Shapes
from pclimits._input.formats.datacard.words import CARD_BYTES, Word
from pclimits._input.sources.textfile import missing_file, read_bytes
from pclimits._support.text import decode
from pclimits._support.wording import choices_hint


class Histogram(NamedTuple):
    """Widths and flow bins play no part in Combine. `origin` is for messages."""

    contents: Floats
    errors: Callable[[], Floats]  # most are never needed, and some files have NaN there
    origin: str


def mass_text(mass: float) -> str:
    """As Combine writes it for $MASS: 125 and 125.5."""
    return str(int(mass)) if mass.is_integer() else str(mass)


class Histograms:
    def __init__(self, files: RootFiles, mass: float | None) -> None:
        self._files, self._mass = files, mass
        self._paths: dict[tuple[Path, str], Path | None] = {}
        self._tables: dict[Path, _CsvShapes] = {}

    def nominal(self, shapes: Shapes) -> Histogram:
        return self._read(self._path(shapes), self._filled(shapes.nominal, shapes), shapes.nominal)

    def varied(self, shapes: Shapes, systematic: str, where: Word) -> Histogram:
        if shapes.varied is None:
            raise where.refusal(
                f"the `shapes` line {shapes.file.line} does not say where the variations are. End "
                "it with a pattern such as $PROCESS_$SYSTEMATIC."
            )
        path = self._path(shapes, systematic)
        return self._read(path, self._filled(shapes.varied, shapes, systematic), where)

    def has(self, shapes: Shapes, systematic: str) -> bool:
        if shapes.varied is None:
            return False
        if "$SYSTEMATIC" in shapes.file.text and not self._found(shapes, systematic):
            return False
        path, name = self._path(shapes, systematic), self._filled(shapes.varied, shapes, systematic)
        if path.suffix == ".csv":
            return self._table(path).has(name)
        return normal_name(name) in self._files.open(path).classes

    def _filled(self, pattern: Word, shapes: Shapes, systematic: str = "") -> str:
        text = pattern.text
        if "$MASS" in text:
            if self._mass is None:
                raise pattern.refusal(f"{pattern} needs a mass. Give it with --mass.")
            text = text.replace("$MASS", mass_text(self._mass))
        text = text.replace("$PROCESS", shapes.process).replace("$CHANNEL", shapes.channel)
        return text.replace("$SYSTEMATIC", systematic)

    def _found(self, shapes: Shapes, systematic: str) -> Path | None:
        """The file of a histogram: beside the card, or failing that in the working folder."""
        name = self._filled(shapes.file, shapes, systematic)
        if (key := (shapes.folder, name)) not in self._paths:
            self._paths[key] = next(
                filter(os.path.isfile, (shapes.folder / name, Path(name))), None
            )
        return self._paths[key]

    def _path(self, shapes: Shapes, systematic: str = "") -> Path:
        if (found := self._found(shapes, systematic)) is None:
            beside = shapes.folder / self._filled(shapes.file, shapes, systematic)
            raise shapes.file.refusal(str(missing_file(str(beside), beside)))
        return found

    def _table(self, path: Path) -> "_CsvShapes":
        if path not in self._tables:
            self._tables[path] = _CsvShapes(path)
        return self._tables[path]

    def _read(self, path: Path, name: str, where: Word) -> Histogram:
        try:
            if path.suffix == ".csv":
                return self._table(path).histogram(name)
            return self._from_root(path, normal_name(name))
        except InputError as error:
            raise where.refusal(str(error)) from None

    def _from_root(self, path: Path, name: str) -> Histogram:
        found = self._files.histogram(path, name)
        if len(found.axes) != 1:
            raise InputError(f"{found.origin} has {len(found.axes)} axes. Unroll it into a TH1.")
        return Histogram(found.contents(), found.errors, found.origin)


class _CsvShapes:
    """The last three columns are the bin, its content and its variance. The others are the key."""

    def __init__(self, path: Path) -> None:
        self._name = str(path)
        text = decode(read_bytes(path, CARD_BYTES), self._name)
        self._rows: defaultdict[str, list[list[Word]]] = defaultdict(list)
        reader = csv.reader(io.StringIO(text, newline=""))
        try:
            rows = [(reader.line_num, row) for row in reader if "".join(row).strip()]
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: not valid CSV ({error}).") from None
        header = [cell.strip() for cell in rows[0][1]] if rows else []
        if header[-2:] != ["sum_w", "sum_ww"] or len(header) < 4:
            raise InputError(
                f"{path}: the header must end with sum_w,sum_ww. Write it as "
                "channel,process,systematic,bin,sum_w,sum_ww."
            )
        for line, row in rows[1:]:
            cells = [Word(cell.strip(), self._name, line, n) for n, cell in enumerate(row, start=1)]
            if len(cells) != len(header):
                raise cells[-1].refusal(f"the header has {len(header)} columns. Fill each of them.")
            self._rows[":".join(cell.text for cell in cells[:-3])].append(cells[-3:])

    def has(self, name: str) -> bool:
        return self._key(name) in self._rows

    def histogram(self, name: str) -> Histogram:
        if not self.has(name):
            raise InputError(f"{self._name} has no {name!r}. {choices_hint(name, self._rows)}")
        rows = self._rows[self._key(name)]
        numbers = np.array([[cell.number("a cell") for cell in row] for row in rows])
        bins, contents, variances = numbers[np.argsort(numbers[:, 0])].T
        if (variances < 0).any() or (np.diff(bins) == 0).any():
            raise rows[0][0].refusal(
                f"{name!r} repeats a bin or has a negative sum_ww. Correct it."
            )
        return Histogram(contents, lambda: np.sqrt(variances), f"{name!r} in {self._name}")

    def _key(self, name: str) -> str:
        name = name.removesuffix(",sum_w:sum_ww")
        return name if name in self._rows else f"{name}:nominal"
