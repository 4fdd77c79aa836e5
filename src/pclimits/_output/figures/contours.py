"""Exclusion contours as numbers, and as files."""

import csv
import io
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pclimits._errors import InputError, Notice
from pclimits._output.figures.plane import Plane
from pclimits._output.figures.style import Floats
from pclimits._output.files.csv_file import csv_cell
from pclimits._support.atomic import write_text

SUFFIXES = (".csv", ".json")


@dataclass(frozen=True, eq=False)
class Contours:
    """The lines in a plane along which each limit on mu equals 1.

    Attributes:
        x: The label of the first coordinate.
        y: The label of the second.
        lines: For each limit, named as in a grid's CSV table, its lines: arrays with a row
            (x, y) for each vertex. Along a line, the excluded side is on the right. A line ends
            where the grid does, or beside a failed point; one that closes repeats its first vertex.
        cl: The confidence level.
        region: None for the region with the best expected limit at each point.
        where: The conditions of the slice.
        warnings: Each has a `code` and a `message`.
    """

    x: str
    y: str
    lines: Mapping[str, tuple[Floats, ...]]
    cl: float
    region: str | None
    where: tuple[str, ...]
    warnings: tuple[Notice, ...]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a `.csv` file with a row for each vertex, or a `.json` file, atomically."""
        suffix = Path(path).suffix.lower()
        if suffix not in SUFFIXES:
            raise InputError(f"{path}: contours cannot be written so. Use .csv or .json.")
        write_text(path, self._csv() if suffix == ".csv" else self._json())

    def _csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text)
        names = [f"{n}_value" if n in ("curve", "line") else n for n in (self.x, self.y)]
        writer.writerow(map(csv_cell, ["curve", "line", *names]))
        for curve, lines in self.lines.items():
            for index, line in enumerate(lines):
                writer.writerows([curve, index, *vertex] for vertex in line.tolist())
        return text.getvalue()

    def _json(self) -> str:
        document = {
            "format": "pclimits.contours",
            "version": 1,
            **vars(self),
            "lines": {
                name: [line.tolist() for line in lines] for name, lines in self.lines.items()
            },
            "warnings": [vars(notice) for notice in self.warnings],
        }
        return json.dumps(document, allow_nan=False) + "\n"


def trace(plane: Plane) -> Contours:
    selection = plane.selection
    return Contours(
        *plane.labels,
        lines={curve: tuple(plane.lines(curve)) for curve in plane.limits},
        cl=selection.grid.settings.cl,
        region=selection.region,
        where=selection.where,
        warnings=selection.notices,
    )
