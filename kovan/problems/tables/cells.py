"""Cells as numbers, whichever way their decimals and thousands are marked."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from kovan.inputs.errors import InvalidInputError, quoted

Cell = str | float
"""Text, without surrounding space; or a number from a workbook."""

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?"}
_SPACES = " \xa0\u202f\u2009'’"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = "|".join(
        f"[1-9][0-9]{{0,2}}(?:[{marks}][0-9]{{3}})+" for marks in (grouping, _SPACES)
    )
    digits = f"(?:{grouped}|[0-9]+)(?:{decimal})?|[{decimal[1]}][0-9]+"
    return re.compile(f"[-+−–]?(?:{digits})(?:[eEdD][-+−]?[0-9]+)?")


_PATTERNS = {"point": _pattern(r"\.[0-9]*", ","), "comma": _pattern(r"\,[0-9]+", ".")}
_PLAIN = {
    "point": str.maketrans("−–dD", "--ee", f",{_SPACES}"),
    "comma": str.maketrans("−–dD,", "--ee.", f".{_SPACES}"),
}


class Row(NamedTuple):
    number: int
    """As an editor or a spreadsheet shows it."""
    cells: list[Cell]
    is_comment: bool = False


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or any(each.fullmatch(cell) for each in _PATTERNS.values())


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_text(cell: Cell) -> bool:
    return not is_missing(cell) and not is_number(cell)


def to_number(cell: Cell, decimal: str) -> float | None:
    if isinstance(cell, str):
        if not _PATTERNS[decimal].fullmatch(cell):
            return None
        cell = float(cell.translate(_PLAIN[decimal]))
    return cell if math.isfinite(cell) else None


def evident_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark shown by the first cell that can be read only one way."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
    return None


def assumed_mark(cells: Sequence[Cell], rows: Sequence[Row], delimiter: str | None) -> str:
    """The mark of a column that shows none: a point, unless that could misread it."""
    doubtful = ",." if delimiter == "semicolon" else ","
    for cell, row in zip(cells, rows, strict=True):
        if isinstance(cell, str) and any(mark in cell for mark in doubtful) and is_number(cell):
            raise InvalidInputError(
                f"{quoted(cell)} in row {row.number} is {to_number(cell, 'point'):g} with "
                f"?decimal=point and {to_number(cell, 'comma'):g} with ?decimal=comma; say which",
                "decimal",
            )
    return "point"
