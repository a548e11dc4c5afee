"""`auto`: shares the budget among the other methods, by what the problem is and how each fares.

It opens with a small survey, which shows noise and separability, and with a descent from the best
point. After that the methods take turns. The next turn goes to whichever is furthest behind its
share, and the method that last made a real gain has its share multiplied.

The constants were tuned on BBOB instances 1 to 20, in 5, 10 and 20 dimensions.
"""

import math
from typing import ClassVar, Literal

import numpy as np

from kovan.algorithms.base import Algorithm, Parameters
from kovan.algorithms.evolution import cma_es
from kovan.algorithms.evolution.l_shade import Generations, LShade
from kovan.algorithms.local import least_squares
from kovan.algorithms.local.descent import Descent, continuous, probe_rows
from kovan.algorithms.local.line_search import Lines
from kovan.algorithms.local.quasi_newton import descent_from
from kovan.algorithms.portfolio import Portfolio, Sample, Search, varying
from kovan.numerics.arrays import Matrix, Stream, Vector
from kovan.numerics.points import VALUE
from kovan.numerics.random import draw_uniform
from kovan.search.space import Space

Shares = dict[str, float]

# Each turn is a move of `Planner`. It waits until its share is worth this many evaluations for
# each coordinate, as it would achieve nothing with fewer.
_TURNS = {"restart": 0, "hop": 0, "lines": 40, "nearby": 60, "evolve": 150, "breed": 200}
_SMOOTH: Shares = {"evolve": 1, "restart": 0.25, "lines": 0.05, "nearby": 0.03}
_FIT: Shares = {"restart": 1, "hop": 1, "breed": 0.3}
_CONSTRAINED_OR_MIXED: Shares = {
    "breed": 1,
    "restart": 0.6,
    "hop": 0.6,
    "evolve": 0.5,
    "lines": 0.1,
}
_DISCRETE: Shares = {"evolve": 1, "breed": 1, "lines": 0.3, "nearby": 0.3}
_FAVOUR = 5

_PHASES = {
    Sample: "survey",
    least_squares.LevenbergMarquardt: "least-squares",
    Descent: "quasi-newton",
    Lines: "line-search",
    cma_es.Evolution: "cma-es",
    Generations: "l-shade",
}

Move = tuple[Search, float]
"""A search, and the most evaluations that it may take."""


class Auto(Parameters):
    """Chooses and combines the other methods, by the problem and by what it sees."""

    source = "Kovan's own portfolio; docs/algorithms.md describes it"
    caveats = (
        "It plans by its budget, so a longer run is not a continuation of a shorter one.",
        "Its plan may improve between releases: for results to repeat across them, name a method.",
    )

    name: Literal["auto"] = "auto"

    def largest_batch(self, dimension: int) -> int:
        return max(100, probe_rows(dimension, dimension))

    def start(self, space: Space, stream: Stream, evaluations: int | None) -> Algorithm:
        return Planner(space, stream, evaluations)


class Planner(Portfolio):
    phases: ClassVar[tuple[str, ...]] = tuple(_PHASES.values())

    def __init__(self, space: Space, stream: Stream, budget: int | None) -> None:
        super().__init__(space, stream, _survey(space, stream, budget))
        self.budget = budget
        self.noisy = self.separable = False
        self.agenda: list[str] = []
        """Moves to make before the turns resume."""
        self.move = "survey"
        self.spent = [0] * len(_TURNS)
        self.favourite = ""
        self.score_before = self.best_score.copy()
        self.population = 0
        """Of the last run of CMA-ES over the whole box."""

    def choose_search(self, progress: float) -> None:
        if isinstance(self.search, Sample):
            self._read_survey(self.search.scores)
        else:
            self._review()
        self.move = self.agenda.pop(0) if self.agenda else self._next_turn()
        search, allowance = getattr(self, f"_{self.move}")(self._evaluations_left(progress))
        self.phase = next(k for k, kind in enumerate(_PHASES) if isinstance(search, kind))
        self.score_before = self.best_score.copy()
        self.begin(search, progress, allowance)
        if self.noisy:
            search.to_beat = math.inf  # The best so far was partly luck.

    # What has been seen

    def _read_survey(self, scores: Matrix) -> None:
        if np.isfinite(scores[:5]).all():
            a, b, mixed, other, again = (scores[:5, VALUE] / 4).tolist()
            self.noisy = abs(a - again) > 1e-9 * abs(a - b)
            adds_up = abs(a + b - mixed - other) < 1e-9 * (abs(a - mixed) + abs(a - other))
            self.separable = adds_up and not self.noisy
        if self._is_hurried():
            self.agenda.append("glance")
        elif self._has_gradients():
            self.agenda.append("polish")
        if self.separable and not self.constraints:
            self.agenda.append("lines")

    def _review(self) -> None:
        spent = self.evaluations - self.began
        value, violation = self.best_score.tolist()
        old_value, old_violation = self.score_before.tolist()
        gained = violation < old_violation or old_value - value > 1e-9 * abs(value)
        if self.move in _TURNS:
            self.spent[list(_TURNS).index(self.move)] += spent
            self.favourite = self.move if gained else self.favourite
            unpolished = spent >= self.allowance or not isinstance(self.search, Descent)
            if gained and unpolished and self._has_gradients():
                self.agenda.append("polish")

    def _has_gradients(self) -> bool:
        return not self.noisy and len(continuous(self.space)) > 0

    def _is_hurried(self) -> bool:
        return (self.budget or math.inf) <= 4 * (self.space.dimension + 1)

    def _is_fit(self) -> bool:
        return not self.constraints and least_squares.suits(self.space)

    def _evaluations_left(self, progress: float) -> float:
        """Where the budget is in seconds or iterations, an estimate from the pace so far."""
        if self.budget:
            return self.budget - self.evaluations
        if progress < 0.02:
            return max(2000 * self.space.dimension, 20 * self.evaluations)
        return self.evaluations * (1 - progress) / progress

    # Whose turn it is

    def _next_turn(self) -> str:
        if self.noisy:
            return "evolve"
        if not self._has_gradients():
            shares = _DISCRETE
        elif self._is_fit():
            shares = _FIT
        else:
            shares = (
                _CONSTRAINED_OR_MIXED if self.constraints or len(self.space.integers) else _SMOOTH
            )

        # On a small budget the waits shrink, or the descents would take all of it.
        unit = min(self.space.dimension, (self.budget or math.inf) / 3000)

        def lead(move: str) -> float:
            share = shares[move] * (_FAVOUR if move == self.favourite else 1)
            return (self._spent_on(move) + _TURNS[move] * unit) / share

        return min(shares, key=lead)

    def _spent_on(self, move: str) -> int:
        return self.spent[list(_TURNS).index(move)]

    # The moves. `choose_search` finds each by its name.

    def _polish(self, left: float) -> Move:
        """A long descent from the best point."""
        search, usual = self._descend(self.best)
        return search, max(5 * usual, left * (0.3 if self._is_fit() else 0.05))

    def _restart(self, left: float) -> Move:
        return self._descend(self.anywhere())

    def _hop(self, left: float) -> Move:
        """A descent from the best point, with a few coordinates drawn anew or stepped by one."""
        space, start, elsewhere = self.space, self.best.copy(), self.anywhere()
        whole = len(space.integers) > 0 and self._draw() < 0.7
        among = space.integers if whole else varying(space)
        for _ in range(1 + int(-1.5 * math.log(1 - self._draw()))):
            j = among[int(self._draw() * len(among))]
            stepped = start[j] + (1 if self._draw() < 0.5 else -1)
            start[j] = stepped if whole and self._draw() < 0.8 else elsewhere[j]
        return self._descend(np.clip(start, space.lower, space.upper))

    def _descend(self, start: Vector) -> Move:
        gradient = self.space.dimension + 1
        if self._is_fit():
            return least_squares.LevenbergMarquardt(self.space, self.stream, start), 200 * gradient
        search = descent_from(start, self.space, self.stream, self.constraints)
        return search, (100 if self.constraints else 50) * gradient

    def _lines(self, left: float) -> Move:
        rounds = 200 if self.separable else 40
        return Lines(self.space, self.stream, self.best), rounds * (self.space.dimension + 1)

    def _evolve(self, left: float) -> Move:
        """CMA-ES over the whole box, with a population as large as can still converge in time."""
        n, first = self.space.dimension, not self.population
        least, affordable = cma_es.default_population(n), left / (50 * math.sqrt(n))
        wanted = 5 * least if first else 2.5 * self.population
        if not first and affordable < 2.8 * wanted:  # No larger run would fit after this one.
            wanted = affordable
        self.population = int(max(least, min(wanted, affordable, self.largest_population())))
        mean = self.best if first else cma_es.inner_point(self.space, self.stream)
        for_polish = min(0.02 * left, 30 * n) * self._has_gradients()
        return self._cma_es(mean, 0.15, self.population), left - for_polish

    def _glance(self, left: float) -> Move:
        """With too few evaluations for gradients: short steps from the survey's better half."""
        assert isinstance(self.search, Sample)
        n, scores, points = self.space.dimension, self.search.scores, self.search.batch
        better_half = points[np.lexsort(scores.T)[: len(points) // 2]]
        mean = (
            self.best if len(self.space.initial) else (better_half / len(better_half)).sum(axis=0)
        )
        mean = np.clip(mean, self.space.lower, self.space.upper)
        return self._cma_es(mean, min(0.15, 0.5 / math.sqrt(n)), 6), left

    def _nearby(self, left: float) -> Move:
        """A small CMA-ES round the best point, for rough ground that defeats a descent."""
        n, sigma = self.space.dimension, 0.05 * 100 ** -self._draw()
        return self._cma_es(self.best, sigma, cma_es.default_population(n)), 700 * n

    def _cma_es(self, mean: Vector, sigma: float, population: int) -> Search:
        diagonal = self.space.dimension > cma_es.LARGEST_FULL_DIMENSION
        return cma_es.Evolution(self.space, self.stream, mean, sigma, population, diagonal)

    def _breed(self, left: float) -> Move:
        """L-SHADE, each time for longer."""
        n = self.space.dimension
        allowance = min(0.9 * left, max(1000 * n, 2 * self._spent_on("breed")))
        size = int(
            max(8, min(LShade().largest_batch(n), allowance / 60, self.largest_population()))
        )
        points = self.space.sample(self.stream, size)
        return Generations(LShade(), self.space, self.stream, points), allowance

    def _draw(self) -> float:
        return draw_uniform(self.stream)


def _survey(space: Space, stream: Stream, budget: int | None) -> Matrix:
    """Random points. The third and fourth mix the first two, and the fifth repeats the first."""
    count = max(6, min((budget or 10**6) // 100, 2 * space.dimension + 10, 100))
    points = space.first_population(stream, count)
    swapped = np.arange(space.dimension) % 2 == 1
    points[2], points[3] = (
        np.where(swapped, points[1], points[0]),
        np.where(swapped, points[0], points[1]),
    )
    points[4] = points[0]
    return points
