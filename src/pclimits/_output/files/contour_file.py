"""Exclusion contours, and their own files."""

import csv
import io
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pclimits._errors import InputError, Notice
from pclimits._output.files.rows import csv_cell
from pclimits._support.files import write_text
from pclimits._support.text import decode

SUFFIXES = (".csv", ".json")

_FORMAT, _VERSION = "pclimits.contours", 1


@dataclass(frozen=True, eq=False)
class Contours:
    """The lines in a plane along which each limit on mu equals 1.

    Attributes:
        x: The label of the first coordinate.
        y: The label of the second.
        lines: For each limit, such as "pcl" or "expected_cls_plus1", its lines: arrays with a row
            (x, y) for each vertex. Along a line, the excluded side is on the right. A line ends
            where the grid does, or beside a failed point; one that closes repeats its first vertex.
        cl: The confidence level.
        region: None for the region with the best expected limit at each point.
        where: The conditions of the slice.
        warnings: Each has a `code` and a `message`.
        units: Those of `x` and `y`, if the grid has any.
        smooth: Whether the lines are smoothed.
    """

    x: str
    y: str
    lines: Mapping[str, tuple[NDArray[np.float64], ...]]
    cl: float
    region: str | None
    where: tuple[str, ...]
    warnings: tuple[Notice, ...]
    units: tuple[str, str] | None = None
    smooth: bool = False

    @staticmethod
    def read(path: str | os.PathLike[str]) -> "Contours":
        """Read a `.json` file that `save` wrote, in this or an earlier version."""
        try:
            document = json.loads(decode(Path(path).read_bytes(), str(path)))
            if document["format"] != _FORMAT:
                raise ValueError
            if document["version"] > _VERSION:
                raise InputError(f"{path}: a later pclimits wrote these contours. Upgrade.")
            return Contours(
                x=document["x"],
                y=document["y"],
                lines={
                    curve: tuple(np.array(line, dtype=float).reshape(-1, 2) for line in lines)
                    for curve, lines in document["lines"].items()
                },
                cl=document["cl"],
                region=document["region"],
                where=tuple(document["where"]),
                warnings=tuple(Notice(n["code"], n["message"]) for n in document["warnings"]),
                units=tuple(document["units"]) if document.get("units") else None,
                smooth=document.get("smooth", False),
            )
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Give a .json file of contours.") from None
        except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
            raise InputError(
                f"{path}: this is not a whole file of contours. Write one with "
                "`pclimits plot GRID -o contours.json`."
            ) from None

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
            "format": _FORMAT,
            "version": _VERSION,
            **vars(self),
            "lines": {
                name: [line.tolist() for line in lines] for name, lines in self.lines.items()
            },
            "warnings": [vars(notice) for notice in self.warnings],
        }
        return json.dumps(document, allow_nan=False) + "\n"
