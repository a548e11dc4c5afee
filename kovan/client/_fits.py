"""Puts a caller's data, in whatever form it is held, into a fit's problem."""

import math
from typing import Any

_PROBLEM_FIELDS = {"sigma", "loss", "loss_scale", "variables", "initial", "constraints", "label"}


def problem_of(model: str, data: Any, fields: dict[str, Any]) -> dict[str, Any]:
    """It takes the problem's own fields out of `fields`."""
    problem: dict[str, Any] = {name: fields.pop(name) for name in fields.keys() & _PROBLEM_FIELDS}
    problem["variables"] = {
        name: {"bounds": [_cell(end) for end in each]} if isinstance(each, tuple) else each
        for name, each in problem.get("variables", {}).items()
    }
    if "digest" in data and "read_as" in data:
        return problem | {"fit": model, "dataset": data["id"]}
    columns = {str(name): _column(data[name]) for name in data}
    if not isinstance(problem.get("sigma"), str | int | float | None):
        columns["sigma (given)"], problem["sigma"] = _column(problem["sigma"]), "sigma (given)"
    return problem | {"fit": model, "data": columns}


def _column(cells: Any) -> Any:
    cells = cells.tolist() if hasattr(cells, "tolist") else cells
    return cells if isinstance(cells, int | float) else [_cell(cell) for cell in cells]


def _cell(cell: Any) -> Any:
    """JSON has no NaN. What is not a number, such as a date, can still name a group."""
    if cell is None or isinstance(cell, str | list):
        return cell
    try:
        return float(cell) if math.isfinite(cell) else None
    except TypeError:
        return None if str(cell) in {"<NA>", "NaT"} else str(cell)
