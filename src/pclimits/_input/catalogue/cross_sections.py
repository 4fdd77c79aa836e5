"""The table that turns limits on mu into limits on a cross section."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pclimits._errors import InputError
from pclimits._input.catalogue.background import Signal
from pclimits._support.files import open_input
from pclimits._support.text import decode

_VALUE = "cross_section"
_BOTH_WAYS = f"{_VALUE}_uncertainty"
_EACH_WAY = (f"{_BOTH_WAYS}_down", f"{_BOTH_WAYS}_up")


class CrossSection(NamedTuple):
    """At mu = 1. The uncertainty is down and up, both positive, in the unit of the value."""

    value: float
    uncertainty: tuple[float, float] | None = None


def read_cross_sections(
    table: Any, signals: Sequence[Signal], labels: tuple[str, ...], reference: Any = None
) -> dict[str, CrossSection]:
    """Read each signal's cross section from a mapping or a CSV file. Nothing is interpolated.

    A `reference` serves all signals.
    """
    if reference is not None:
        if table is not None:
            raise InputError("Give --cross-sections or --reference-cross-section, not both.")
        value = CrossSection(_positive(reference, "--reference-cross-section"))
        return {signal.name: value for signal in signals}
    if table is None:
        return {}
    if isinstance(table, Mapping):
        name, columns = "cross_sections", ["name"]
        rows = {(str(key),): _entry(value, f"{name}[{key!r}]") for key, value in table.items()}
    else:
        name, (columns, rows) = str(table), _read_csv(Path(table), labels)

    found = {}
    for signal in signals:
        fields = dict(zip(labels, map(_coordinate, signal.values), strict=False), name=signal.name)
        if (key := tuple(fields.get(column) for column in columns)) in rows:
            found[signal.name] = rows[key]
    if not found:
        raise InputError(
            f"{name}: no row matches a signal, such as {signals[0].name!r} at {signals[0].values}. "
            f"Check the values of {', '.join(columns)}."
        )
    return found


def _read_csv(path: Path, labels: tuple[str, ...]) -> tuple[list[str], dict[Any, CrossSection]]:
    try:
        with open_input(path) as stream:
            text = decode(stream.read(), str(path))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give a CSV file of cross sections.") from None
    lines = [
        (number, line)
        for number, line in enumerate(text.splitlines(), start=1)
        if line.strip(' \t,;|"') and not line.lstrip().startswith("#")
    ]
    # Titles may stand above the header.
    while lines and _VALUE not in map(_heading, re.split(r"[,;\t|]", lines[0][1])):
        del lines[0]
    delimiter = max(",;\t|", key=lines[0][1].count) if lines else ","
    table = [
        (
            number,
            [
                cell.strip()
                for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            ],
        )
        for number, line in lines
    ]
    known = {_heading(name): name for name in ("name", _VALUE, _BOTH_WAYS, *_EACH_WAY, *labels)}
    header = [known.get(_heading(cell), "") for cell in table[0][1]] if table else []
    columns = ["name"] if "name" in header else [label for label in labels if label in header]
    if not columns or any(header.count(name) != 1 for name in (_VALUE, *columns)):
        raise InputError(
            f"{path}: the header must have one column {_VALUE!r}, and either 'name' or some of "
            f"the grid's labels ({', '.join(labels)}). Separate the columns with commas."
        )
    errors = sorted(name for name in header if name in (_BOTH_WAYS, *_EACH_WAY))
    if errors not in ([], [_BOTH_WAYS], list(_EACH_WAY)):
        raise InputError(
            f"{path}: the header has {', '.join(errors)}. Give either one column {_BOTH_WAYS}, or "
            f"both of {' and '.join(_EACH_WAY)}."
        )
    rows: dict[Any, CrossSection] = {}
    for number, cells in table[1:]:
        place = f"{path}, line {number}"
        if any(cells[len(header) :]) or len(cells) <= max(map(header.index, (_VALUE, *columns))):
            raise InputError(
                f"{place}: there are {len(cells)} values under {len(header)} headings. "
                "Give one for each, with a point as the decimal mark."
            )
        row = dict(zip(header, cells, strict=False))
        key = tuple(row[name] if name == "name" else _coordinate(row[name]) for name in columns)
        given = [row.get(name, "") for name in errors]
        value = _entry((row[_VALUE], *(given if any(given) else ())), place)
        if rows.setdefault(key, value) != value:
            raise InputError(f"{place}: an earlier row gives this signal another value. Keep one.")
    return columns, rows


def _heading(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().strip('"').strip().lower())


def _coordinate(value: Any) -> Any:
    try:
        return float(value)
    except ValueError:
        return value


def _entry(given: Any, place: str) -> CrossSection:
    """A value, or a value with one uncertainty, or with one down and one up."""
    first, *rest = given if isinstance(given, tuple | list) and 0 < len(given) <= 3 else (given,)
    value = _positive(first, place)
    if not rest:
        return CrossSection(value)
    # Tables often give the step down with its sign.
    down, up = abs(_uncertainty(rest[0], value, place)), _uncertainty(rest[-1], value, place)
    if up < 0 or down >= value:
        raise InputError(
            f"{place}: the cross section {value:g} would vary from {value - down:g} to "
            f"{value + up:g}. Give a positive uncertainty in the same unit, or a percentage such "
            "as 8%."
        )
    return CrossSection(value, (down, up))


def _uncertainty(given: Any, value: float, place: str) -> float:
    relative = isinstance(given, str) and given.endswith("%")
    try:
        number = float(given[:-1]) * value / 100 if relative else float(given)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(
            f"{place}: the uncertainty is {given!r}. Give a number in the unit of the cross "
            "section, or a percentage such as 8%."
        )
    return number


def _positive(value: Any, place: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(
            f"{place}: the cross section is {value!r}. Give a positive number, with a point as "
            "the decimal mark and no unit."
        )
    return number
