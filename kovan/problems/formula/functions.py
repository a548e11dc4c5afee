"""The functions and constants that a formula can name."""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

from kovan.inputs.errors import InvalidInputError
from kovan.problems.formula.graph import Graph, Node, whole_number
from kovan.problems.formula.machine import Op

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}


class Function(NamedTuple):
    build: Callable[..., Node]
    """From the graph and the arguments."""
    arguments: range
    usage: str


def _elementwise(op: Op, usage: str = "x") -> Function:
    count = usage.count(",") + 1
    return Function(lambda graph, *nodes: graph.apply(op, *nodes), range(count, count + 1), usage)


def _of_one(build: Callable[[Graph, Node], Node]) -> Function:
    return Function(build, range(1, 2), "x")


def _extreme(of_vector: Op, of_pair: Op) -> Function:
    def build(graph: Graph, *nodes: Node) -> Node:
        if len(nodes) == 1:
            return graph.add(of_vector, *nodes)
        return reduce(lambda a, b: graph.apply(of_pair, a, b), nodes)

    return Function(build, range(1, 10_000), "a, b, ...")


def dot(graph: Graph, a: Node, b: Node) -> Node:
    return graph.add(Op.SUM, graph.apply(Op.MULTIPLY, a, b))


def _mean(graph: Graph, x: Node) -> Node:
    return graph.apply(Op.DIVIDE, graph.add(Op.SUM, x), graph.number(x.length))


def _diff(graph: Graph, x: Node) -> Node:
    later, earlier = (graph.select(x, range(shift, x.length - 1 + shift)) for shift in (1, 0))
    return graph.apply(Op.SUBTRACT, later, earlier)


def _clip(graph: Graph, x: Node, low: Node, high: Node) -> Node:
    return graph.apply(Op.MINIMUM, graph.apply(Op.MAXIMUM, x, low), high)


def _arange(graph: Graph, *nodes: Node) -> Node:
    limits = [whole_number(node, "each argument of arange") for node in nodes]
    if limits[2:] == [0] or not (steps := range(*limits)):
        raise InvalidInputError("this range is empty")
    start, step = graph.number(steps.start), graph.number(steps.step)
    return graph.add(Op.RANGE, start, step, length=len(steps))


FUNCTIONS = {
    **{op.name.lower(): _elementwise(op) for op in Op if Op.ABS <= op <= Op.ERF},
    "atan2": _elementwise(Op.ATAN2, "y, x"),
    "hypot": _elementwise(Op.HYPOT, "x, y"),
    "pow": _elementwise(Op.POWER, "base, exponent"),
    "mod": _elementwise(Op.MOD, "x, y"),
    "minimum": _elementwise(Op.MINIMUM, "a, b"),
    "maximum": _elementwise(Op.MAXIMUM, "a, b"),
    "where": _elementwise(Op.WHERE, "condition, a, b"),
    "square": _of_one(lambda graph, x: graph.apply(Op.MULTIPLY, x, x)),
    "clip": Function(_clip, range(3, 4), "x, low, high"),
    "sum": _of_one(lambda graph, x: graph.add(Op.SUM, x)),
    "prod": _of_one(lambda graph, x: graph.add(Op.PROD, x)),
    "mean": _of_one(_mean),
    "min": _extreme(Op.MIN, Op.MINIMUM),
    "max": _extreme(Op.MAX, Op.MAXIMUM),
    "dot": Function(dot, range(2, 3), "a, b"),
    "norm": _of_one(lambda graph, x: graph.apply(Op.SQRT, dot(graph, x, x))),
    "cumsum": _of_one(lambda graph, x: graph.add(Op.CUMSUM, x, length=x.length)),
    "diff": _of_one(_diff),
    "array": _of_one(lambda _, x: x),
    "len": _of_one(lambda graph, x: graph.number(x.length)),
    "arange": Function(_arange, range(1, 4), "start, stop, step"),
}
FUNCTIONS |= {
    alias: FUNCTIONS[name]
    for alias, name in {
        "ln": "log",
        "power": "pow",
        "fabs": "abs",
        "absolute": "abs",
        "rint": "round",
        **{
            f"arc{name}": f"a{name}"
            for name in ["sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh"]
        },
    }.items()
}
