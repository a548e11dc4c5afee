"""What is known so far: the trials, in the order in which they were proposed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kovan.numerics.arrays import Indices, Matrix, Vector
from kovan.search.domain import Mask

MOVES = DESIGN, GLOBAL, NEARBY, QUADRATIC, REPEAT = (
    "design", "global", "nearby", "quadratic", "repeat",
)  # fmt: skip
"""The ways in which a point is chosen. They are stored with trials, so none changes its name."""


def resolution_of(values: Vector) -> float:
    """The least difference that values can show: if they are rounded, the step; else 0."""
    for decimals in range(9 if np.abs(values).max() < 1e15 else 0):
        if (values == values.round(decimals)).all():
            return 10.0**-decimals
    return 0.0


@dataclass(frozen=True)
class Evidence:
    points: Matrix
    """In the unit cube."""
    values: Vector
    """Lower is better. Infinite for a failed trial, and NaN for one that is pending."""
    constraints: Matrix
    """As told; each is met at or below 0."""
    moves: NDArray[np.str_]
    barred: Mask | bool = False
    """Which points break the known constraints."""

    @cached_property
    def told(self) -> Mask:
        return np.isfinite(self.values)

    @cached_property
    def violations(self) -> Vector:
        usable = self.told & np.logical_not(self.barred)
        return np.where(usable, np.maximum(self.constraints, 0).sum(axis=1), np.inf)

    @cached_property
    def ranks(self) -> Indices:
        """0 for the best. Of equals the earlier comes first."""
        values = np.where(self.told, self.values, np.inf)
        return np.lexsort([values, self.violations]).argsort()

    @property
    def best(self) -> int:
        return int(self.ranks.argmin())

    @cached_property
    def leaders(self) -> Indices:
        """For each trial, the best up to and including it."""
        return self.ranks.argsort()[np.minimum.accumulate(self.ranks)]

    @cached_property
    def resolution(self) -> float:
        return resolution_of(self.values[self.told])
