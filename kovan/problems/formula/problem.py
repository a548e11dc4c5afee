"""A formula problem as a request describes it, and as a run evaluates it."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from kovan.errors import InvalidInputError, quoted, within
from kovan.fields import NUMERIC, Label, Real
from kovan.numerics.arrays import IndexTable, Matrix, Vector
from kovan.numerics.compiler import inline, kernel
from kovan.numerics.points import copy
from kovan.problems.base import EQUALITY_TOLERANCE, Problem, Tables
from kovan.problems.formula.graph import Graph, Node
from kovan.problems.formula.machine import Machine, Op
from kovan.problems.formula.parser import Parser
from kovan.problems.formula.program import Program
from kovan.problems.formula.squares import find_residuals
from kovan.problems.names import canonical
from kovan.problems.tables.table import MAX_COLUMNS, Column, Table
from kovan.problems.variables import Codec, VariablesModel
from kovan.search import Outcome

MAX_LENGTH = 100_000
"""Characters in an objective and its constraints together."""
MAX_REPORTED = 1000
"""The longest vector constraint whose elements a result lists."""

Text = Annotated[str, Field(min_length=1, max_length=MAX_LENGTH)]
Numbers = Annotated[list[Real], Field(min_length=1, fail_fast=True)]


class FormulaSpec(VariablesModel):
    """An objective and its constraints, written as in NumPy."""

    formula: Text
    """The objective: an expression that gives one number."""
    constraints: Annotated[list[Text], Field(max_length=10_000)] = []
    """Comparisons by `<=`, `>=` or `==`. They may be chained, and may compare vectors."""
    equality_tolerance: Annotated[float, Field(ge=0), NUMERIC] = EQUALITY_TOLERANCE
    """How far the two sides of `==` may differ."""
    data: Annotated[dict[Label, Numbers], Field(max_length=MAX_COLUMNS, fail_fast=True)] | None = (
        None
    )
    """Columns of numbers, by name."""
    dataset: Label | None = None
    """The id of an uploaded table, whose columns are used as `data`'s would be."""
    dataset_digest: Label | None = None
    """Filled in by the service. With it, a spec finds its table even after that is deleted."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.formula) + sum(map(len, self.constraints)) > MAX_LENGTH:
            raise InvalidInputError(
                f"together with the formula, must not exceed {MAX_LENGTH:,} characters",
                "constraints",
            )
        if self.data is not None and self.dataset is not None:
            raise InvalidInputError("give either `data` or `dataset`, not both", "dataset")
        for name, variable in self.variables.items():
            if any(isinstance(choice, str) for choice in variable.choices or ()):
                raise InvalidInputError(
                    "must be numbers in a formula problem; text is for external problems",
                    *("variables", name, "choices"),
                )
        return self

    @property
    def title(self) -> str:
        text = " ".join(self.formula.split())
        return text if len(text) <= 40 else text[:37] + "..."

    def check(self, tables: Tables) -> tuple[int, int]:
        compiled = _Compiled(self, tables)
        if self.dataset is not None:
            self.dataset_digest = compiled.table.digest
        return compiled.program.size, sum(compiled.widths)

    def build(self, tables: Tables) -> Problem:
        return FormulaProblem(self, _Compiled(self, tables))


class _Compiled:
    def __init__(self, spec: FormulaSpec, tables: Tables) -> None:
        self.graph = graph = Graph()
        with within("dataset"):
            inline_table = partial(Table.of_numbers, spec.data or {})
            self.table = (
                tables(spec.dataset, spec.dataset_digest) if spec.dataset else inline_table()
            )
        names = self._names(spec)
        with within("formula"):
            self.objective = Parser(spec.formula, graph, names).objective()
        self.shown: list[Node] = []
        """For each constraint, the side whose value a result reports."""
        self.excesses: list[Node] = []
        self.widths: list[int] = []
        for number, text in enumerate(spec.constraints):
            with within("constraints", number):
                sides, gaps = Parser(text, graph, names).constraint()
                excesses = list(self._inequalities(gaps, spec.equality_tolerance))
            self.shown.append(next((side for side in sides if not side.fixed), sides[0]))
            self.excesses += excesses
            self.widths.append(sum(node.length for node in excesses))
        with within("formula"):
            self.residuals = (
                find_residuals(graph, self.objective) if spec.goal == "minimize" else []
            )
        outputs = [self.objective, *self.shown, *self.excesses, *self.residuals]
        self.program = Program(graph, spec.coordinates, outputs)

    def _names(self, spec: FormulaSpec) -> dict[str, Callable[[], Node]]:
        names: dict[str, Callable[[], Node]] = {}
        start = 0
        for name, variable in spec.variables.items():
            if canonical(name) in names:
                raise InvalidInputError(
                    "reads the same as another variable's name", "variables", name
                )
            size = variable.size or 1
            names[canonical(name)] = partial(self.graph.add, "variable", length=size, detail=start)
            start += size
        headers = {}
        for column in self.table.columns:
            if canonical(column.name) in names:
                raise InvalidInputError(
                    f"{quoted(column.name)} names both a variable and a column; rename one",
                    "variables",
                )
            names[canonical(column.name)] = partial(self._column, column)
            headers[canonical(column.header)] = partial(self._column, column)
        return names | {header: node for header, node in headers.items() if header not in names}

    def _column(self, column: Column) -> Node:
        if column.flaw:
            raise InvalidInputError(f"the column {quoted(column.name)} {column.flaw}")
        return self.graph.add("column", length=column.length, detail=column.name)

    def _inequalities(self, gaps: list[tuple[Node, bool]], tolerance: float) -> Iterator[Node]:
        """An equality is two inequalities, one for each side of its tolerance."""
        graph = self.graph
        for gap, is_equality in gaps:
            if is_equality:
                for signed in (gap, graph.negate(gap)):
                    yield graph.apply(Op.SUBTRACT, signed, graph.number(tolerance))
            else:
                yield gap

    def stretches(self, nodes: Sequence[Node]) -> IndexTable:
        rows = [(self.program.starts[node], node.length) for node in nodes]
        return np.array(rows, dtype=np.int64).reshape(-1, 2)


class FormulaProblem(Problem):
    codec: Codec
    machine: Machine
    memory: Vector
    objective: int
    excesses: IndexTable
    residuals: IndexTable

    def __init__(self, spec: FormulaSpec, compiled: _Compiled) -> None:
        self.codec = spec.codec()
        super().__init__(self.codec.space, 10 + 4 * compiled.graph.work, sum(compiled.widths))
        self.space.residuals = sum(node.length for node in compiled.residuals)
        self.machine = compiled.program.load(compiled.table.numbers)
        self.memory = self.machine.memory
        self.objective = compiled.program.starts[compiled.objective]
        self.excesses = compiled.stretches(compiled.excesses)
        self.residuals = compiled.stretches(compiled.residuals)
        self.texts, self.widths = spec.constraints, compiled.widths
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
