"""A vector or a matrix from a table."""

import numpy as np

from pclimits._errors import InputError
from pclimits._input.formats.simplified.build import check_size
from pclimits._input.formats.simplified.labelled import Labelled, key_of, positions
from pclimits._input.formats.simplified.tables import Cell, Column, Table, joined_labels
from pclimits._input.sources.textfile import NUMBER
from pclimits._support.wording import choices_hint


def vector(table: Table, name: str) -> Labelled:
    column = _column(table, name)
    has_errors = any(cell.errors for cell in column.cells)
    return Labelled(
        f"{column.title!r} in {table.name}",
        np.array([cell.number() for cell in column.cells]),
        table.row_labels(column),
        np.array([_errors(cell) for cell in column.cells]).T if has_errors else None,
    )


def matrix(table: Table, name: str) -> Labelled:
    """Wide, with a column for each bin, or long, with a row for each pair of bins."""
    labels, columns = table.labels, table.columns
    rows = len(columns[0].cells)
    if table.is_plain and (named := _named_by_rows(table)) and not name:
        labels, columns = named
    elif table.is_plain and len(columns) != rows:
        count = 1 if len(columns) == rows + 1 and not name else 2
        labels, columns = columns[:count], columns[count:]
    if len(columns) == rows and not (name and rows > 1):
        return _wide(table.name, labels, columns)
    if labels and len(labels) % 2 == 0 and columns and (name or len(columns) == 1):
        return _long(table.name, labels, _column(Table(table.name, labels, columns), name))
    raise InputError(
        f"{table.name}: with {rows} rows and {len(table.columns)} columns, this is not a matrix. "
        "Give a column for each bin. Or give two columns of bins and one of values, and name "
        "that as FILE:COLUMN if there are several."
    )


def _named_by_rows(table: Table) -> tuple[list[Column], list[Column]] | None:
    """The column of labels, wherever it stands, and the columns that have them as headers."""
    for labels in (column for column in table.columns if column.is_words):
        keys = {key_of(cell.text) for cell in labels.cells}
        columns = [column for column in table.columns if key_of(column.name) in keys]
        if len(columns) == len(labels.cells):
            return [labels], columns
    return None


def _column(table: Table, name: str) -> Column:
    """By its header, a qualifier, or its number from 1."""
    columns = table.columns
    if not name:
        found = [column for column in columns if not column.is_words]
        if table.is_plain and len(found) == 2 == len(columns) and table.row_labels(columns[1]):
            found = columns[1:]
    else:
        found = [column for column in columns if name == column.title] or [
            column for column in columns if name in (column.name, *column.qualifiers)
        ]
        found = found or [column for column in columns if name.casefold() == column.name.casefold()]
        found = found or [column for n, column in enumerate(columns, start=1) if name == str(n)]
    if len(found) == 1:
        return found[0]
    fault = f"{'several columns are' if found else 'no column is'} named {name!r}"
    raise InputError(
        f"{table.name}: {fault if name else 'there are several columns'}. Name one as FILE:COLUMN, "
        f"by its header or its number. {choices_hint(name, [column.title for column in columns])}"
    )


def _errors(cell: Cell) -> tuple[float, float]:
    """Up and down, each summed in quadrature."""

    def size(text: str) -> float:
        number = cell._replace(text=text.removesuffix("%").strip()).number(gaps=True)
        return float(np.nan_to_num(number)) * (cell.number() / 100 if text.endswith("%") else 1)

    sizes = np.array([[size(text) for text in pair] for pair in cell.errors]).reshape(-1, 2)
    up, down = np.hypot.reduce(sizes, axis=0, initial=0.0)
    return up, down


def _wide(name: str, labels: list[Column], columns: list[Column]) -> Labelled:
    check_size(len(columns), name)
    rows = joined_labels(labels)
    for headers in ([c.name for c in columns], [" ".join(c.qualifiers) for c in columns]):
        if rows and (order := positions(headers, rows)):
            columns = [columns[index] for index in order]
            break
    values = np.array([[cell.number(gaps=True) for cell in column.cells] for column in columns])
    if not rows and columns[0].name != "column 1":
        rows = [column.name for column in columns]
    return Labelled(f"the matrix in {name}", values.T, rows or None)


def _long(name: str, labels: list[Column], column: Column) -> Labelled:
    half = len(labels) // 2
    pairs = list(zip(joined_labels(labels[:half]), joined_labels(labels[half:]), strict=True))
    bins = {key_of(label): label for pair in pairs for label in pair}
    keys = sorted(bins, key=float) if all(map(NUMBER.fullmatch, bins)) else list(bins)
    check_size(len(keys), name)
    place = {key: index for index, key in enumerate(keys)}
    values = np.full((len(keys), len(keys)), np.nan)
    for pair, cell in zip(pairs, column.cells, strict=True):
        index = tuple(place[key_of(label)] for label in pair)
        if not np.isnan(values[index]):
            raise InputError(f"{cell.place}: the pair of bins {pair} is given twice. Remove one.")
        values[index] = cell.number(gaps=True)
    return Labelled(f"the matrix in {name}", values, [bins[key] for key in keys])
