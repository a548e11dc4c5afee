"""How a job's budget is shared among its islands, and cut into rounds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from kovan.numerics.arrays import Indices, Vector
from kovan.problems.base import Problem
from kovan.search.state import Stateful
from kovan.spec.budget import Budget
from kovan.spec.job import JobSpec

LAG = 2
"""What is sent at the end of round r arrives before round r + 2. So an island may be a whole round
ahead of the slowest, and seldom has to stop for it."""

_ROUNDS = 16
"""Of the longest kind, in a budget."""
_GROWTH = 0.25
_FIRST_SECONDS, _OPEN_ENDED_SECONDS = 0.05, 0.5


def share_of(budget: Budget, island: int, islands: int) -> Budget:
    """Counts are divided. The clock is the job's, and so is the judgement of a stall."""
    counts = {"evaluations": budget.evaluations, "iterations": budget.iterations}
    shares = {rule: n and (n + islands - 1 - island) // islands for rule, n in counts.items()}
    return budget.model_copy(update=shares | {"stall": None})


def in_turn(counts: Vector, island: int, islands: int) -> Vector:
    """An island's counts as the job's, as if the islands made their evaluations in turn."""
    return np.maximum((counts - 1) * islands + island + 1, 0)


def among(turns: Vector, made: Indices) -> Vector:
    """Counts from `in_turn`, without the turns of islands that have not come so far."""
    whole, rest = np.divmod(turns[:, None], len(made))
    return np.asarray(np.minimum(whole + (np.arange(len(made)) < rest), made).sum(axis=1))


@dataclass
class Schedule(Stateful):
    """In one island's evaluations. Rounds start short, so that an early end is soon noticed."""

    first: int
    longest: int

    @classmethod
    def of(cls, spec: JobSpec, problem: Problem) -> Self:
        """Times are worked out from the problem's size, not measured, so that runs repeat."""
        budget, islands, dimension = spec.budget, spec.populations, problem.space.dimension
        pace = 1e9 / (100 + problem.work + 15 * dimension)
        batch = spec.algorithm.largest_batch(dimension)
        first = _FIRST_SECONDS * pace
        if counts := [*filter(None, (budget.evaluations, (budget.iterations or 0) * batch))]:
            longest = min(counts) / islands / _ROUNDS
        elif budget.seconds:
            longest = max(first, budget.seconds * pace / islands / _ROUNDS)
        else:
            longest = _OPEN_ENDED_SECONDS * pace
        if budget.stall:
            longest = min(longest, max(first, budget.stall / islands / 4))
        least = min(batch, 100)
        return cls(max(least, int(min(first, longest))), max(least, int(longest) + 1))

    def end_after(self, start: int) -> int:
        return start + min(max(self.first, int(_GROWTH * start)), self.longest)
