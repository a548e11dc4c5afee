"""A Python function as a problem, with constraints in SciPy's forms."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from kovan.inputs.errors import InvalidInputError, quoted, within
from kovan.numerics.arrays import Matrix, Vector
from kovan.problems.base import Problem
from kovan.problems.variables import Codec, Variable
from kovan.search.space import Outcome


class FunctionProblem(Problem):
    def __init__(
        self,
        function: Callable[[Any], Any],
        variables: Sequence[Variable],
        initial: Sequence[float] | None,
        constraints: Any,
        tolerance: float,
        *,
        vectorized: bool,
    ) -> None:
        self.function, self.vectorized = function, vectorized
        self.codec = Codec({str(j): each for j, each in enumerate(variables)}, initial)
        space = self.codec.space
        if not 0 <= tolerance < np.inf:
            raise InvalidInputError("must be 0 or more", "equality_tolerance")
        probe = self._levels((space.lower / 2 + space.upper / 2)[None])[0]
        self.conditions = []
        for k, given in enumerate(
            constraints if isinstance(constraints, Sequence) else [constraints]
        ):
            with within("constraints", k):
                self.conditions.append(_Condition(given, tolerance, np.array(initial or probe)))
        super().__init__(space, 1, sum(condition.width for condition in self.conditions))

    def _levels(self, points: Matrix) -> Matrix:
        """A copy, which the user's function is free to change."""
        levels = points.copy()
        if len(self.codec.space.integers):
            for point, row in zip(points, levels, strict=True):
                self.codec.find_levels(point, row)
        return levels

    def evaluate_in_python(self, points: Matrix, outcome: Outcome, row: int) -> None:
        levels = self._levels(points)
        if self.conditions:
            for i, x in enumerate(levels, start=row):
                outcome.constraints[i] = np.concatenate(
                    [each(x.copy()) for each in self.conditions]
                )
        results = self.function(levels) if self.vectorized else [self.function(x) for x in levels]
        outcome.values[row : row + len(points)] = self._numbers(results, len(points))

    def _numbers(self, results: Any, count: int) -> Vector:
        try:
            return np.asarray(results, dtype=float).reshape(count)
        except (TypeError, ValueError):
            if self.vectorized:
                wanted = f"one number for each of the {count} rows that it is given"
                raise InvalidInputError(
                    f"must return {wanted}, not {quoted(results)}", "fun"
                ) from None
        try:
            return np.array([np.asarray(result, dtype=float).item() for result in results])
        except (TypeError, ValueError):
            raise InvalidInputError(
                f"must return one number, not {quoted(results[0])}", "fun"
            ) from None

    def decode(self, point: Vector) -> dict[str, Any]:
        return {"x": self._levels(point[None])[0].tolist()}


class _Condition:
    """low ≤ function(x) ≤ high. It is called once at the start, to learn its length."""

    def __init__(self, given: Any, tolerance: float, probe: Vector) -> None:
        self.function, low, high = _unpack(given)
        low, high, _ = np.broadcast_arrays(low, high, np.ravel(self.function(probe)))
        self.has_equality = bool(np.any(low == high))
        slack = np.where(low == high, tolerance, 0.0)
        self.low, self.high = low - slack, high + slack
        self.has_low, self.has_high = np.isfinite(low), np.isfinite(high)
        self.width = int(self.has_low.sum() + self.has_high.sum())

    def __call__(self, x: Vector) -> Vector:
        values = np.ravel(np.asarray(self.function(x), dtype=float))
        with np.errstate(invalid="ignore"):
            below, above = self.low - values, values - self.high
        return np.concatenate([below[self.has_low], above[self.has_high]])


def _unpack(given: Any) -> tuple[Callable[[Vector], Any], Any, Any]:
    if isinstance(given, NonlinearConstraint):
        return given.fun, given.lb, given.ub
    if isinstance(given, LinearConstraint):
        return lambda x: given.A @ x, given.lb, given.ub
    if isinstance(given, Bounds):
        return lambda x: x, given.lb, given.ub
    if isinstance(given, Mapping) and given.get("type") in {"eq", "ineq"} and "fun" in given:
        high = 0.0 if given["type"] == "eq" else np.inf
        return lambda x: given["fun"](x, *given.get("args", ())), 0.0, high
    raise InvalidInputError(
        "must be a NonlinearConstraint, a LinearConstraint, Bounds, or a dict with `type` "
        '("ineq" or "eq") and `fun`'
    )
