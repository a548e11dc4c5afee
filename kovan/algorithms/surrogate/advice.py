"""Chooses the next points from the evidence alone, so that any process can be asked for them.

After a short design that fills the space, three moves take turns. `global` seeks the greatest
expected improvement anywhere, and finds the valley. `nearby` seeks it in a trust region round the
best point. `quadratic` steps to the bottom of a local model, and closes in where that is smooth.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist
from threadpoolctl import ThreadpoolController

from kovan.algorithms.surrogate.evidence import DESIGN, GLOBAL, NEARBY, QUADRATIC, REPEAT, Evidence
from kovan.algorithms.surrogate.improvement import Improvement
from kovan.algorithms.surrogate.quadratic import quadratic_step
from kovan.numerics.arrays import Matrix, Vector
from kovan.search.domain import Domain

_CLOSEST = {DESIGN: 1e-3, GLOBAL: 1e-3, NEARBY: 1e-5, QUADRATIC: 1e-6}
"""How near to an earlier point each move may come."""
_LISTED = 2000
"""A finite space up to this size is searched point by point."""
_MOST_CONSIDERED = 48
"""Of the points that are asked for at once. Any more only fill the gaps."""

# These were tuned on the tasks of benchmarks/tasks.py that are not held out.
_DESIGN_EACH = 1
"""Points of the opening design for each coordinate; it has three more."""
_GLOBAL_SHARE = 0.5
_GLOBAL_UNTIL = 0.75
"""The share of the budget after which a new valley would come too late."""
_WAIT_EACH = 1
"""Other moves before the next quadratic step, for each in a row that missed."""
_REACH = 1.0
"""The trust region's, in distances from the best point to its (D + 1)th neighbour."""
_PLATEAU_DESIGN_SHARE = 0.2
_PLATEAU_SPACING = 0.02, 0.08
"""Where the best value has been seen again and again: for each such tie, and at most."""


@cache
def _libraries() -> Any:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """How the BLAS shares out a sum changes its last bits, and so every later point."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield


def advise(
    domain: Domain, evidence: Evidence, count: int, left: float, seed: int
) -> list[tuple[Vector, str]]:
    """At most `count` points, each with its move. `left` is how many the budget has room for."""
    with one_thread():
        adviser = _Adviser(domain, evidence, np.random.default_rng(seed))
        advice = (adviser.next(left - k) for k in range(count))
        return [each for each in advice if each is not None]


class _Adviser:
    def __init__(self, domain: Domain, evidence: Evidence, random: Generator) -> None:
        self.domain, self.evidence, self.random = domain, evidence, random
        self.taken, self.moves = evidence.points, evidence.moves.tolist()
        self.grid = domain.grid(_LISTED)
        values = evidence.values[evidence.told]
        self.ties = int((values == evidence.values[evidence.best]).sum()) - 1 if len(values) else 0
        varies = len(values) > 2 and (np.ptp(values / 2) > 0 or evidence.constraints.any())
        self.improvement = Improvement(domain, evidence) if varies else None

    def next(self, left: float) -> tuple[Vector, str] | None:
        if len(self.moves) - len(self.evidence.moves) == _MOST_CONSIDERED:
            self.improvement = None
        for move in [*self._preferences(left), REPEAT]:
            if (point := self._first_new(self._candidates(move), move)) is not None:
                self.taken = np.vstack([self.taken, point])
                self.moves.append(move)
                if self.improvement:
                    self.improvement.expect(point)
                return point, move
        return None

    def _preferences(self, left: float) -> list[str]:
        """The moves to try, until one finds a new point."""
        made, size, draw = len(self.moves), int(self.domain.varying.sum()), self.random.random
        if not self.improvement or made < min(_DESIGN_EACH * size + 3, (made + left) / 3):
            return [DESIGN]
        is_global = draw() < _GLOBAL_SHARE and made < _GLOBAL_UNTIL * (made + left)
        if self.ties > 1 and draw() < _PLATEAU_DESIGN_SHARE:
            return [DESIGN]
        return (
            [QUADRATIC] * self._is_quadratic_due() + [NEARBY] * (not is_global) + [GLOBAL, DESIGN]
        )

    def _is_quadratic_due(self) -> bool:
        """At once after one that gained, and ever more seldom while they miss."""
        evidence, tried = self.evidence, [k for k, m in enumerate(self.moves) if m == QUADRATIC]
        ended = np.flatnonzero(~np.isnan(evidence.values))
        if not tried:
            return True
        if tried[-1] > ended[-1]:  # It is awaited, and no later trial has overtaken it.
            return False
        gains = [evidence.leaders[k] == k for k in reversed(tried) if k in ended]
        return len(self.moves) - tried[-1] > _WAIT_EACH * [*gains, True].index(True)

    def _candidates(self, move: str) -> Matrix:
        """The most promising first."""
        domain, random, improvement = self.domain, self.random, self.improvement
        if move == REPEAT and self.grid is None:
            return self.taken[:0]
        if move == DESIGN or improvement is None:
            return self._design()
        if move == QUADRATIC:
            step = quadratic_step(domain, self.evidence, improvement.objective.shape.lengths)
            return self.taken[:0] if step is None else domain.admit(step[None], random)
        if self.grid is not None:
            return self.grid[np.argsort(-improvement.merits(self.grid), kind="stable")]
        if move == GLOBAL:
            return improvement.ranked(math.inf, random)
        gaps = np.abs(self.evidence.points - improvement.leaders[0])[:, ~domain.unordered]
        nearest = np.sort(gaps.max(axis=1, initial=0))[: domain.dimension + 2]
        return improvement.ranked(min(0.3, max(_REACH * nearest[-1], 1e-4)), random)

    def _design(self) -> Matrix:
        """The middle first; then points that fill the widest gaps, along each axis too."""
        domain, random, taken = self.domain, self.random, self.taken
        if self.grid is None:
            points = domain.sample(random, 30 if domain.rules is None else 200)
        else:
            points = random.permutation(self.grid)
        if not len(taken):
            anywhere = random.random((1, domain.dimension))
            middle = np.where(domain.unordered, anywhere, 0.4 + 0.2 * anywhere)
            return np.vstack([domain.admit(middle, random), points])
        crowding = np.zeros((len(points), len(taken)))
        for j in np.flatnonzero(domain.varying):
            gaps = np.abs(points[:, j, None] - taken[:, j])
            # Round a circle, or the corners would always be the farthest.
            gaps = (gaps > 0) / 2 if domain.unordered[j] else np.minimum(gaps, 1 - gaps)
            crowding -= np.log(gaps + 0.5 / len(taken))
        order = np.argsort(np.logaddexp.reduce(crowding, axis=1), kind="stable")
        return np.asarray(points[order])

    def _first_new(self, points: Matrix, move: str) -> Vector | None:
        if move == REPEAT:
            return points[0] if len(points) else None
        each, most = _PLATEAU_SPACING
        closest = max(_CLOSEST[move], min(each * (self.ties - 1), most) * (move != DESIGN))
        # Two levels of a whole coordinate are different points, however close they lie.
        weights = np.where(self.domain.whole, 1e18, 1)
        for some in (points[:8], points[8:]):
            gaps = cdist(some * weights, self.taken * weights, "chebyshev")
            new = np.flatnonzero(gaps.min(axis=1, initial=np.inf) > closest)
            if len(new):
                return np.asarray(some[new[0]])
        return None
