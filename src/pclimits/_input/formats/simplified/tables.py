"""HEPData's tables in YAML or CSV, and plain CSV files, as columns of text."""

import csv
import io
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from pclimits._errors import InputError
from pclimits._input.size_limits import NESTING, Limit
from pclimits._input.sources.textfile import NUMBER, read_bytes
from pclimits._support.text import decode

TABLE_BYTES = Limit(100_000_000, "bytes of table")
TABLE_CELLS = Limit(5_000_000, "cells")
_LABEL_HEADER = re.compile(r"(?i)$|.*(bin|region|categor|index|name|label)|(sr|row|[ijxy])$")
_EMPTY = ("", "-")


class Cell(NamedTuple):
    """One value of a table.

    `errors` has a (plus, minus) for each source of uncertainty.
    """

    text: str
    place: str
    errors: tuple[tuple[str, str], ...] = ()

    @property
    def is_number(self) -> bool:
        return NUMBER.fullmatch(self.text.replace("\u2212", "-")) is not None

    def number(self, *, gaps: bool = False) -> float:
        if gaps and self.text in _EMPTY:
            return math.nan
        if not self.text:
            raise InputError(f"{self.place}: the cell is empty. Give a number.")
        if not self.is_number:
            remedy = "Write decimals with a point" if "," in self.text else "Correct it"
            raise InputError(f"{self.place}: {self.text[:60]!r} is not a number. {remedy}.")
        return float(self.text.replace("\u2212", "-"))


@dataclass
class Column:
    name: str
    cells: list[Cell]
    qualifiers: list[str] = field(default_factory=list)

    @property
    def is_words(self) -> bool:
        return not any(cell.is_number or cell.text in _EMPTY for cell in self.cells)

    @property
    def title(self) -> str:
        return ", ".join([self.name, *self.qualifiers])


@dataclass
class Table:
    """A table of numbers, as HEPData has them.

    `labels` are HEPData's independent variables, and `columns` its dependent ones.

    A plain CSV file does not say which are which, so there all are `columns`.
    """

    name: str
    labels: list[Column]
    columns: list[Column]
    is_plain: bool = False

    def row_labels(self, wanted: Column) -> list[str] | None:
        if not self.is_plain:
            return joined_labels(self.labels) or None
        found = [column for column in self.columns if column.is_words]
        found += [column for column in self.columns[:1] if _LABEL_HEADER.match(column.name)]
        return joined_labels([column for column in found if column is not wanted][:1]) or None


def joined_labels(columns: list[Column]) -> list[str]:
    rows = zip(*(column.cells for column in columns), strict=True)
    return [" ".join(cell.text for cell in row) for row in rows]


def read_table(path: Path) -> Table:
    name = str(path)
    text = decode(read_bytes(path, TABLE_BYTES), name)
    is_yaml = path.suffix.lower() in (".yaml", ".yml") or "dependent_variables" in text
    table = _from_yaml(text, name) if is_yaml else _from_csv(text, name)
    if not table.columns or not table.columns[0].cells:
        raise InputError(f"{name}: the table has no values. Check the file name.")
    first = table.columns[0]
    for column in table.labels + table.columns:
        if len(column.cells) != len(first.cells):
            raise InputError(
                f"{name}: {column.title!r} has {len(column.cells)} rows, but {first.title!r} has "
                f"{len(first.cells)}. Give each a value in every row, or - for none."
            )
    return table


def _from_yaml(text: str, name: str) -> Table:
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # every scalar stays text
    try:
        depth = 0
        for event in yaml.parse(text, loader):  # the loader would overflow the stack
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > NESTING:
                raise InputError(f"{name}: nested more than {NESTING} deep. Is this a table?")
        documents = [document for document in yaml.load_all(text, loader) if document]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{name}, line {mark.line + 1}, column {mark.column + 1}" if mark else name
        cause = getattr(error, "problem", None) or "a character is not allowed"
        raise InputError(f"{place}: this is not valid YAML ({cause}). Correct it.") from None
    try:
        [document] = documents
        variables = [document.get("independent_variables") or [], document["dependent_variables"]]
        cells = 0
        for variable in (variable for group in variables for variable in group):
            cells += sum(1 + len(entry.get("errors") or ()) for entry in variable["values"])
            TABLE_CELLS.check(cells + len(variable.get("qualifiers") or ()), name)
        labels, columns = ([_yaml_column(item, name) for item in group] for group in variables)
    except (ValueError, TypeError, KeyError, AttributeError):
        raise InputError(
            f"{name}: this is not one HEPData table, with `dependent_variables` that each have a "
            "`header` and a list of `values`. Name the file of one table, as FILE:COLUMN."
        ) from None
    return Table(name, labels, columns)


def _yaml_column(variable: Any, file: str) -> Column:
    name = variable["header"]["name"].strip()
    cells = []
    for row, entry in enumerate(variable["values"], start=1):
        errors = tuple(
            (error["symerror"].strip(),) * 2
            if "symerror" in error
            else (error["asymerror"]["plus"].strip(), error["asymerror"]["minus"].strip())
            for error in entry.get("errors") or ()
        )
        text = entry["value"] if "value" in entry else " ".join([entry["low"], entry["high"]])
        cells.append(Cell(text.strip(), f"{file}, column {name!r}, row {row}", errors))
    return Column(name, cells, [item["value"].strip() for item in variable.get("qualifiers") or ()])


def _from_csv(text: str, name: str) -> Table:
    """HEPData writes a block for each dependent variable, under `#:` lines with its qualifiers."""
    blocks: list[tuple[list[str], list[list[Cell]]]] = []
    qualifiers: list[str] = []
    is_hepdata = is_after_gap = False
    for row in _csv_rows(text, name):
        first = row[0].text if row else ""
        if first.startswith("#") or not row:
            is_hepdata |= first.startswith("#:")
            is_after_gap = True
            if first.startswith("#:") and len(row) > 1 and not re.match(r"#: \w+( \w+)?:", first):
                qualifiers.append(row[-1].text)
            continue
        if not blocks or (
            is_after_gap and first == blocks[0][1][0][0].text and not row[-1].is_number
        ):
            blocks.append((qualifiers, []))
            qualifiers = []
        blocks[-1][1].append(row)
        is_after_gap = False
    if not blocks:
        return Table(name, [], [])
    if len(blocks) == 1 and not is_hepdata:
        return Table(name, [], _csv_columns(blocks[0][1]), is_plain=True)
    table = Table(name, [], [])
    for qualifiers, rows in blocks:
        *labels, column = _csv_columns(rows)
        if table.columns and joined_labels(labels) != joined_labels(table.labels):
            raise InputError(
                f"{rows[0][0].place}: this block has other bins than the first. Give every block "
                "the same rows, with - for no value."
            )
        table.labels, column.qualifiers = labels, qualifiers
        table.columns.append(column)
    return table


def _csv_rows(text: str, name: str) -> list[list[Cell]]:
    """Without the empty cells that end a row."""
    lines = [line for line in text.splitlines() if not line.lstrip('" ').startswith("#")][:20]
    delimiter = max("\t;,", key=lambda mark: sum(mark in line for line in lines))
    # A comment's own quotation marks need not be balanced.
    text = re.sub(r"(?m)^#.*", lambda match: match[0].replace('"', ""), text)
    TABLE_CELLS.check(text.count(delimiter) + text.count("\n"), name)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for texts in reader:
            place = f"{name}, line {reader.line_num}, column"
            row = [Cell(text.strip(), f"{place} {n}") for n, text in enumerate(texts, start=1)]
            while row and not row[-1].text:
                row.pop()
            rows.append(row)
    except csv.Error as error:
        raise InputError(f"{name}, line {reader.line_num}: not valid CSV ({error}).") from None
    return rows


def _csv_columns(rows: list[list[Cell]]) -> list[Column]:
    """Columns named `X +` and `X -` are errors of the one before them."""
    if len(rows) > 1 and len(rows[0]) == 1 < len(rows[1]) and not rows[0][0].is_number:
        rows = rows[1:]  # a title
    width = max(map(len, rows))
    TABLE_CELLS.check(width * len(rows), rows[0][0].place)
    is_bare = all(cell.is_number or cell.text in _EMPTY for cell in rows[0])
    # The header of a matrix may be numbers, after an empty corner.
    if is_bare and (rows[0][0].text or len(rows[0]) == 1):
        names = [f"column {n + 1}" for n in range(width)]
    else:
        names, rows = [cell.text for cell in rows[0]], rows[1:]
    for row in rows:
        if len(row) > len(names):
            raise InputError(
                f"{row[len(names)].place}: the header has only {len(names)} columns. Write "
                "decimals with a point, and put quotes around text that has a comma."
            )
        place = row[0].place.rpartition(" ")[0]
        row += [Cell("", f"{place} {n + 1}") for n in range(len(row), len(names))]
    columns: list[Column] = []
    index = 0
    while index < len(names):
        pair = [name[-2:] for name in names[index : index + 2]]
        if columns and pair == [" +", " -"]:
            columns[-1].cells = [
                cell._replace(errors=(*cell.errors, (row[index].text, row[index + 1].text)))
                for cell, row in zip(columns[-1].cells, rows, strict=True)
            ]
            index += 2
        else:
            columns.append(Column(names[index], [row[index] for row in rows]))
            index += 1
    return columns
