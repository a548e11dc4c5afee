"""`auto` for several objectives.

It opens with descents to the front's middle and ends, which show each objective's scale. From then
on it breeds from the front, and in between sends out searches for one objective, each aimed at a
part of it. Operators and searches get their turns by the hypervolume that they have lately gained.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from kovan.algorithms.evolution import cma_es
from kovan.algorithms.evolution.l_shade import Generations, LShade
from kovan.algorithms.fronts.brood import OPERATORS, Brood
from kovan.algorithms.fronts.expedition import EXCESS, GAIN, OBJECTIVES, Expedition
from kovan.algorithms.local.line_search import Lines
from kovan.algorithms.local.quasi_newton import descent_from
from kovan.algorithms.portfolio import Sample, Search, varying
from kovan.algorithms.surrogate.advice import advise
from kovan.algorithms.surrogate.evidence import Evidence
from kovan.numerics.arrays import Matrix, Stream, Vector
from kovan.numerics.random import derive
from kovan.search.domain import Domain
from kovan.search.space import Space

Turn = tuple[Search, float]
"""A search, and the most evaluations that it may take."""

_SHARES = {
    "breed": 1.0, "refine": 0.15, "stretch": 0.05, "restart": 0.3, "evolve": 0.5, "lines": 0.1,
    "recombine": 0.02,
}  # fmt: skip
"""Of the evaluations, while all gain alike. They were tuned on BBOB instances 1 to 10."""
_FAVOUR = 4
_LAST_SEARCH = 0.8
"""The share of the budget after which a discovery would come too late to be spread."""


class Explorer(Expedition):
    _domain: Domain | None = None

    def __init__(self, space: Space, stream: Stream, budget: int | None, modelled: int = 0) -> None:
        """A model chooses the first `modelled` points."""
        super().__init__(space, stream)
        self.budget, self.modelled = budget, min(modelled, budget or modelled)
        self.progress, self.move = 0.0, "survey"
        self.agenda = ["middle", *["end"] * space.objectives, "breed"]
        self.ends = 0
        self.spent, self.rates = np.zeros(len(_SHARES)), np.zeros(len(_SHARES))
        """For each move: its evaluations, weighed by its favour; and its recent gain for each."""
        self.operator_gains, self.operator_uses = np.zeros(len(OPERATORS)), np.ones(len(OPERATORS))
        self.operators = np.zeros(0, dtype=np.int64)
        self.parents = self.steps = np.zeros((0, space.dimension))
        self.surveyed = np.zeros((0, space.dimension + OBJECTIVES + space.objectives))
        """Until the survey ends: each point, and then its results."""
        count = max(4, min((budget or 10**6) // 20, 2 * space.dimension + 10, 100))
        if self.modelled and not len(space.initial):
            self.begin(*self._advised())
        else:
            self.begin(*self._sample(space.first_population(stream, 1 if modelled else count)))

    @property
    def domain(self) -> Domain:
        if self._domain is None or self.space.is_open():
            self._domain = Domain(self.space)
        return self._domain

    def replan(self, progress: float) -> None:
        if self.evaluations - self.began < self.allowance and self.search.proceed():
            return
        self.progress = progress
        self._random = np.random.default_rng(derive(self.stream[0], self.evaluations))
        self._review()
        if self.evaluations < self.modelled:
            self.begin(*self._advised())
        elif not len(varying(self.space)):
            self.move = "idle"
            self.begin(*self._sample(self.space.sample(self.stream, 1000)))
        else:
            self.rescale()
            self.move = self._choose_move()
            self.begin(*_MOVES[self.move](self, self._random))

    def _review(self) -> None:
        made = self.evaluations - self.began
        if self.move == "survey":
            self._take_in_survey()
        if self.move == "breed":
            gains, kinds = self.results[:, GAIN], len(OPERATORS)
            shares = np.sqrt(gains) / (np.sqrt(gains).sum() or 1)
            self.operator_gains = 0.8 * self.operator_gains + np.bincount(
                self.operators, shares, kinds
            )
            self.operator_uses = 0.8 * self.operator_uses + np.bincount(self.operators, None, kinds)
            best = np.argsort(-gains, kind="stable")[: min(10, np.count_nonzero(gains))]
            steps = self.domain.to_unit(self.batch[best]) - self.parents[best]
            self.steps = np.vstack([steps, self.steps])[:20]
        if self.move in _SHARES:
            k, rate = list(_SHARES).index(self.move), self.gained / max(made, 1)
            self.rates[k] = rate if self.move != "breed" else (rate + self.rates[k]) / 2
            usual = self.rates[0] + 1e-12
            self.spent[k] += max(made, 20) / np.clip(self.rates[k] / usual, 1 / 2, _FAVOUR) ** (
                k > 0
            )

    def _take_in_survey(self) -> None:
        """At first, an objective's scale is how far a typical value is from the best."""
        self.surveyed = np.vstack([self.surveyed, np.hstack([self.batch, self.results])])
        if self.evaluations < self.modelled:
            return
        points, results = np.hsplit(self.surveyed, [self.space.dimension])
        told = results[:, OBJECTIVES] < math.inf
        if told.any():
            values = results[told, OBJECTIVES:].clip(-1e300, 1e300)
            spans = np.median(values, axis=0) - values.min(axis=0)
            rays, feasible = self.rays, told & (results[:, EXCESS] <= 0)
            rays.low, rays.span = values.min(axis=0), np.where(spans > 1e-300, spans, 1.0)
            rays.merits[:], rays.owners[:] = -np.inf, 0
            rays.offer_all(results[feasible, OBJECTIVES:].copy(), points[feasible].copy())
        self.surveyed = self.surveyed[:0].copy()

    def _choose_move(self) -> str:
        has_front, has_slopes = self.rays.owners.any(), len(self.space.continuous()) > 0
        is_mixed = len(self.space.integers) + len(self.space.log_integers) > 0
        shares = dict(_SHARES)
        if is_mixed or self.constraints:
            shares["recombine"] = 0.3
        if not has_slopes or self.left() < 30 * self.gradient_cost:
            shares |= dict.fromkeys(("refine", "stretch", "restart"), 0.0)
            self.agenda.clear()
        if not has_front:
            shares |= dict.fromkeys(("breed", "refine", "stretch"), 0.0)
            return "middle" if self.move == "survey" and has_slopes else self._behind(shares)
        if self.agenda:
            return self.agenda.pop(0)
        if self.progress > _LAST_SEARCH or self.left() < 20 * self.gradient_cost:
            return "breed"
        return self._behind(shares)

    def _behind(self, shares: dict[str, float]) -> str:
        """The move that is furthest behind its share, counting half the turn that it would take."""
        waits = {"evolve": 30, "lines": 10, "recombine": 50, "restart": 10, "refine": 3}
        leads = {
            move: (spent + waits.get(move, 0) * self.gradient_cost) / share
            for (move, share), spent in zip(shares.items(), self.spent, strict=True)
            if share
        }
        return min(leads, key=leads.__getitem__)

    # What the moves need

    @property
    def gradient_cost(self) -> int:
        return self.space.dimension + 3

    def left(self) -> float:
        """Evaluations. Where the budget is in seconds or iterations, an estimate from the pace."""
        if self.budget:
            return max(1, self.budget - self.evaluations)
        if self.progress < 0.02:
            return max(1000 * self.space.dimension, 20 * self.evaluations)
        return max(1, self.evaluations * (1 - self.progress) / self.progress)

    def aim(self, weights: Vector, anchor: Vector | None = None, sharpness: float = 0) -> Vector:
        """Set what the next search minimizes. Returns the best point known for that."""
        self.weights, self.sharpness = weights / weights.sum(), sharpness
        self.anchor = np.zeros(len(weights)) if anchor is None else anchor
        points, values, _ = self.rays.elite()
        merits = [self.merit_of(each) for each in values]
        self._to_beat = min(merits, default=math.inf)
        return points[np.argmin(merits)] if merits else self.best.copy()

    def aim_anywhere(self, random: Generator) -> Vector:
        return self.aim(random.dirichlet(np.full(self.space.objectives, 2.0)) + 0.01)

    def descent(self, start: Vector, iterations: float, share: float) -> Turn:
        search = descent_from(start, self.space, self.stream, self.constraints, is_refined=True)
        search.to_beat = self._to_beat
        most = max(iterations * self.gradient_cost, 0.002 * self.left())
        return search, min(most, share * self.left())

    def _sample(self, points: Matrix) -> Turn:
        return Sample(self.space, self.stream, points), len(points)

    def _advised(self) -> Turn:
        domain, made = self.domain, len(self.surveyed)
        points, results = np.hsplit(self.surveyed, [self.space.dimension])
        values, excesses = results[:, OBJECTIVES:], results[:, EXCESS : EXCESS + 1]
        walls = np.where(np.isfinite(excesses), excesses, 0)
        units, moves = domain.snap(domain.to_unit(points)), np.full(made, "")
        evidence = Evidence(units, values[:, 0], walls, moves, objectives=values)
        advice = advise(domain, evidence, 1, self.modelled - made, derive(self.stream[0], made))
        return self._sample(domain.to_box((advice[0][0] if advice else units[-1])[None]))


def middle(run: Explorer, random: Generator) -> Turn:
    return run.descent(run.aim(np.ones(run.space.objectives)), 25, 0.08)


def end(run: Explorer, random: Generator) -> Turn:
    """Towards the best of one objective."""
    count, run.ends = run.space.objectives, run.ends + 1
    start = run.aim(np.eye(count)[run.ends % count] + 1e-3)
    return run.descent(start, 20, 0.12 / count)


def refine(run: Explorer, random: Generator) -> Turn:
    """Push a part of the front straight ahead, also where it is hollow."""
    _, values, counts = run.rays.elite()
    anchor = (random.choice(values, p=counts / counts.sum()) - run.rays.low) / run.rays.span
    if random.random() < 0.5:
        return run.descent(run.aim_anywhere(random), 20, 0.05)
    return run.descent(run.aim(1 / (anchor.clip(0, 1) + 0.05), anchor, 10), 15, 0.05)


def restart(run: Explorer, random: Generator) -> Turn:
    """From a random point, in case another valley is deeper."""
    run.aim_anywhere(random)
    if random.random() < 0.5:
        run.aim(np.eye(run.space.objectives)[random.integers(run.space.objectives)] + 0.05)
    return run.descent(cma_es.inner_point(run.space, run.stream), 15, 0.05)


def evolve(run: Explorer, random: Generator) -> Turn:
    """CMA-ES, for rough ground, with a population that can converge on its allowance."""
    n, start = run.space.dimension, run.aim_anywhere(random)
    allowance = min(0.2 * run.left(), max(200 * n, 0.3 * run.evaluations))
    least = cma_es.default_population(n)
    size = int(max(least, min(allowance / (30 * math.sqrt(n)), 20 * least, 10**6 / n)))
    is_diagonal = n > cma_es.LARGEST_FULL_DIMENSION
    sigma = 0.15 * 5 ** -random.random()
    search = cma_es.Evolution(run.space, run.stream, start, sigma, size, is_diagonal)
    search.to_beat = run._to_beat
    return search, allowance


def lines(run: Explorer, random: Generator) -> Turn:
    """Along each coordinate, for variables that act separately."""
    search = Lines(run.space, run.stream, run.aim_anywhere(random))
    return search, min(0.3 * run.left(), max(30 * run.space.dimension, 0.15 * run.evaluations))


def recombine(run: Explorer, random: Generator) -> Turn:
    """L-SHADE, for whole numbers and narrow feasible regions."""
    n, start = run.space.dimension, run.aim_anywhere(random)
    allowance = min(0.2 * run.left(), max(300 * n, 0.1 * run.evaluations))
    points = run.space.sample(run.stream, int(max(8, min(allowance / 60, 5 * n, 10**6 / n))))
    points[0] = start
    return Generations(LShade(), run.space, run.stream, points), allowance


def breed(run: Explorer, random: Generator) -> Turn:
    points, values, counts = run.rays.elite()
    domain = run.domain
    brood = Brood(domain, domain.to_unit(points), values, np.sqrt(counts), random)
    brood.steps = run.steps
    size = int(max(8, min((run.evaluations + run.left()) / 100, 2000, 10**6 / domain.dimension)))
    rates = run.operator_gains / run.operator_uses + 1e-12
    chances = 0.75 * rates / rates.sum() + 0.25 / len(rates)
    run.operators = random.choice(len(rates), size, p=chances)
    children, run.parents = brood.children(run.operators)
    return run._sample(domain.to_box(children))


_MOVES: dict[str, Callable[[Explorer, Generator], Turn]] = {
    move.__name__: move for move in (middle, end, refine, restart, evolve, lines, recombine, breed)
} | {"stretch": end}
