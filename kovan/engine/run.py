"""A run: the loop, driven from Python in slices, with its reports and checkpoints."""

import math
from time import perf_counter
from typing import Any, Self

import numpy as np

from kovan.algorithms.base import Parameters
from kovan.engine.loop import NEEDS_PLAN, NEEDS_VALUES, STOP_REASONS, Loop
from kovan.numerics.arrays import Matrix
from kovan.numerics.random import new_stream
from kovan.problems.base import Problem, Tables, no_tables
from kovan.search import state
from kovan.search.history import MAX_POINTS, PLACE, History
from kovan.search.space import Outcome
from kovan.spec.budget import Budget
from kovan.spec.job import JobSpec

NO_FINITE_VALUE = (
    "No evaluation gave a finite value: the objective or a constraint was NaN, infinite or failed "
    "at every point tried. Check the problem and its bounds."
)
NO_FEASIBLE_POINT = (
    "No feasible point was found: the result is the point that breaks the constraints least."
)
_SPIN_SECONDS = 0.002
"""About how long the compiled loop runs between two readings of the clock."""


class Run:
    """A search that can pause at any point, and resume with the same result."""

    def __init__(
        self, problem: Problem, parameters: Parameters, budget: Budget, seed: int, goal: str
    ) -> None:
        stream = new_stream(seed, "algorithm")
        algorithm = parameters.start(problem.space, stream, budget.evaluations)
        self.problem = problem
        problem.reseed(seed)
        history = History(2 if problem.has_landscape else 0, problem.history_points - 1)
        self.loop = Loop(algorithm, budget, -1.0 if goal == "maximize" else 1.0, history)
        self.loop.best_constraints = np.zeros(problem.constraints)
        self.make_room()

    @classmethod
    def of(cls, spec: JobSpec, tables: Tables = no_tables) -> Self:
        problem = spec.problem.build(tables)
        return cls(problem, spec.algorithm, spec.budget, spec.seed, spec.problem.goal)

    def advance(self, seconds: float = math.inf) -> None:
        """Run until a rule stops it, or for about `seconds`; at least one evaluation."""
        loop, problem = self.loop, self.problem
        then, made, quota = loop.seconds, loop.evaluations, 1
        origin, pause = perf_counter() - then, then + seconds
        while not loop.stop:
            need = loop.spin(problem, made + quota)
            if need == NEEDS_PLAN:
                self.replan()
                continue
            if need == NEEDS_VALUES:
                row = loop.recorded
                end = row + min(loop.room(), problem.stride)
                problem.evaluate_in_python(loop.algorithm.batch[row:end], loop.outcome, row)
                loop.record(row, end)
            now, count = perf_counter() - origin, loop.evaluations - made
            loop.read_clock(now)
            if now >= pause:
                break
            quota = 1 + int(count * min(16, _SPIN_SECONDS / (now - then + 1e-9)))
            then, made = now, made + count

    def replan(self) -> None:
        self.loop.algorithm.replan(self.loop.progress())
        self.make_room()

    def make_room(self) -> None:
        """Size the outcome to the algorithm's batch and the problem's constraints."""
        algorithm, problem = self.loop.algorithm, self.problem
        residuals = problem.space.residuals if algorithm.needs_residuals else 0
        self.loop.outcome = Outcome(len(algorithm.batch), problem.constraints, residuals)

    @property
    def stop_reason(self) -> str | None:
        return STOP_REASONS[self.loop.stop]

    def best(self) -> dict[str, Any] | None:
        """The best point ever evaluated, in the user's terms; None if every evaluation failed."""
        loop, problem = self.loop, self.problem
        if not loop.improved_at:
            return None
        value, violation = loop.best_score.tolist()
        phases = loop.algorithm.phases
        details = {
            "error": None if problem.minimum is None else max(0.0, value - problem.minimum),
            "constraints": problem.report(loop.best_constraints, loop.best_point) or None,
            "phase": phases[loop.best_phase] if phases else None,
        }
        return {
            "value": loop.sign * value,
            "variables": problem.decode(loop.best_point),
            "feasible": violation == 0,
            "violation": violation,
        } | {name: detail for name, detail in details.items() if detail is not None}

    def standing(self) -> dict[str, Any]:
        """How far the run has come, under the names of a job's fields."""
        loop = self.loop
        spent = min(1.0, max(loop.progress(), loop.seconds / loop.max_seconds))
        return {
            "stop_reason": self.stop_reason,
            "progress": 1.0 if loop.stop else spent,
            "evaluations": loop.evaluations,
            "iterations": loop.iterations,
            "seconds": loop.seconds,
            "best": self.best(),
        }

    def history(self, most: int = MAX_POINTS) -> Matrix:
        loop = self.loop
        return loop.history.table(
            (loop.evaluations, loop.iterations, loop.seconds), loop.sign, most
        )

    def path(self, history: Matrix) -> list[list[float]] | None:
        """For a problem of two coordinates, the best point at each step of its history."""
        if not self.problem.has_landscape:
            return None
        named = (self.problem.decode(place).values() for place in history[:, PLACE:].copy())
        return [np.hstack([*values]).tolist() for values in named]

    def checkpoint(self) -> bytes:
        return state.save(self.loop)

    def resume(self, checkpoint: bytes) -> None:
        """Take up where a run of the same spec left off. Raises `UnreadableCheckpointError`."""
        self.loop = state.restore(checkpoint)
