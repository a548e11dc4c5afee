"""Reads the rows of an xlsx workbook's sheet."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from kovan.inputs.errors import InvalidInputError, TooLargeError, unknown
from kovan.problems.tables.cells import Cell, Row, is_number

_UNPACKED_BYTES_PER_CELL = 100
_MAX_ROWS = 1 << 20


def read_sheet(content: bytes, sheet: str | None, max_cells: int) -> tuple[list[Row], str]:
    """The rows that are not blank, and the sheet's name."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            sheets = _read_sheets(content, sheet, max_cells)
    except InvalidInputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InvalidInputError(
            f"this is not a readable xlsx workbook ({type(error).__name__}); save it as xlsx or CSV"
        ) from error
    filled = [
        name for name, rows in sheets.items() if any(any(map(is_number, row.cells)) for row in rows)
    ]
    if len(filled) > 1:
        raise InvalidInputError(
            f"several sheets hold numbers: {filled[:20]}; name one, as in ?sheet={filled[0]}",
            "sheet",
        )
    return (sheets[filled[0]], filled[0]) if filled else ([], "")


def _read_sheets(content: bytes, sheet: str | None, max_cells: int) -> dict[str, list[Row]]:
    import openpyxl  # slow to import

    # zipfile stops at a member's declared size, so the sum cannot be exceeded.
    unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
    if unpacked > 1_000_000 + _UNPACKED_BYTES_PER_CELL * max_cells:
        raise TooLargeError(f"the workbook unpacks to {unpacked:,} bytes, which is too large")
    workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    pages = {page.title: page for page in workbook.worksheets}
    if sheet is not None and sheet not in pages:
        raise unknown("sheet", sheet, pages, "sheet")
    return {
        name: list(_rows(page, max_cells))
        for name, page in pages.items()
        if name == sheet or (sheet is None and page.sheet_state == "visible")
    }


def _rows(page: Any, max_cells: int) -> Iterator[Row]:
    page.reset_dimensions()  # The declared size is often wrong.
    count = 0
    for number, values in enumerate(page.iter_rows(values_only=True), start=1):
        count += len(values)
        if count > max_cells or number > _MAX_ROWS:
            raise TooLargeError(f"the sheet has more than {max_cells:,} cells")
        cells = [_cell(value) for value in values]
        if any(cell != "" for cell in cells):
            yield Row(number, cells, str(cells[0]).startswith("# "))


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()
