"""An external job's trials as the rows of a table."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from kovan.problems.external import ExternalSpec

_BEFORE, _AFTER = ("id", "state", "value"), ("feasible", "origin", "asked_at", "told_at", "notes")


class TrialTable:
    """A column for each variable, or each element of one, and for each told constraint."""

    def __init__(self, problem: ExternalSpec, constraints: int) -> None:
        self.shapes = {name: variable.shape for name, variable in problem.variables.items()}
        self.constraints, self.objectives = constraints, list(problem.signs)

    def headings(self) -> list[str]:
        taken = {*_BEFORE, *_AFTER, "constraints"}
        variables = [
            "variables." * (name in taken) + name + "".join(f"[{j}]" for j in place)
            for name, shape in self.shapes.items()
            for place in np.ndindex(shape)
        ]
        constraints = [f"constraints[{k}]" for k in range(self.constraints)]
        values = [f"values.{name}" for name in self.objectives]
        return [*_BEFORE, *values, *variables, *constraints, *_AFTER]

    def row(self, trial: dict[str, Any]) -> list[Any]:
        notes = trial["notes"] and json.dumps(trial["notes"], ensure_ascii=False)
        excesses = [*(trial["constraints"] or ()), *[None] * self.constraints][: self.constraints]
        return [
            *(trial[name] for name in _BEFORE),
            *map(trial.get("values", {}).get, self.objectives),
            *self._cells(trial["variables"]),
            *excesses,
            *(trial[name] for name in _AFTER[:-1]),
            notes or None,
        ]

    def _cells(self, variables: dict[str, Any]) -> Iterator[Any]:
        for name, shape in self.shapes.items():
            if shape:
                yield from np.broadcast_to(np.array(variables.get(name), dtype=object), shape).flat
            else:
                yield variables.get(name)
