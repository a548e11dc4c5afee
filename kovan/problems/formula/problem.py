"""A formula problem as a run evaluates it."""

import math
from typing import Any

import numpy as np

from kovan.numerics.arrays import IndexTable, Matrix, Vector
from kovan.numerics.compiler import inline, kernel
from kovan.numerics.points import copy
from kovan.problems.base import Problem
from kovan.problems.formula.compilation import Compilation
from kovan.problems.formula.machine import Machine
from kovan.problems.variables import Codec
from kovan.search.space import Outcome

MAX_REPORTED = 1000
"""The longest vector constraint whose elements a result lists."""


class FormulaProblem(Problem):
    codec: Codec
    machine: Machine
    memory: Vector
    objective: int
    excesses: IndexTable
    residuals: IndexTable

    def __init__(self, codec: Codec, compiled: Compilation) -> None:
        self.codec = codec
        super().__init__(self.codec.space, 10 + 4 * compiled.graph.work, sum(compiled.widths))
        self.space.residuals = sum(node.length for node in compiled.residuals)
        self.machine = compiled.program.load(compiled.table.numbers)
        self.memory = self.machine.memory
        self.objective = compiled.program.starts[compiled.objective]
        self.excesses = compiled.stretches(compiled.excesses)
        self.residuals = compiled.stretches(compiled.residuals)
        self.texts, self.widths = compiled.texts, compiled.widths
        self.shown = compiled.stretches(compiled.shown)

    @kernel
    def evaluate(self, points: Matrix, outcome: Outcome, row: int, number: int) -> bool:
        for i in range(len(points)):
            self.codec.find_levels(points[i], self.memory)
            self.compute(outcome, row + i)
        return True

    @kernel
    def compute(self, outcome: Outcome, row: int) -> None:
        """Evaluate the levels at the start of memory."""
        self.codec.choose(self.memory)
        self.machine.execute()
        outcome.values[row] = self.memory[self.objective]
        _collect(self.memory, self.excesses, outcome.constraints[row])
        if outcome.residuals.shape[1]:
            _collect(self.memory, self.residuals, outcome.residuals[row])

    def outcome_of(self, points: Matrix) -> Outcome:
        outcome = Outcome(len(points), self.constraints)
        for row, levels in enumerate(points):
            self.memory[: len(levels)] = levels
            self.compute(outcome, row)
        return outcome

    def decode(self, point: Vector) -> dict[str, Any]:
        return self.codec.decode(point)

    def report(self, constraints: Vector, point: Vector) -> list[dict[str, Any]]:
        if not self.texts:
            return []
        self.evaluate(point[None], Outcome(1, self.constraints), 0, 0)
        parts = np.split(np.maximum(constraints, 0), np.cumsum(self.widths)[:-1])
        reports = []
        for text, (start, length), part in zip(self.texts, self.shown, parts, strict=True):
            numbers = self.memory[start : start + length * (length <= MAX_REPORTED)].tolist()
            values = [number if math.isfinite(number) else None for number in numbers]
            reports.append(
                {
                    "constraint": text,
                    "value": values[0] if length == 1 else values or None,
                    "violation": float(part.sum()),
                    "satisfied": not part.any(),
                }
            )
        return reports


@inline
def _collect(memory: Vector, stretches: IndexTable, row: Vector) -> None:
    filled = 0
    for k in range(len(stretches)):
        start, length = stretches[k, 0], stretches[k, 1]
        if length == 1:
            row[filled] = memory[start]
        else:
            copy(memory[start : start + length], row[filled : filled + length])
        filled += length
