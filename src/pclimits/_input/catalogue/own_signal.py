"""`--yields`: reading a signal of the user's own, and putting it on a background."""

import csv
import numbers
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pclimits._errors import InputError
from pclimits._input.catalogue.measurement import config_of, modifiers_in
from pclimits._input.checks.channels import LARGEST
from pclimits._input.checks.places import Spec, place
from pclimits._input.size_limits import CONFIG_BYTES
from pclimits._input.sources import jsonfile
from pclimits._input.sources.textfile import NUMBER, missing_file, read_bytes
from pclimits._support.conventions import search_channels
from pclimits._support.patterns import as_flags
from pclimits._support.text import decode
from pclimits._support.wording import choices_hint, count, error_prefix


class _Yield(NamedTuple):
    value: float
    error: float = 0.0

    def __str__(self) -> str:
        return f"{self.value:.15g}" + (f"+-{self.error:.15g}" if self.error else "")


_Table = dict[str, tuple[_Yield, ...]]
_Row = tuple[str, list[str]]  # its place, and its cells
_CHANNEL_HEADINGS = {"channel", "region"}
_YIELD_HEADINGS = {"yield", "yields", "signal"}
_ERROR_HEADINGS = {"error", "uncertainty"}
_PLUS_MINUS = re.compile(r"\+/?-|±")
_OVERALL = "signal_uncertainty"


@dataclass(frozen=True)
class OwnSignal:
    """The signal that `--yields` gives.

    `flags` are as on the command line, with the names of files but not their folders.
    """

    name: str
    yields: _Table
    flags: tuple[str, ...]
    uncertainties: dict[str, float]  # relative ones on all bins, by parameter


def read_yields(given: Any, uncertainty: Any = None) -> OwnSignal | None:
    """Read `--yields` from a mapping, a text CHANNEL=Y,Y, a file name, or a list of these."""
    is_one = isinstance(given, str | Mapping) or not isinstance(given, Iterable)
    items = [] if given is None else [given] if is_one else list(given)
    yields: _Table = {}
    texts, stems = [], []
    for item in items:
        if isinstance(item, os.PathLike) or (
            isinstance(item, str) and ("=" not in item or os.path.isfile(item))  # noqa: PTH113
        ):
            path = Path(os.path.expanduser(item))  # noqa: PTH111 (Path's raises for an unknown user)
            table = _read_file(path)
            texts.append(path.name)
            stems.append(path.stem)
        else:
            with error_prefix("--yields"):
                table = _from_text(item) if isinstance(item, str) else _from_mapping(item)
            texts += [f"{name}={','.join(map(str, row))}" for name, row in table.items()]
        for name in sorted(table.keys() & yields.keys()):
            raise InputError(f"--yields: {place(name)} is given twice. Give all its bins at once.")
        yields |= table
    relative = _uncertainties(uncertainty)
    if not items:
        if relative:
            raise InputError("--signal-uncertainty is that of the signal of --yields. Give both.")
        return None
    flags = as_flags("--yields", texts)
    flags += as_flags("--signal-uncertainty", (f"{n}={size:.15g}" for n, size in relative.items()))
    return OwnSignal(" + ".join(stems) or "yields", yields, tuple(flags), relative)


def _uncertainties(given: Any) -> dict[str, float]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        items = [] if given is None else given if isinstance(given, list | tuple) else [given]
        pairs = [
            item.rpartition("=")[::2] if isinstance(item, str) else ("", item) for item in items
        ]
    found: dict[str, float] = {}
    for name, size in pairs:
        if (key := str(name) or _OVERALL) in found:
            raise InputError("--signal-uncertainty: give each a name of its own, as in theory=10%.")
        found[key] = _error(size, 1.0, "--signal-uncertainty")
        if found[key] > 1:
            raise InputError(f"--signal-uncertainty: {size} is over 100%. Write 0.2, or 20%.")
    return found


def add_signal(spec: Spec, signal: OwnSignal) -> None:
    config, channels = config_of(spec), spec["channels"]
    poi = config["poi"] = config["poi"] or "mu"
    for kind in {m["type"] for m in modifiers_in(channels) if m["name"] == poi}:
        remedy = f" --fix {poi}=0, which also removes the old one" if kind == "normfactor" else ""
        raise InputError(
            f"--yields is for a background-only model, but the parameter of interest {poi!r} is "
            f"already on a sample. Give the new signal its own with --poi NAME{remedy}."
        )
    known = search_channels(channels)
    for name in signal.yields:
        if name not in known:
            raise InputError(f"--yields: there is no {place(name)}. {choices_hint(name, known)}")
    name, taken = "signal", {s["name"] for channel in channels for s in channel["samples"]}
    while name in taken:
        name = f"new {name}"
    for channel in channels:
        if (row := signal.yields.get(channel["name"])) is None:
            continue
        if len(row) != (bins := len(channel["samples"][0]["data"])):
            raise InputError(
                f"--yields: {place(channel['name'])} has {count(bins, 'bin')}, but is given "
                f"{count(len(row), 'yield')}. Give one for each bin, with 0 where there is none."
            )
        strength = {"name": poi, "type": "normfactor", "data": None}
        values, errors = map(list, zip(*row, strict=True))
        modifiers: list[Spec] = [strength]
        for key, size in signal.uncertainties.items():
            factors = {"hi": 1 + size, "lo": 1 / (1 + size)}
            modifiers.append({"name": key, "type": "normsys", "data": factors})
        if any(errors):
            key = f"{name} error in {channel['name']}"
            modifiers.append({"name": key, "type": "staterror", "data": errors})
        channel["samples"].append({"name": name, "data": values, "modifiers": modifiers})


def _yield(given: Any, where: str) -> _Yield:
    text, *error = _PLUS_MINUS.split(given, maxsplit=1) if isinstance(given, str) else [given]
    value = _number(text, where)
    found = _Yield(value, _error(error[0], value, where) if error else 0.0)
    if found.error and value <= 0:
        raise InputError(f"{where}: only a yield above 0 can have an error. Leave it out.")
    return found


def _error(given: Any, value: float, where: str) -> float:
    """An absolute error, or a percentage of `value`."""
    is_relative = isinstance(given, str) and given.strip().endswith("%")
    error = _number(given.strip()[:-1] if is_relative else given, where)
    if error < 0:
        raise InputError(f"{where}: the error {given!r} is negative. Give its size.")
    return error * abs(value) / 100 if is_relative else error


def _number(value: Any, where: str) -> float:
    is_text = isinstance(value, str) and NUMBER.fullmatch(value.strip())
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_text or is_real) or not abs(float(value) if is_text else value) < LARGEST:
        raise InputError(f"{where}: {value!r} is not a finite number. Give a number of events.")
    return float(value)


def _from_text(text: str) -> _Table:
    name, _, row = text.rpartition("=")
    return _from_mapping({name.strip(): row.split(",")})


def _from_mapping(table: Any) -> _Table:
    if not isinstance(table, Mapping) or not table or not all(isinstance(k, str) for k in table):
        raise InputError('give the yields by channel, as in {"SR": [3.2, 1.5]}.')
    found = {}
    for name, given in table.items():
        row = given.tolist() if hasattr(given, "tolist") else given
        values = row if isinstance(row, list | tuple) else [row]
        found[name] = tuple(_yield(y, place(name, index=i)) for i, y in enumerate(values))
    return found


def _read_file(path: Path) -> _Table:
    if not os.path.exists(path):  # noqa: PTH110 (Path's raises for an impossible name)
        raise InputError(
            f"--yields takes CHANNEL=Y,Y,... or a file. {missing_file(str(path), path)}"
        )
    raw = read_bytes(path, CONFIG_BYTES)
    if jsonfile.opening(raw).startswith(("{", "[")):
        table = jsonfile.parse(raw, str(path))
        with error_prefix(str(path)):
            return _from_mapping(table)
    rows = list(_rows(decode(raw, str(path)), str(path)))
    heading = [cell.casefold() for cell in rows[0][1]] if rows else []
    has_heading = _CHANNEL_HEADINGS.intersection(heading) and not NUMBER.match(heading[-1])
    if len(rows) <= bool(has_heading):
        raise InputError(f"{path}: there are no yields in it. Write lines such as SR,3.2,1.5.")
    if has_heading and _YIELD_HEADINGS.intersection(heading):
        return _bin_by_bin(heading, rows)
    return _channel_by_channel(rows[bool(has_heading) :])


def _rows(text: str, name: str) -> Iterator[_Row]:
    for number, line in enumerate(text.splitlines(), start=1):
        if not line.strip(' \t,;"') or line.lstrip().startswith("#"):
            continue
        where = f"{name}, line {number}"
        # A comma comes last, so that a decimal one is refused and does not make two bins.
        delimiter = next((mark for mark in ";\t," if mark in line.strip()), " ")
        try:
            [cells] = csv.reader([line.strip()], delimiter=delimiter, skipinitialspace=True)
        except csv.Error as error:
            raise InputError(f"{where}: not a line of a table ({error}). Correct it.") from None
        cells = [cell.strip().removesuffix(",") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield where, cells


def _channel_by_channel(rows: list[_Row]) -> _Table:
    table: _Table = {}
    for where, (name, *cells) in rows:
        if name in table or not cells:
            raise InputError(
                f"{where}: give each channel one line, with its name and then its yields. For one "
                "line a bin, begin the file with the line channel,bin,yield."
            )
        table[name] = tuple(_yield(y, f"{where}, column {i}") for i, y in enumerate(cells, 2))
    return table


def _bin_by_bin(heading: list[str], rows: list[_Row]) -> _Table:
    keys = [
        "channel" if key in _CHANNEL_HEADINGS else "yield" if key in _YIELD_HEADINGS else key
        for key in heading
    ]
    keys = ["error" if key in _ERROR_HEADINGS else key for key in keys]
    if len(set(keys)) < len(keys) or set(keys) - {"bin", "error"} != {"channel", "yield"}:
        raise InputError(
            f"{rows[0][0]}: the columns must be channel, yield and perhaps bin and error. Remove "
            "the others."
        )
    table: dict[str, list[_Yield]] = {}
    for where, cells in rows[1:]:
        if len(cells) != len(keys):
            raise InputError(f"{where}: give one value for each of {', '.join(heading)}.")
        row = dict(zip(keys, cells, strict=True))
        own = table.setdefault(row["channel"], [])
        if row.get("bin", str(len(own))) != str(len(own)):
            raise InputError(
                f"{where}: bin {len(own)} of {place(row['channel'])} is due, and not "
                f"{row['bin']!r}. List every bin in order, counting from 0."
            )
        own.append(_yield("+-".join(row[key] for key in ("yield", "error") if key in row), where))
    return {name: tuple(own) for name, own in table.items()}
