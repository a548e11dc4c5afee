"""`auto` for several objectives.

It opens with two descents to each end of the front. They show the objective's scale, and whether it
has more valleys than one; if so, CMA-ES goes for that end too. From then on it breeds from the
front, and in between sends out searches for one objective, each aimed at a part of it. Operators
and searches get their turns by the hypervolume that they have lately gained.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from kovan.algorithms.evolution import cma_es
from kovan.algorithms.evolution.l_shade import Generations, LShade
from kovan.algorithms.fronts.brood import OPERATORS, Brood
from kovan.algorithms.fronts.expedition import EXCESS, GAIN, OBJECTIVES, Expedition
from kovan.algorithms.local.annealing import Annealing
from kovan.algorithms.local.line_search import Lines
from kovan.algorithms.local.quasi_newton import descent_from
from kovan.algorithms.portfolio import Sample, Search, varying
from kovan.algorithms.surrogate.advice import advise
from kovan.algorithms.surrogate.evidence import Evidence
from kovan.numerics.arrays import Matrix, Stream, Vector
from kovan.numerics.random import derive
from kovan.search.domain import Domain
from kovan.search.fronts.front import thinned
from kovan.search.space import Space


class Turn(NamedTuple):
    search: Search
    allowance: float
    """The most evaluations that it may take."""
    tolerance: float = 0.0


_SHARES = {
    "breed": 1.0, "refine": 0.15, "stretch": 0.05, "restart": 0.3, "scout": 0.6, "evolve": 0.5,
    "lines": 0.05, "recombine": 0.02, "anneal": 0.0,
}  # fmt: skip
"""Of the evaluations, while all gain alike. They were tuned on BBOB instances 1 to 8."""
_AMONG_VALLEYS = {"restart": 1.5, "scout": 2.0, "evolve": 3.0}
_AMONG_RIPPLES = {"restart": 0.05, "evolve": 5.0, "refine": 0.05, "stretch": 0.02}
_VALLEYS, _RIPPLES = 0.008, 0.05
"""How far short of its end, in the front's scale, the worst and the best descent then fall."""
_LEAST_SPAN = 0.2
"""Of the survey's. A front that lacks an end may be far narrower than the true one."""
_RECTANGLES = 5
_FAVOUR = 4
_LAST_SEARCH = 0.83
"""The share of the budget after which a discovery would come too late to be spread."""
_PARENTS, _LAST_CHOICE = 25, 0.92
"""A few parents move ahead faster. Near the budget's end all breed, to fill the gaps."""


class Explorer(Expedition):
    _domain: Domain | None = None

    def __init__(self, space: Space, stream: Stream, budget: int | None, modelled: int = 0) -> None:
        """A model chooses the first `modelled` points."""
        super().__init__(space, stream)
        self.budget, self.modelled = budget, min(modelled, budget or modelled)
        self.progress, self.move = 0.0, "survey"
        self.is_separable = False
        self.agenda = ["probe", *["stretch"] * space.objectives, *["scout"] * space.objectives]
        self.end = -1
        """The objective that was last searched alone."""
        self.descended = np.tile([[np.inf], [-np.inf]], space.objectives)
        """The best and the worst that descents to each end have reached."""
        self.least_span = np.zeros(space.objectives)
        self.plunges = np.zeros(space.objectives, dtype=np.int64)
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
        if self.move in {"stretch", "scout"} and self.reached[self.end] < math.inf:
            (best, worst), value = self.descended[:, self.end], self.reached[self.end]
            if self.move == "scout" or best == math.inf:  # A later stretch starts from the end.
                self.descended[:, self.end] = min(best, value), max(worst, value)
        if self.move == "probe":
            self.is_separable = _adds_up(self.results[:, OBJECTIVES:])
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
            self.least_span = _LEAST_SPAN * rays.span
            rays.merits[:], rays.owners[:] = -np.inf, 0
            rays.offer_all(results[feasible, OBJECTIVES:].copy(), points[feasible].copy())
        self.surveyed = self.surveyed[:0].copy()

    def _choose_move(self) -> str:
        has_front, has_slopes = self.rays.owners.any(), len(self.space.continuous()) > 0
        is_mixed = len(self.space.integers) + len(self.space.log_integers) > 0
        has_valleys, has_ripples = self.ground()
        shares = _SHARES | (_AMONG_VALLEYS if (has_valleys & ~has_ripples).any() else {})
        if has_ripples.any():
            shares |= _AMONG_RIPPLES | {"scout": shares["scout"] / 3}
        if self.is_separable and has_valleys.any():
            shares["lines"] = 0.5
        if is_mixed or self.constraints:
            shares["recombine"] = 0.3
        if self.space.structure and self.space.structure.has_jumps:
            shares["anneal"] = 0.5 if has_slopes else 3.0
        if not has_slopes or self.left() < 30 * self.gradient_cost:
            shares |= dict.fromkeys(("refine", "stretch", "restart", "scout"), 0.0)
            self.agenda.clear()
        if not has_front:
            shares |= dict.fromkeys(("breed", "refine", "stretch"), 0.0)
            return "middle" if self.move == "survey" and has_slopes else self._behind(shares)
        if self.agenda:
            return self.agenda.pop(0)
        if self.progress > _LAST_SEARCH or self.left() < 20 * self.gradient_cost:
            return "breed"
        if (has_valleys & (self.plunges == 0)).any():
            return "plunge"
        if self.move in {"scout", "plunge"} and not self.spent[0] and not has_ripples.any():
            return "middle"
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

    def ground(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which objectives have several valleys; and which so many that no descent gets far."""
        best, worst = self.rays.shares_of(self.descended) * self.narrowness
        return worst > _VALLEYS, (worst > _VALLEYS) & (best > _RIPPLES)

    @property
    def narrowness(self) -> Vector:
        """For each objective: at most 1, and less where the front's span is not to be trusted."""
        return np.asarray(self.rays.span / np.maximum(self.rays.span, self.least_span) + 1e-100)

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

    def aim_at_end(self, end: int, slant: float) -> Vector:
        self.end, count = end, self.space.objectives
        return self.aim((np.eye(count)[end] + slant / (count - 1)) * self.narrowness)

    def aim_anywhere(self, random: Generator, sharpness: float = 1) -> Vector:
        """Where a line from the ideal point meets what the front dominates; gladly in a hollow."""
        lines = random.dirichlet(np.ones(self.space.objectives), 8) + 0.02
        shares = self.rays.shares_of(self.rays.elite()[1]).clip(0, 10)
        anchors = lines * (shares / lines[:, None]).max(axis=2).min(axis=1, initial=50)[:, None]
        volumes = (anchors + 0.02).prod(axis=1)
        anchor = random.choice(anchors, p=volumes / volumes.sum())
        weights = 1 / (anchor + 0.05)
        return self.aim(weights, anchor, sharpness * weights.sum())

    def descent(self, start: Vector, iterations: float, share: float) -> Turn:
        search = descent_from(start, self.space, self.stream, self.constraints, is_refined=True)
        # Beating a value far below the best known takes large gains, so a glance ends early.
        is_glance = self.move in {"scout", "restart"} and self.spent[0] > 0
        search.to_beat = self._to_beat - is_glance
        most = max(iterations * self.gradient_cost, 0.002 * self.left())
        return Turn(search, min(most, share * self.left()))

    def evolution(self, start: Vector, sigma: float, allowance: float, generations: int) -> Turn:
        """CMA-ES for about `generations`·√n. Once it is in one valley, breeding is cheaper."""
        n = self.space.dimension
        least = cma_es.default_population(n)
        size = int(max(least, min(allowance / (generations * math.sqrt(n)), 20 * least, 10**6 / n)))
        is_diagonal = n > cma_es.LARGEST_FULL_DIMENSION
        search = cma_es.Evolution(self.space, self.stream, start, sigma, size, is_diagonal)
        return Turn(search, allowance, 0.025 * min(1, 1000 * n / (self.evaluations + 1)) ** 2)

    def _sample(self, points: Matrix) -> Turn:
        return Turn(Sample(self.space, self.stream, points), len(points))

    def _advised(self) -> Turn:
        domain, made = self.domain, len(self.surveyed)
        points, results = np.hsplit(self.surveyed, [self.space.dimension])
        values, excesses = results[:, OBJECTIVES:], results[:, EXCESS : EXCESS + 1]
        walls = np.where(np.isfinite(excesses), excesses, 0)
        units, moves = domain.snap(domain.to_unit(points)), np.full(made, "")
        evidence = Evidence(units, values[:, 0], walls, moves, objectives=values)
        advice = advise(domain, evidence, 1, self.modelled - made, derive(self.stream[0], made))
        return self._sample(domain.to_box((advice[0][0] if advice else units[-1])[None]))


def probe(run: Explorer, random: Generator) -> Turn:
    """The corners of a few rectangles, each in the plane of two coordinates."""
    free, corners = varying(run.space), np.tile(run.best, (_RECTANGLES, 4, 1))
    for rectangle, far in zip(corners, run.space.sample(run.stream, _RECTANGLES), strict=True):
        i, j = random.choice(free, 2, replace=len(free) < 2)
        rectangle[1::2, i], rectangle[2:, j] = far[i], far[j]
    return run._sample(corners.reshape(-1, run.space.dimension))


def _adds_up(values: Matrix) -> bool:
    """Whether the two coordinates of any rectangle act all but separately, in every objective."""
    a, b, c, d = values.reshape(_RECTANGLES, 4, -1).transpose(1, 0, 2) / 4
    with np.errstate(invalid="ignore"):
        return bool((abs(a - b - c + d) <= 0.005 * (abs(a - b) + abs(a - c))).all(axis=1).any())


def middle(run: Explorer, random: Generator) -> Turn:
    return run.descent(run.aim(np.ones(run.space.objectives)), 15, 0.08)


def stretch(run: Explorer, random: Generator) -> Turn:
    """Towards the best of each objective in turn."""
    count = run.space.objectives
    return run.descent(run.aim_at_end((run.end + 1) % count, 1e-3), 15, 0.08 / count)


def scout(run: Explorer, random: Generator) -> Turn:
    """For one objective, from a random point; mostly for one that has several valleys."""
    (has_valleys, has_ripples), count = run.ground(), run.space.objectives
    ends = np.flatnonzero(has_valleys & ~has_ripples)
    if len(ends) and run.spent[0] and random.random() < 0.75:
        slant = 1e-3 if has_ripples.any() else random.uniform(0.1, 0.7)
        run.aim_at_end(int(random.choice(ends)), slant)
    else:
        run.aim_at_end((run.end + 1) % count, 1e-3)
    return run.descent(cma_es.inner_point(run.space, run.stream), 12, 0.08 / count)


def plunge(run: Explorer, random: Generator) -> Turn:
    """Through the ripples of one objective, from afar."""
    space, due = run.space, np.flatnonzero(run.ground()[0] & (run.plunges == 0))
    run.aim_at_end(int(due[0]), 0.08)
    run.plunges[run.end] += 1
    allowance = min(run.left() / (2 + len(due)), max(250 * space.dimension, 0.03 * run.left()))
    return run.evolution(space.lower / 2 + space.upper / 2, 0.2, allowance, 35)


def refine(run: Explorer, random: Generator) -> Turn:
    """Push a part of the front straight ahead, also where it is hollow."""
    return run.descent(run.aim_anywhere(random, random.choice([0, 4])), 15, 0.05)


def restart(run: Explorer, random: Generator) -> Turn:
    """From a random point, in case another valley is deeper."""
    run.aim_anywhere(random)
    return run.descent(cma_es.inner_point(run.space, run.stream), 12, 0.05)


def evolve(run: Explorer, random: Generator) -> Turn:
    """Short steps among ripples, and otherwise long ones, which may find another valley."""
    allowance = min(0.4 * run.left(), max(130 * run.space.dimension, 0.15 * run.evaluations))
    rippled = np.flatnonzero(run.ground()[1])
    if not len(rippled):
        start = run.aim_anywhere(random, 2)
        if random.random() < 0.5:
            return run.evolution(start, 0.2, allowance, 40)
        return run.evolution(cma_es.inner_point(run.space, run.stream), 0.12, allowance, 40)
    if random.random() < 0.35:
        start = run.aim_at_end(int(random.choice(rippled)), random.uniform(0.1, 0.5))
    else:
        start = run.aim_anywhere(random, 0.5)
    return run.evolution(start, random.uniform(0.06, 0.12), allowance, 28)


def lines(run: Explorer, random: Generator) -> Turn:
    """Along each coordinate, for variables that act separately."""
    search = Lines(run.space, run.stream, run.aim_anywhere(random))
    most = max(30 * run.space.dimension, 0.15 * run.evaluations)
    return Turn(search, min(0.3 * run.left(), most))


def recombine(run: Explorer, random: Generator) -> Turn:
    """L-SHADE, for whole numbers and narrow feasible regions."""
    n, start = run.space.dimension, run.aim_anywhere(random)
    allowance = min(0.2 * run.left(), max(300 * n, 0.1 * run.evaluations))
    points = run.space.sample(run.stream, int(max(8, min(allowance / 60, 5 * n, 10**6 / n))))
    points[0] = start
    return Turn(Generations(LShade(), run.space, run.stream, points), allowance)


def anneal(run: Explorer, random: Generator) -> Turn:
    """For the orders and assignments of a formula, which breeding would break."""
    space, count = run.space, run.space.objectives
    assert space.structure is not None
    if random.random() < 0.2:
        start = run.aim_at_end((run.end + 1) % count, 1e-3)
    else:
        start = run.aim_anywhere(random)
    search = Annealing(space, run.stream, start, space.structure.linear_rows)
    return Turn(search, min(0.1 * run.left(), max(50 * space.dimension, 0.03 * run.evaluations)))


def breed(run: Explorer, random: Generator) -> Turn:
    points, values, counts = run.rays.elite()
    domain, most = run.domain, _PARENTS * (run.space.objectives - 1) ** 2
    rows = thinned(values, most if run.progress < _LAST_CHOICE else len(values))
    weights = np.asarray(counts[rows] ** 0.8, dtype=float)
    brood = Brood(domain, domain.to_unit(points[rows]), values[rows], weights, random)
    brood.steps = run.steps
    size = int(max(8, min((run.evaluations + run.left()) / 100, 2000, 10**6 / domain.dimension)))
    rates = run.operator_gains / run.operator_uses + 1e-12
    chances = 0.75 * rates / rates.sum() + 0.25 / len(rates)
    run.operators = random.choice(len(rates), size, p=chances)
    children, run.parents = brood.children(run.operators)
    return run._sample(domain.to_box(children))


_MOVES: dict[str, Callable[[Explorer, Generator], Turn]] = {
    move.__name__: move
    for move in (
        probe,
        middle,
        stretch,
        scout,
        plunge,
        refine,
        restart,
        evolve,
        lines,
        recombine,
        anneal,
        breed,
    )
}
