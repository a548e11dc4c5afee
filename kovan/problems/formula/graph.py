"""A formula as a graph of operations, in which lengths are checked and repeats are shared."""

import operator
from dataclasses import dataclass
from typing import Literal

from kovan.inputs.errors import InvalidInputError
from kovan.problems.formula.machine import Op

MAX_WORK = 200_000_000
"""Numbers computed in one evaluation of an objective with its constraints."""

Source = Literal["constant", "variable", "column", "slice", "list"]
_FOLDED = {Op.ADD: operator.add, Op.SUBTRACT: operator.sub, Op.MULTIPLY: operator.mul}


@dataclass(eq=False, slots=True)
class Node:
    op: Op | Source
    operands: tuple["Node", ...]
    length: int
    detail: float | int | str | None
    """A constant's value, a column's name, or where a variable or slice starts."""
    fixed: bool
    """Whether it is the same at every point."""

    @property
    def constant(self) -> float | None:
        return self.detail if isinstance(self.detail, float) else None


class Graph:
    def __init__(self) -> None:
        self.nodes: dict[tuple[object, ...], Node] = {}
        """Each comes after its operands."""
        self.work = 0

    def add(
        self,
        op: Op | Source,
        *operands: Node,
        length: int = 1,
        detail: float | str | None = None,
    ) -> Node:
        key = (op, operands, length, repr(detail))
        if key not in self.nodes:
            fixed = op != "variable" and all(operand.fixed for operand in operands)
            self.nodes[key] = Node(op, operands, length, detail, fixed)
            if isinstance(op, Op):
                self.work += max(length, *(operand.length for operand in operands))
            elif op == "list":
                self.work += length
            if self.work > MAX_WORK:
                raise InvalidInputError(
                    f"one evaluation would compute more than {MAX_WORK:,} numbers; "
                    "shorten the formula or its vectors"
                )
        return self.nodes[key]

    def number(self, value: float) -> Node:
        return self.add("constant", detail=float(value))

    def apply(self, op: Op, *operands: Node) -> Node:
        """An operation element by element, which repeats single numbers as NumPy does."""
        lengths = {operand.length for operand in operands} - {1}
        if len(lengths) > 1:
            found = " and ".join(str(operand.length) for operand in operands if operand.length > 1)
            raise InvalidInputError(f"mismatched lengths: {found}; vectors must be equally long")
        constants = [each.constant for each in operands if each.constant is not None]
        if op in _FOLDED and len(constants) == 2:
            return self.number(_FOLDED[op](*constants))
        if op == Op.POWER and operands[1].constant in {2, 3, 4, 5, 6}:
            return self._whole_power(operands[0], int(operands[1].constant or 0))
        return self.add(op, *operands, length=max(lengths, default=1))

    def _whole_power(self, base: Node, exponent: int) -> Node:
        if exponent == 1:
            return base
        half = self._whole_power(base, exponent // 2)
        square = self.apply(Op.MULTIPLY, half, half)
        return self.apply(Op.MULTIPLY, square, base) if exponent % 2 else square

    def negate(self, node: Node) -> Node:
        return self.apply(Op.MULTIPLY, self.number(-1), node)

    def select(self, vector: Node, places: range) -> Node:
        if not places:
            raise InvalidInputError(f"this slice of a vector of length {vector.length} is empty")
        if places.step == 1 or len(places) == 1:
            return self.add("slice", vector, length=len(places), detail=places.start)
        start, step = self.number(places.start), self.number(places.step)
        return self.add(Op.GATHER, vector, start, step, length=len(places))


def whole_number(node: Node, role: str) -> int:
    if node.constant is None or not node.constant.is_integer() or abs(node.constant) > 1e15:
        raise InvalidInputError(f"{role} must be a fixed whole number, such as 0, -1 or len(x) - 2")
    return int(node.constant)
