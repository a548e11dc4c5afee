"""Lays a graph out in the machine's memory, and lists its instructions."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from kovan.problems.formula.graph import Graph, Node
from kovan.problems.formula.machine import Machine, Op


class Program:
    """Memory starts with the variables. Whatever does not depend on them is computed only once."""

    def __init__(self, graph: Graph, coordinates: int, outputs: Sequence[Node]) -> None:
        self.size = coordinates
        self.starts: dict[Node, int] = {}
        self._setup: list[list[int]] = []
        self._code: list[list[int]] = []
        self._one, self._zero = graph.number(1), graph.number(0)
        self._lay_out(list(graph.nodes.values()), outputs)

    def _lay_out(self, nodes: list[Node], outputs: Sequence[Node]) -> None:
        nodes.sort(key=lambda node: (bool(node.operands), not node.fixed))
        owner: dict[Node, Node] = {}
        last_reader: dict[Node, Node | None] = {}
        for node in nodes:
            owner[node] = owner[node.operands[0]] if node.op == "slice" else node
            last_reader |= dict.fromkeys((owner[operand] for operand in node.operands), node)
        last_reader |= dict.fromkeys(owner[output] for output in outputs)

        free: dict[int, list[int]] = defaultdict(list)
        for node in nodes:
            if node.op in {"variable", "slice"}:
                base = self.starts[node.operands[0]] if node.operands else 0
                self.starts[node] = base + int(str(node.detail))
                continue
            if free[node.length] and not node.fixed:
                self.starts[node] = free[node.length].pop()
            else:
                self.starts[node], self.size = self.size, self.size + node.length
            self._emit(node)
            for spent in dict.fromkeys(owner[operand] for operand in node.operands):
                if last_reader[spent] is node and spent.operands and not spent.fixed:
                    free[spent.length].append(self.starts[spent])

    def _emit(self, node: Node) -> None:
        code, start = self._setup if node.fixed else self._code, self.starts[node]
        if isinstance(node.op, Op):
            code.append(self._instruction(node.op, start, node.length, *node.operands))
        elif node.op == "list":
            for item in node.operands:
                code.append(self._instruction(Op.MULTIPLY, start, item.length, item, self._one))
                start += item.length

    def _instruction(self, op: Op, start: int, length: int, *operands: Node) -> list[int]:
        padded = (*operands, self._zero, self._zero)[:3]
        return [
            op,
            start,
            length,
            *(n for each in padded for n in (self.starts[each], each.length)),
        ]

    def load(self, column: Callable[[str], Sequence[float]]) -> Machine:
        memory = np.zeros(self.size)
        for node, start in self.starts.items():
            if node.op == "column":
                memory[start : start + node.length] = column(str(node.detail))
            elif node.op == "constant":
                memory[start] = node.constant
        Machine(self._setup, memory).execute()
        return Machine(self._code, memory)
