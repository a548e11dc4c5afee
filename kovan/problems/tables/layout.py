"""Finds the header and the data among titles, comments, units and footnotes."""

import re
from collections import Counter
from collections.abc import Sequence

from kovan.inputs.errors import InvalidInputError, quoted
from kovan.problems.tables.cells import Cell, Row, is_number, is_text
from kovan.problems.tables.options import TableOptions

_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average|summe|toplam|ortalama):?", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|-?")


def cell_at(row: Row, column: int) -> Cell:
    return row.cells[column] if column < len(row.cells) else ""


class Shape:
    """What most rows with numbers look like."""

    def __init__(self, rows: Sequence[Row]) -> None:
        sample = [row for row in rows if not row.is_comment and any(map(is_number, row.cells))]
        widths = Counter(len(row.cells) for row in reversed(sample))
        self.width = widths.most_common(1)[0][0] if widths else 0
        columns = zip(*(row.cells for row in sample if len(row.cells) == self.width), strict=True)
        self.numeric = [
            j
            for j, cells in enumerate(columns)
            if sum(map(is_number, cells)) >= max(1, sum(map(is_text, cells)))
        ]

    def is_data(self, row: Row) -> bool:
        cells = [cell_at(row, j) for j in self.numeric]
        return not row.is_comment and any(map(is_number, cells)) and not any(map(is_text, cells))

    def is_header(self, row: Row) -> bool:
        """Whether it names every column of numbers, but perhaps an index in the first."""
        named = [j for j in self.numeric if j or self.width == 1 or cell_at(row, 0) != ""]
        cells = [cell_at(row, j) for j in named]
        fits = not any(cell != "" for cell in row.cells[self.width :]) or self.width > 1
        return fits and bool(cells) and all(cell != "" and not is_number(cell) for cell in cells)


def sample_of(rows: Sequence[Row]) -> Sequence[Row]:
    return rows if len(rows) <= 600 else [*rows[:400], *rows[-200:]]


def find_layout(
    rows: list[Row], options: TableOptions, notes: list[str]
) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows of data."""
    first, last = options.first_row or options.header_row or 1, options.last_row or rows[-1].number
    body = [row for row in rows if first <= row.number <= last and row.number != options.header_row]
    shape = Shape(sample_of(body))
    start = next((row.number for row in body if shape.is_data(row)), None)
    if start is None:
        raise InvalidInputError("found no rows of numbers; check the file, or set ?delimiter=")

    if options.header_row is None:
        above = [row for row in rows if row.number < (options.first_row or start)]
        header = _find_header(above, body[:20], shape, strict=options.first_row is None)
    else:
        header = next((row for row in rows if row.number == options.header_row), None)
        if options.header_row and header is None:
            raise InvalidInputError(f"row {options.header_row} is empty", "header_row")
    if options.first_row is None:
        after = header.number if header else start - 1
        body = [row for row in body if row.number > after]
        if _is_units(body[0]):
            notes.append(f"Row {body.pop(0).number} was taken for units, and left out.")
    body = [row for row in body if not row.is_comment or _is_labelled(row, shape)]
    if labelled := [row.number for row in body if row.is_comment]:
        notes.append(f"Rows such as {labelled[0]} start like comments, but were taken for data.")
    if options.last_row is None:
        _trim_footer(body, shape, notes)
    return header, body


def _is_labelled(row: Row, shape: Shape) -> bool:
    """A row whose first cell is a label such as "#12" is data, not a comment."""
    is_label = 0 not in shape.numeric and str(row.cells[0])[1:2].isalnum()
    return is_label and shape.is_data(row._replace(is_comment=False))


def _is_units(row: Row) -> bool:
    return len(row.cells) > 1 and all(_UNIT.fullmatch(str(cell)) for cell in row.cells)


def _find_header(above: list[Row], top: list[Row], shape: Shape, *, strict: bool) -> Row | None:
    written = [row for row in above if not row.is_comment]
    candidates = [row for row in written if shape.is_header(row) and not _is_units(row)]
    if len(candidates) > 1:
        exact = [row for row in candidates if len(row.cells) == shape.width]
        candidates = exact if exact and exact[-1] is candidates[-1] else candidates
    if len(candidates) > 1 and candidates[-2].number == candidates[-1].number - 1:
        upper, lower = candidates[-2:]
        raise InvalidInputError(
            f"either row {upper.number} {quoted(upper.cells)} or row {lower.number} "
            f"{quoted(lower.cells)} could be the header; say which, as in "
            f"?header_row={upper.number}&first_row={lower.number + 1} "
            f"or ?header_row={lower.number}",
            "header_row",
        )
    if candidates:
        return candidates[-1]
    if above and above[-1].is_comment:
        cells = [str(cell).lstrip("#%/ ") or str(cell) for cell in above[-1].cells]
        commented = Row(above[-1].number, [*cells[len(cells) > shape.width and cells[0] in "#%" :]])
        if len(commented.cells) == shape.width and shape.is_header(commented):
            return commented
    doubtful = (written[-1:] if strict else []) + [
        row for row in top if shape.is_header(row) and not row.is_comment
    ][:1]
    if doubtful:
        row = doubtful[-1]
        raise InvalidInputError(
            f"cannot tell whether row {row.number} {quoted(row.cells)} is the header of the "
            f"{shape.width} columns; set ?header_row={row.number}, or ?header_row=0 if there is "
            "none, or else ?delimiter= or ?decimal=",
            "header_row",
        )
    return None


def _trim_footer(body: list[Row], shape: Shape, notes: list[str]) -> None:
    while shape.width > 1 and _is_footnote(body[-1]):
        notes.append(f"Row {body.pop().number} was taken for a footnote, and left out.")
    for above, row in zip(body[-4:], body[-4:][1:], strict=False):
        if any(_TOTAL.fullmatch(str(cell)) for cell in row.cells):
            raise InvalidInputError(
                f"row {row.number} {quoted(row.cells)} looks like a total; leave it out with "
                f"?last_row={above.number}, or keep it with ?last_row={body[-1].number}",
                "last_row",
            )


def _is_footnote(row: Row) -> bool:
    return is_text(row.cells[0]) and all(cell == "" for cell in row.cells[1:])
