"""All that algorithms and problems know of each other: a box to search, and what points scored."""

from collections.abc import Sequence

import numpy as np

from kovan.numerics.arrays import Indices, Matrix, Stream, Vector
from kovan.numerics.compiler import kernel
from kovan.numerics.random import reserve, uniform_at
from kovan.numerics.struct import Struct
from kovan.search.state import Stateful


class Space(Struct, Stateful):
    lower: Vector
    upper: Vector
    integers: Indices
    """The coordinates that the problem rounds to whole numbers."""
    initial: Vector
    """A point to start from, which every algorithm evaluates first; or empty."""
    residuals: int
    """If the objective is a sum of squares, how many terms it has."""

    def __init__(self, lower: Vector, upper: Vector, integers: Sequence[int] = ()) -> None:
        self.lower, self.upper = lower, upper
        self.integers = np.array(integers, dtype=np.int64)
        self.initial = np.empty(0)

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @kernel
    def draw(self, stream: Stream, point: Vector) -> None:
        """Put `point` anywhere in the box."""
        lower, upper, start = self.lower, self.upper, reserve(stream, len(point))
        for j in range(len(point)):
            point[j] = min(lower[j] + uniform_at(start, j) * (upper[j] - lower[j]), upper[j])

    @kernel
    def draw_all(self, stream: Stream, points: Matrix) -> None:
        for i in range(len(points)):
            self.draw(stream, points[i])

    def sample(self, stream: Stream, count: int) -> Matrix:
        points = np.empty((count, self.dimension))
        self.draw_all(stream, points)
        return points

    def first_population(self, stream: Stream, count: int) -> Matrix:
        points = self.sample(stream, count)
        if len(self.initial):
            points[0] = self.initial
        return points


class Outcome(Struct, Stateful):
    """Room for the evaluation of a batch, a row for each point. It is reused for the next batch."""

    values: Vector
    """From the problem, in the user's sign."""
    constraints: Matrix
    """From the problem; each is met at or below 0."""
    residuals: Matrix
    """From the problem; no columns unless the algorithm asks for them."""
    scores: Matrix
    """From the loop: what algorithms compare. See `kovan.numerics.points`."""

    def __init__(self, rows: int, constraints: int = 0, residuals: int = 0) -> None:
        self.values = np.zeros(rows)
        self.constraints = np.zeros((rows, constraints))
        self.residuals = np.zeros((rows, residuals))
        self.scores = np.zeros((rows, 2))


def unscored(count: int) -> Matrix:
    """Scores that any successful evaluation beats."""
    return np.full((count, 2), np.inf)
