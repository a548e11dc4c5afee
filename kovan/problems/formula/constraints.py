"""Reads a constraint: a comparison, a chain of them, or a family of them over a loop."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

from kovan.inputs.errors import InvalidInputError
from kovan.problems.formula import loops
from kovan.problems.formula.arrays.tensor import Tensor
from kovan.problems.formula.loops import Scope
from kovan.problems.formula.parser import Tree
from kovan.problems.formula.reader import Reader
from kovan.problems.formula.tokens import mistake
from kovan.structure.graph import Node


class Constraint(NamedTuple):
    inequalities: list[Node]
    """Each is met at or below 0."""
    equalities: list[Node]
    shown: list[Node]
    """The side whose value a result reports."""


def read_constraint(reader: Reader, tree: Tree) -> Constraint:
    if tree.kind == "call" and tree.token.text == "all" and len(tree.parts) == 1:
        tree = tree.parts[0]
    comparison = tree.parts[0] if tree.kind == "loop" else tree
    _check_form(reader, comparison)
    compare = partial(_compared, reader, comparison)
    if tree.kind != "loop":
        return compare(Scope())
    with reader.at(tree.token):
        parts = [part for _, part in loops.expand(reader, tree.parts[1:], Scope(), compare)]
    return Constraint(*([node for part in parts for node in part[k]] for k in range(3)))


def _check_form(reader: Reader, tree: Tree) -> None:
    if tree.kind == "chain" and tree.token.text in {"&", "|", "and", "or"}:
        remedy = "give each condition as a constraint of its own"
        if tree.token.text in {"|", "or"}:
            remedy += "; for either of two, write (a <= b) + (c <= d) >= 1"
        raise mistake(reader.text, tree.token.position, remedy)
    if tree.kind == "conditional":
        raise mistake(reader.text, tree.token.position, "put `a if c else b` in ( and )")
    if tree.kind != "comparison":
        problem = "a constraint needs a comparison: <=, >= or =="
        raise mistake(reader.text, len(reader.text), problem)
    for sign in tree.signs:
        if sign.text not in {"<=", ">=", "=="}:
            with reader.at(sign):
                raise InvalidInputError(f"a constraint takes <=, >= or ==, not {sign.text}")


def _compared(reader: Reader, tree: Tree, scope: Scope) -> Constraint:
    def flat(tensor: Tensor) -> Node:
        return tensor.flat(tensor.shape, scope.passes)

    sides = [reader.value(part, scope) for part in tree.parts]
    shown = next((side for side in sides if not side.node.fixed), sides[0])
    constraint = Constraint([], [], [flat(shown)])
    for sign, (left, right) in zip(tree.signs, pairwise(sides), strict=True):
        with reader.at(sign):
            gap = loops.where_kept(scope, right - left if sign.text == ">=" else left - right)
            (constraint.equalities if sign.text == "==" else constraint.inequalities).append(
                flat(gap)
            )
    return constraint
