"""Reads a file into columns, or says what is unclear about it and which option settles that."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from kovan.inputs.errors import InvalidInputError, TooLargeError, quoted
from kovan.problems.names import name_for
from kovan.problems.tables.cells import (
    Cell,
    Row,
    assumed_mark,
    evident_mark,
    is_missing,
    to_number,
)
from kovan.problems.tables.delimited import split_text
from kovan.problems.tables.encoding import decode
from kovan.problems.tables.layout import cell_at, find_layout
from kovan.problems.tables.options import TableOptions
from kovan.problems.tables.table import MAX_COLUMNS, Column
from kovan.problems.tables.workbook import read_sheet

_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "this is an old .xls or an encrypted workbook; save it as xlsx or CSV",
    rb"\x1f\x8b": "this file is compressed; unpack it first",
    rb"--.*\r\nContent-Disposition": "send the file as the raw body (curl --data-binary @FILE)",
    rb'\s*(\{\s*"|\[\s*[\[{])': "this is JSON; send CSV, TSV or xlsx, or put it in a job's `data`",
}


@dataclass(frozen=True)
class Reading:
    columns: list[Column]
    data: dict[str, list[float | str | None]]
    read_as: dict[str, Any]
    """The options that were given or worked out."""
    notes: list[str]


def read_table(content: bytes, options: TableOptions, max_cells: int) -> Reading:
    for signature, advice in _OTHER_FORMATS.items():
        if re.match(signature, content[:1000]):
            raise InvalidInputError(advice)
    delimiter = None
    if content.startswith(b"PK\x03\x04"):
        rows, sheet = read_sheet(content, options.sheet, max_cells)
        read_as: dict[str, Any] = {"sheet": sheet}
    else:
        text, encoding = decode(content, options.encoding)
        lines, delimiter = split_text(text, options)
        rows, read_as = _at_most(lines, max_cells), {"encoding": encoding, "delimiter": delimiter}
    if not rows:
        raise InvalidInputError("the file holds no table; send it as the request's body")

    notes: list[str] = []
    header, body = find_layout(rows, options, notes)
    _check_widths(header, body, delimiter)
    width = max(len(row.cells) for row in (*body, header or body[0]))
    if width * len(body) > max_cells:
        raise TooLargeError(f"the table has more than {max_cells:,} cells")
    columns = []
    data: dict[str, list[float | str | None]] = {}
    cells = [[cell_at(row, j) for row in body] for j in range(width)]
    marks = [options.decimal or evident_mark(column) for column in cells]
    shown = {mark for mark in marks if mark}
    for j, column in enumerate(cells):
        title = _title(cell_at(header, j)) if header else ""
        if not title and all(cell == "" for cell in column):
            continue
        name = _unused(name_for(title) or f"column{j + 1}", data)
        mark = marks[j] or (
            min(shown) if len(shown) == 1 else assumed_mark(column, body, delimiter)
        )
        data[name], flaw = _convert(column, body, mark)
        columns.append(Column(name, title or name, len(body), flaw))
        if flaw and any(isinstance(value, float) for value in data[name]):
            notes.append(f"The column {name} {flaw}.")
        if title and title != name:
            notes.append(f"In a formula, the column {title!r} is {name}.")
    if header is None:
        notes.append("No header was found, so the columns are named by their places.")
    read_as |= {
        "decimal": "comma" if shown == {"comma"} else "point",
        "header_row": header.number if header else 0,
        "first_row": body[0].number,
        "last_row": body[-1].number,
    }
    return Reading(columns, data, read_as, notes)


def _at_most(rows: Iterable[Row], max_cells: int) -> list[Row]:
    kept, count = [], 0
    for row in rows:
        count += len(row.cells)
        if count > max_cells:
            raise TooLargeError(f"the table has more than {max_cells:,} cells")
        kept.append(row)
    return kept


def _check_widths(header: Row | None, body: list[Row], delimiter: str | None) -> None:
    model = header or body[0]
    width = len(model.cells)
    if max(len(row.cells) for row in (model, *body)) > MAX_COLUMNS:
        raise TooLargeError(f"the table has more than {MAX_COLUMNS:,} columns")
    if delimiter is None:
        return
    for row in body:
        # Between spaces, nothing shows which cell of a short row is the missing one.
        short = delimiter == "space" and len(row.cells) < width
        if short or any(cell != "" for cell in row.cells[width:]):
            raise InvalidInputError(
                f"row {row.number} has {len(row.cells)} cells where row {model.number} has "
                f"{width}, when split at each {delimiter}; mend the row, or set ?delimiter= or "
                "?decimal=comma"
            )


def _title(cell: Cell) -> str:
    text = cell if isinstance(cell, str) else f"{cell:g}"
    return " ".join(re.sub("[\x00-\x1f\u200b\ufeff]", " ", text).split())[:200]


def _unused(name: str, taken: dict[str, Any]) -> str:
    candidates = (f"{name}_{number}" if number > 1 else name for number in range(1, len(taken) + 2))
    return next(candidate for candidate in candidates if candidate not in taken)


def _convert(
    cells: list[Cell], rows: list[Row], mark: str
) -> tuple[list[float | str | None], str | None]:
    values: list[float | str | None] = [to_number(cell, mark) for cell in cells]
    flaw = None
    for i, cell in enumerate(cells):
        if values[i] is None:
            values[i] = None if is_missing(cell) else str(cell)
            found = "an empty cell" if cell == "" else f"{quoted(cell)}, which is not a number,"
            flaw = (
                flaw or f"has {found} in row {rows[i].number} of the file; mend or remove that row"
            )
    return values, flaw
