"""Evaluates a model of single numbers with Python's own arithmetic, apart from Kovan's machine."""

import ast
import math
import operator
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: vars(math)[name] for name in ("sqrt", "exp", "log", "sin", "cos")},
    "abs": abs,
    "square": lambda x: x**2,
    "pow": operator.pow,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}


def _parsed(text: str) -> ast.expr:
    return ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body


def _terms(tree: ast.expr, names: Mapping[str, Any]) -> Iterator[Any]:
    pending = [(tree, 1)]
    while pending:
        node, sign = pending.pop()
        if isinstance(node, ast.UnaryOp):
            pending.append((node.operand, -sign if isinstance(node.op, ast.USub) else sign))
        elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            pending += [
                (node.right, sign if isinstance(node.op, ast.Add) else -sign),
                (node.left, sign),
            ]
        else:
            yield _term(node, names) if sign > 0 else -_term(node, names)


def _term(node: ast.expr, names: Mapping[str, Any]) -> Any:
    if isinstance(node, ast.BinOp):
        return _OPERATORS[type(node.op)](_sum(node.left, names), _sum(node.right, names))
    if isinstance(node, ast.Call):
        return _term(node.func, names)(*(_sum(each, names) for each in node.args))
    return names[node.id] if isinstance(node, ast.Name) else ast.literal_eval(node)


def _sum(tree: ast.expr, names: Mapping[str, Any]) -> Any:
    return reduce(operator.add, _terms(tree, names))


def value(text: str, names: Mapping[str, Any]) -> Any:
    return _sum(_parsed(text), names)


def comparison(text: str, names: Mapping[str, Any]) -> tuple[list[Any], float, float]:
    """The terms of its left side less its right, and the range that their sum must lie in."""
    tree = _parsed(text)
    assert isinstance(tree, ast.Compare)
    (sign,), (right,) = tree.ops, tree.comparators
    terms = [*_terms(tree.left, names), *(-term for term in _terms(right, names))]
    return (
        terms,
        -math.inf if isinstance(sign, ast.LtE) else 0,
        math.inf if isinstance(sign, ast.GtE) else 0,
    )


def checked(
    problem: Mapping[str, Any], point: Mapping[str, float], floor: float = 0
) -> float | None:
    """The objective, if the constraints hold to 1e-6 of their terms, or of `floor`; else None."""
    names = {**FUNCTIONS, **point}
    for name, variable in problem["variables"].items():
        (low, high), x = variable["bounds"], point[name]
        outside = max(0 if low is None else low - x, 0 if high is None else x - high)
        fraction = abs(x - round(x)) * (variable.get("type") == "integer")
        if max(outside, fraction) > 1e-6 * floor:
            return None
    try:
        for text in problem.get("constraints", []):
            terms, low, high = comparison(text, names)
            allowed = 1e-6 * max(sum(map(abs, terms)), floor)
            if not low - allowed <= math.fsum(terms) <= high + allowed:
                return None
        return float(value(problem["formula"], names))
    except (ArithmeticError, TypeError, ValueError):
        return None
