"""A summary as CSV, Markdown, LaTeX or a workbook. In each, a user's label stays text."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

Summary = dict[str, Any]

_STATISTICS = ("best", "worst", "mean", "median", "std")
_CELL_COLUMNS = ("problem", "algorithm", "runs", "feasible", *_STATISTICS, "seconds", "evaluations")
_TEST_COLUMNS = (
    "problem",
    "first",
    "second",
    "p_value",
    "adjusted_p_value",
    "effect_size",
    "better",
)
_BIAS_COLUMNS = ("problem", "median_error", "shifted_median_error", "p_value", "far_worse")
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # these could extend the \\ before
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def write_csv(rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def harmless(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[-=+@]", cell) else cell

    text = io.StringIO()
    csv.writer(text).writerows([harmless(cell) for cell in row] for row in rows)
    return text.getvalue()


def _rows(records: Iterable[dict[str, Any]], columns: Sequence[str]) -> list[Sequence[Any]]:
    return [columns, *([record[name] for name in columns] for record in records)]


def _all_cells(summary: Summary) -> list[dict[str, Any]]:
    return [*summary["cells"], *(summary["bias"]["cells"] if summary["bias"] else ())]


def to_csv(summary: Summary, _: set[str]) -> bytes:
    return write_csv(_rows(_all_cells(summary), _CELL_COLUMNS)).encode()


def _typeset(
    summary: Summary, maximized: set[str], escape: Callable[[str], str], bold: str
) -> Iterator[list[list[str]]]:
    """For each problem, its rows. The best of each statistic but the deviation is in bold."""
    for problem, group in groupby(_all_cells(summary), key=lambda cell: cell["problem"]):
        cells = list(group)
        rows = [[escape(problem), escape(cell["algorithm"])] for cell in cells]
        for name in _STATISTICS:
            known = [cell[name] for cell in cells if cell[name] is not None and name != "std"]
            best = (max if problem in maximized else min)(known, default=None)
            for row, cell in zip(rows, cells, strict=True):
                text = _figure(cell[name], ".4g")
                row.append(bold % text if known and cell[name] == best else text)
        for row, cell in zip(rows, cells, strict=True):
            row += [_figure(cell["seconds"], ".3g"), _figure(cell["evaluations"], ".0f")]
        yield rows


def _figure(number: float | None, form: str) -> str:
    return "--" if number is None else format(number, form)


_HEADINGS = [
    name.title() for name in ("problem", "algorithm", *_STATISTICS, "seconds", "evaluations")
]


def _escape_markdown(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*_\[\]|~$]", r"\\\g<0>", text)


def to_markdown(summary: Summary, maximized: set[str]) -> bytes:
    def table(rows: Sequence[Sequence[str]], texts: int) -> str:
        rule = ["---"] * texts + ["---:"] * (len(rows[0]) - texts)
        return "".join(f"| {' | '.join(row)} |\n" for row in (rows[0], rule, *rows[1:]))

    groups = _typeset(summary, maximized, _escape_markdown, "**%s**")
    ranks = [
        [_escape_markdown(each["algorithm"]), _figure(each["mean_rank"], ".2f")]
        for each in summary["ranks"]["algorithms"]
    ]
    parts = [
        table([_HEADINGS, *(row for rows in groups for row in rows)], 2),
        table([["Algorithm", "Mean rank"], *ranks], 1),
        *(f"Note: {_escape_markdown(warning)}\n" for warning in summary["warnings"]),
    ]
    return "\n".join(parts).encode()


def to_latex(summary: Summary, maximized: set[str]) -> bytes:
    """A plain `tabular`, which needs no package."""

    def escape(text: str) -> str:
        return "".join(_LATEX.get(character, character) for character in text)

    lines = [f"% {escape(warning)}" for warning in summary["warnings"]]
    lines += [r"\begin{tabular}{ll" + "r" * (len(_HEADINGS) - 2) + "}", r"\hline"]
    for rows in ([_HEADINGS], *_typeset(summary, maximized, escape, r"\textbf{%s}")):
        lines += [*(" & ".join(row) + r" \\" for row in rows), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""]).encode()


def to_xlsx(summary: Summary, _: set[str]) -> bytes:
    from openpyxl import Workbook  # slow to import
    from openpyxl.styles import Font

    cells = _all_cells(summary)
    values = ({**cell, "value": value} for cell in cells for value in cell["values"])
    sheets = {
        "Summary": _rows(cells, _CELL_COLUMNS),
        "Ranks": _rows(summary["ranks"]["algorithms"], ("algorithm", "mean_rank")),
        "Tests": _rows(summary["tests"], _TEST_COLUMNS),
        "Values": _rows(values, ("problem", "algorithm", "value")),
    }
    if summary["bias"]:
        checks = (
            each | check for each in summary["bias"]["algorithms"] for check in each["problems"]
        )
        sheets["Origin bias"] = _rows(checks, ("algorithm", "biased", *_BIAS_COLUMNS))
    if summary["warnings"]:
        sheets["Warnings"] = [["warning"], *([warning] for warning in summary["warnings"])]

    workbook = Workbook()
    workbook.remove(workbook.worksheets[0])
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for r, row in enumerate(rows, start=1):
            for c, content in enumerate(row, start=1):
                cell = sheet.cell(r, c, content)
                if isinstance(content, str):
                    cell.data_type = "s"  # or else "=..." is a formula
        for heading in sheet[1]:
            heading.font = Font(bold=True)
            sheet.column_dimensions[heading.column_letter].width = 18
        sheet.freeze_panes = "A2"
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()


EXPORTS = {
    "csv": (to_csv, "text/csv", "csv"),
    "markdown": (to_markdown, "text/markdown", "md"),
    "latex": (to_latex, "application/x-tex", "tex"),
    "xlsx": (to_xlsx, "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", "xlsx"),
}
"""By format: a function of the summary and the labels of maximized problems, media type, ending."""
