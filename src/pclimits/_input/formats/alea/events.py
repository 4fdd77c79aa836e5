"""The observed events: from a CSV file or from arrays, and then counted in bins."""

import csv
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pclimits._errors import InputError
from pclimits._input.common.binned import Floats
from pclimits._input.formats.alea.config import Term
from pclimits._input.size_limits import EVENT_BYTES
from pclimits._input.sources.textfile import NUMBER, missing_file, read_bytes
from pclimits._support.text import decode
from pclimits._support.wording import choices_hint

_TERM = "term"
_SEPARATORS = ",;\t| "


def read_events(given: Any, terms: Sequence[Term], hidden: Collection[str]) -> dict[str, Floats]:
    """For each term that is not `hidden`, a row for each event and a column for each observable."""
    if isinstance(given, str | os.PathLike):
        return _from_csv(Path(os.path.expanduser(given)), terms, hidden)  # noqa: PTH111
    names = [term.name for term in terms]
    if not isinstance(given, Mapping) or set(given) != set(names):
        raise InputError(
            "events must be a CSV file, or map the name of each term to its events: "
            f"{', '.join(names)}."
        )
    return {t.name: _from_arrays(given[t.name], t) for t in terms if t.name not in hidden}


def _from_arrays(table: Any, term: Term) -> Floats:
    try:
        events = np.array([table[name] for name in term.edges], dtype=float).T
    except (KeyError, IndexError, TypeError, ValueError):
        events = np.full(1, np.nan)
    if events.ndim != 2 or not np.isfinite(events).all():
        raise InputError(
            f"events[{term.name!r}] needs finite numbers, as many for each of "
            f"{', '.join(term.edges)}. Give a dict of arrays, a record array or a data frame."
        )
    return events


def _from_csv(path: Path, terms: Sequence[Term], hidden: Collection[str]) -> dict[str, Floats]:
    lines = _lines(path)
    observables = list(dict.fromkeys(name for term in terms for name in term.edges))
    wanted = [name.casefold() for name in [_TERM] * (len(terms) > 1) + observables]
    # Titles may stand above the header.
    headers = (
        (start, separator, [cell.casefold() for cell in _cells(line.lstrip("# "), separator)])
        for start, line in enumerate(lines[:50], start=1)
        for separator in _SEPARATORS
    )
    found = next((h for h in headers if all(h[2].count(name) == 1 for name in wanted)), None)
    if found is None:
        raise InputError(
            f"{path}: there is no header with the columns {', '.join(wanted)}, each once. Add it "
            "as the first line."
        )
    start, separator, header = found
    by_name = {term.name: term for term in terms}
    rows: dict[str, list[list[float]]] = {name: [] for name in by_name if name not in hidden}
    for number, line in enumerate(lines[start:], start=start + 1):
        cells, place = _cells(line, separator), f"{path}, line {number}"
        if not any(cells) or cells[0].startswith("#") or [c.casefold() for c in cells] == header:
            continue
        if any(cells[len(header) :]) or len(cells) < len(header) - (not header[-1]):
            raise InputError(
                f"{place}: there are {len(cells)} values under {len(header)} headings. Give one "
                "for each."
            )
        row = dict(zip(header, cells, strict=False))
        if (name := row.get(_TERM, terms[0].name)) not in by_name:
            raise InputError(
                f"{place}: the model has no term {name!r}. {choices_hint(name, by_name)}"
            )
        if name not in hidden:
            rows[name].append([_value(row, key, place) for key in by_name[name].edges])
    return {name: np.reshape(own, (-1, len(by_name[name].edges))) for name, own in rows.items()}


def _lines(path: Path) -> list[str]:
    if not os.path.exists(path):  # noqa: PTH110 (Path's raises for an impossible name)
        raise missing_file(str(path), path)
    raw = read_bytes(path, EVENT_BYTES)
    try:
        return decode(raw, str(path)).splitlines()
    except InputError:
        if b"\0" in raw or raw.startswith(b"\x80"):
            raise InputError(
                f"{path}: this is not text, and a pickle is never opened. Write the events as CSV."
            ) from None
        return raw.decode("latin-1").splitlines()  # all that is read of it is ASCII


def _cells(line: str, separator: str) -> list[str]:
    text = " ".join(line.split()) if separator == " " else line
    try:
        [cells] = csv.reader([text], delimiter=separator, skipinitialspace=True)
    except csv.Error:
        cells = [text]
    return [cell.strip() for cell in cells]


def _value(row: Mapping[str, str], name: str, place: str) -> float:
    cell = row[name.casefold()]
    text = cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if not NUMBER.fullmatch(text) or not np.isfinite(float(text)):
        raise InputError(f"{place}: {name} is {cell!r}. Give a finite number.")
    return float(text)


def counted(events: Floats, edges: Sequence[Floats], *, is_binned: bool) -> tuple[Floats, int]:
    """The count in each bin, and how many events lie outside the range.

    As in alea, a binned term leaves those out. An unbinned term takes the nearest bin for them,
    and the lower bin for an event on an edge.
    """
    ends = np.array([axis[[0, -1]] for axis in edges]).T
    outside = int(((events < ends[0]) | (events > ends[1])).any(axis=1).sum())
    if is_binned:
        return np.histogramdd(events, list(edges))[0].ravel(), outside
    shape = [axis.size - 1 for axis in edges]
    places = [np.searchsorted(axis, own) - 1 for axis, own in zip(edges, events.T, strict=True)]
    bins = np.ravel_multi_index(places, shape, mode="clip")
    return np.bincount(bins, minlength=int(np.prod(shape))).astype(float), outside
