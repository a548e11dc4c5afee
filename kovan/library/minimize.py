"""`kovan.minimize`: the service's loop, in this process, on a Python function."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from kovan.algorithms.base import Parameters
from kovan.algorithms.catalogue import AlgorithmSpec
from kovan.algorithms.surrogate.bayesian import Bayesian
from kovan.engine.run import NO_FEASIBLE_POINT, NO_FINITE_VALUE, Run
from kovan.inputs.errors import InvalidInputError, within
from kovan.inputs.fields import Model, Seed
from kovan.problems.base import EQUALITY_TOLERANCE
from kovan.problems.function import FunctionProblem
from kovan.problems.variables import Variable
from kovan.search.history import columns_of
from kovan.spec.budget import Budget
from kovan.spec.job import draw_seed


class _Choices(Model):
    algorithm: AlgorithmSpec
    seed: Seed


def minimize(
    fun: Callable[..., Any],
    bounds: ArrayLike | Bounds,
    algorithm: str | Mapping[str, Any] = "auto",
    evaluations: int | None = None,
    seed: int | None = 1,
    vectorized: bool = False,
    *,
    args: Sequence[Any] = (),
    x0: ArrayLike | None = None,
    constraints: Any = (),
    integrality: ArrayLike | None = None,
    equality_tolerance: float = EQUALITY_TOLERANCE,
    iterations: int | None = None,
    seconds: float | None = None,
    target: float | None = None,
    stall: int | None = None,
) -> OptimizeResult:
    """Find the lowest value of `fun` inside a box.

    Args:
        fun: Called as `fun(x, *args)`. NaN, infinity and None are failed evaluations.
        bounds: A `(low, high)` pair for each variable, or SciPy's `Bounds`.
        algorithm: A name, or a mapping with `name` and parameters.
        evaluations: Met exactly. 10,000 unless `iterations` or `seconds` is given.
        seed: The same seed gives the same result. With None, one is drawn and reported.
        vectorized: `fun` takes an array with a row for each point, and returns a value for each.
        args: Further arguments for `fun`.
        x0: A point to evaluate first. The result is never worse.
        constraints: SciPy's `NonlinearConstraint`, `LinearConstraint`, `Bounds` or
            `{"type": "ineq" or "eq", "fun": ...}`; one or several. Each takes one point at a time.
        integrality: For each variable, whether it is a whole number.
        equality_tolerance: How far an equality may be missed.
        iterations: Stop after this many iterations.
        seconds: Stop after this long.
        target: Stop at a feasible value this low.
        stall: Stop after this many evaluations without improvement.

    Returns:
        SciPy's `OptimizeResult`, with `x`, `fun`, `nfev`, `nit`, `success` and `message`; and
        `violation`, `stop_reason`, `seed` and `history`. `success` is false if no point was both
        finite and feasible.

    Raises:
        ValueError: An argument is wrong; the message names it. What `fun` raises passes through.
    """
    if evaluations is None and iterations is None and seconds is None:
        evaluations = 10_000
    rules = {"iterations": iterations, "seconds": seconds, "target": target, "stall": stall}
    budget = Budget.parse({"evaluations": evaluations, **rules})
    named = algorithm if isinstance(algorithm, str) else dict(algorithm)
    chosen = _Choices.parse({"algorithm": named, "seed": draw_seed() if seed is None else seed})
    variables = _variables(bounds, integrality)
    problem = FunctionProblem(
        lambda x: fun(x, *args),
        variables,
        _start(x0, variables),
        constraints,
        equality_tolerance,
        vectorized=vectorized,
    )
    if not vectorized and (seconds is not None or target is not None):
        problem.stride = 1  # The function may be slow: do not finish a batch that is not needed.
    run = Run(problem, _opening(chosen.algorithm, budget, problem), budget, chosen.seed, "minimize")
    run.advance()
    return _result(run, chosen.seed)


def _opening(algorithm: Parameters, budget: Budget, problem: FunctionProblem) -> Parameters:
    """A small budget means a dear function, for which `auto` opens with `bayesian`."""
    is_small = (budget.evaluations or np.inf) <= min(300, 60 * problem.space.dimension)
    # Only gradients can follow an equality.
    has_equality = any(condition.has_equality for condition in problem.conditions)
    return Bayesian() if algorithm.name == "auto" and is_small and not has_equality else algorithm


def _variables(bounds: ArrayLike | Bounds, integrality: ArrayLike | None) -> list[Variable]:
    try:
        pairs = np.column_stack([bounds.lb, bounds.ub]) if isinstance(bounds, Bounds) else bounds
        box = np.asarray(pairs, dtype=float)
    except (TypeError, ValueError):
        box = np.empty(0)
    if box.ndim != 2 or box.shape[1] != 2 or not len(box):
        raise InvalidInputError("must be a (low, high) pair for each variable", "bounds")
    whole = np.asarray(False if integrality is None else integrality, dtype=bool).reshape(-1)
    if len(whole) not in {1, len(box)}:
        raise InvalidInputError(f"must have {len(box)} entries, as `bounds` has", "integrality")
    variables = []
    for j, pair in enumerate(box.tolist()):
        try:
            kind = "integer" if whole[j % len(whole)] else "real"
            variables.append(Variable.parse({"bounds": pair, "type": kind}))
        except InvalidInputError as mistake:
            raise InvalidInputError(mistake.message, "bounds", j) from None
    return variables


def _start(x0: ArrayLike | None, variables: list[Variable]) -> list[float] | None:
    if x0 is None:
        return None
    start = np.asarray(x0, dtype=float).reshape(-1).tolist()
    if len(start) != len(variables):
        raise InvalidInputError(f"must have {len(variables)} entries, as `bounds` has", "x0")
    levels = []
    for j, variable in enumerate(variables):
        with within("x0", j):
            levels.append(variable.level_of(start[j], confined=True))
    return levels


def _result(run: Run, seed: int) -> OptimizeResult:
    best = run.best()
    message = f"Stopped by the rule `{run.stop_reason}`."
    if best is None:
        nowhere = [np.nan] * run.problem.space.dimension
        best = {
            "variables": {"x": nowhere},
            "value": np.nan,
            "feasible": False,
            "violation": np.nan,
        }
        message = NO_FINITE_VALUE
    elif not best["feasible"]:
        message = NO_FEASIBLE_POINT
    return OptimizeResult(
        x=np.array(best["variables"]["x"]),
        fun=best["value"],
        nfev=run.loop.evaluations,
        nit=run.loop.iterations,
        success=best["feasible"],
        message=message,
        violation=best["violation"],
        stop_reason=run.stop_reason,
        seed=seed,
        history={name: np.array(cells) for name, cells in columns_of(run.history()).items()},
    )
