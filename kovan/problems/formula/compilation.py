"""A formula problem's objective and constraints, as one program."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from kovan.inputs.errors import InvalidInputError, quoted, within
from kovan.numerics.arrays import IndexTable
from kovan.problems.base import Tables
from kovan.problems.formula.graph import Graph, Node
from kovan.problems.formula.machine import Op
from kovan.problems.formula.parser import Parser
from kovan.problems.formula.program import Program
from kovan.problems.formula.squares import find_residuals
from kovan.problems.names import canonical
from kovan.problems.tables.table import Column, Table

if TYPE_CHECKING:
    from kovan.problems.formula.spec import FormulaSpec


class Compilation:
    def __init__(self, spec: "FormulaSpec", tables: Tables) -> None:
        self.graph = graph = Graph()
        with within("dataset"):
            inline_table = partial(Table.of_numbers, spec.data or {})
            self.table = (
                tables(spec.dataset, spec.dataset_digest) if spec.dataset else inline_table()
            )
        names = self._names(spec)
        with within("formula"):
            self.objective = Parser(spec.formula, graph, names).objective()
        self.texts = spec.constraints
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

    def _names(self, spec: "FormulaSpec") -> dict[str, Callable[[], Node]]:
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
