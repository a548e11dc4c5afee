"""Splits text into rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from kovan.inputs.errors import InvalidInputError, TooLargeError
from kovan.problems.tables.cells import Cell, Row, is_number
from kovan.problems.tables.layout import Shape
from kovan.problems.tables.options import DELIMITERS, TableOptions

_LONGEST_LINE = 200_000
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)")
_DECLARED = re.compile(r'"?sep=(.)"?[ \t]*(?=[\r\n])', re.IGNORECASE)
# Quoted text, or a word with its unit, as in "Time (s)".
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: (?:\([^()]*\)|\[[^][]*\])(?!\S))?)')


def split_text(text: str, options: TableOptions) -> tuple[Iterator[Row], str]:
    """The rows that are not blank, and the delimiter's name."""
    delimiter: str | None = options.delimiter
    if declared := _DECLARED.match(text):
        text = text[declared.end() :]
        by_mark = {mark: name for name, mark in DELIMITERS.items()}
        delimiter = delimiter or by_mark.get(declared[1])
    if delimiter is None:
        decimal_commas = options.decimal == "comma" and '"' not in text
        choices = [name for name in DELIMITERS if not (decimal_commas and name == "comma")]
        delimiter = max(choices, key=lambda name: _fit(text[:200_000], name))
    return _rows(text, delimiter), delimiter


def _fit(text: str, delimiter: str) -> tuple[bool, bool, int]:
    """How well a delimiter explains the text: columns of numbers, a header, and digits read."""
    try:
        rows = list(islice(_rows(text, delimiter, strict=False), 400))
    except InvalidInputError:
        return False, False, -1
    shape = Shape(rows)
    data = [row for row in rows if shape.is_data(row)]
    if not data:
        return False, False, 0
    above = [row for row in rows if row.number < data[0].number][-2:]
    headed = any(len(row.cells) == shape.width and shape.is_header(row) for row in above)
    numbers = (str(cell) for row in data for cell in row.cells if is_number(cell))
    return shape.width > 1, headed, sum(character.isdigit() for n in numbers for character in n)


def _rows(text: str, delimiter: str, *, strict: bool = True) -> Iterator[Row]:
    lines = enumerate(io.StringIO(text, newline=None), start=1)
    mark = DELIMITERS[delimiter]
    for number, line in lines:
        if len(line) > _LONGEST_LINE:
            raise TooLargeError(f"row {number} is over {_LONGEST_LINE:,} characters long")
        is_comment = bool(_COMMENT.match(line))
        cells: list[Cell]
        if mark == " ":
            cells = [quote or word for quote, word in _SPACED_CELL.findall(line)]
        elif '"' not in line or is_comment:
            cells = [cell.strip() for cell in line.split(mark)]
        else:
            cells = _quoted_cells(line, number, lines, mark, strict=strict)
        if any(cells):
            yield Row(number, cells, is_comment)


def _quoted_cells(
    line: str, number: int, lines: Iterator[tuple[int, str]], mark: str, *, strict: bool
) -> list[Cell]:
    """A quoted cell may run on over further lines, which are taken from `lines`."""

    def source() -> Iterator[str]:
        yield line
        yield from (following for _, following in lines)
        if strict:
            raise csv.Error("a quotation mark is never closed")

    try:
        cells = next(csv.reader(source(), delimiter=mark, skipinitialspace=True))
    except csv.Error as error:
        raise InvalidInputError(f"row {number} cannot be read: {error}") from None
    return [cell.strip() for cell in cells]
