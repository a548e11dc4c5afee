"""Finds the data and the model inside a fit's formula, so that they can be drawn together."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kovan.problems.base import Tables
from kovan.problems.formula.spec import FormulaSpec
from kovan.structure.graph import Node
from kovan.structure.operations import Op
from kovan.structure.program import Program

MAX_POINTS = 2000


def fitted_curve(
    spec: FormulaSpec, tables: Tables, variables: Mapping[str, Any]
) -> dict[str, Any] | None:
    """From the outermost difference between data and a model; None if there is no such thing."""
    compiled = spec.compiled(tables)
    gaps = ((gap, *term) for gap in _beneath(compiled.objective) for term in _data_terms(gap))
    if not (found := next(gaps, None)):
        return None
    gap, observed, sign = found
    measured = _columns(observed)
    inputs = [each for each in _columns(gap) if each not in measured and each.length == gap.length]

    rows = np.unique(np.linspace(0, gap.length - 1, MAX_POINTS).astype(int))
    outputs = Program(compiled.graph, [gap, observed])(spec.encode(variables))
    gap_values, observed_values = (values[rows] for values in outputs)

    x = {"name": "row", "values": (rows + 1).tolist()}
    if len(inputs) == 1:
        x = {
            "name": inputs[0].detail,
            "values": compiled.graph.value(inputs[0])[rows].tolist(),
        }
    name = observed.detail if observed.op == Op.COLUMN else f"function of {measured[0].detail}"
    return {
        "x": x,
        "observed": {"name": name, "values": _finite(observed_values)},
        "fitted": _finite(observed_values - sign * gap_values),
    }


def _finite(values: Any) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _beneath(root: Node) -> list[Node]:
    """Breadth first, so the outermost come first."""
    nodes, seen = [root], {root}
    for node in nodes:
        fresh = [operand for operand in dict.fromkeys(node.operands) if operand not in seen]
        nodes += fresh
        seen.update(fresh)
    return nodes


def _columns(node: Node) -> list[Node]:
    return [each for each in _beneath(node) if each.op == Op.COLUMN]


def _data_terms(gap: Node) -> Iterator[tuple[Node, int]]:
    """The terms of a sum of vectors that come from data alone, each with its sign."""
    is_sum = gap.op in {Op.ADD, Op.SUBTRACT} and not gap.fixed and gap.length > 1
    terms = [(gap, 1)] if is_sum else []
    for term, sign in terms:
        if term.fixed and term.length == gap.length and _columns(term):
            yield term, sign
        elif term.op in {Op.ADD, Op.SUBTRACT} and len(terms) < 1000:
            first, second = term.operands
            terms += [(first, sign), (second, sign if term.op == Op.ADD else -sign)]
