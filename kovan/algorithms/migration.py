"""How each method takes in points that another island has evaluated. It does so between batches."""

import math
from functools import singledispatch

import numpy as np

from kovan.algorithms.auto.planner import Planner
from kovan.algorithms.auto.strategies.exact import Exact
from kovan.algorithms.base import Algorithm, Parameters
from kovan.algorithms.evolution.cma_es import Restarts, default_population
from kovan.algorithms.evolution.l_shade import Generations, Renewals
from kovan.algorithms.exact.endings import Filler
from kovan.algorithms.fronts.em_pso import ChargedFront
from kovan.algorithms.fronts.expedition import Expedition
from kovan.algorithms.fronts.mopso import LedSwarm
from kovan.algorithms.fronts.nsga import Genetic
from kovan.algorithms.portfolio import Portfolio
from kovan.algorithms.random_search import Sampler
from kovan.algorithms.swarm.bee_colony import Colony
from kovan.algorithms.swarm.electromagnetism import ChargedParticles
from kovan.algorithms.swarm.jaya import Candidates
from kovan.algorithms.swarm.pso import Swarm
from kovan.inputs.errors import InvalidInputError
from kovan.numerics.arrays import Matrix, Vector
from kovan.numerics.points import VALUE, VIOLATION
from kovan.search.fronts.front import thinned
from kovan.search.space import Outcome

_SOLITARY = frozenset({"bayesian", "quasi-newton", "line-search"})


def migrates(name: str) -> bool:
    return name not in _SOLITARY


def check_migrates(method: Parameters) -> None:
    if not migrates(method.name):
        raise InvalidInputError(
            f"need `auto` or a method with a population, such as pso or cma-es; "
            f"{method.name} has none"
        )


def follows_leader(algorithm: Algorithm) -> bool:
    """Whether it wants the best point of all islands, as it restarts anyway.

    A lasting population gets only its neighbour's, or all would soon be in the same valley.
    """
    return isinstance(algorithm, Planner | Restarts)


def stagger(algorithm: Algorithm, island: int) -> None:
    """Deal out the restarts of CMA-ES, whose populations grow.

    If every island began with the smallest, none would come to the large ones that a single run
    reaches, and those solve the most rugged problems.
    """
    if not island:
        return
    rung = (island - 1) % 4
    if isinstance(algorithm, Planner):
        algorithm.population = int(12 * default_population(algorithm.space.dimension) * 2.5**rung)
    elif isinstance(algorithm, Restarts):
        algorithm.large *= 2 ** (1 + rung)
        if algorithm.large:  # Otherwise it has the user's starting point to evaluate first.
            algorithm.choose_search(0.0)


# With one objective


@singledispatch
def settle(algorithm: Algorithm, point: Vector, score: Vector) -> None:
    raise NotImplementedError(type(algorithm).__name__)


def _replace_worst(points: Matrix, scores: Matrix, point: Vector, score: Vector) -> list[int]:
    """The row that the newcomer took, if any."""
    worst = int(np.lexsort(scores.T)[-1])
    is_known = (points == point).all(axis=1).any()
    if is_known or not _is_better(score, scores[worst]):
        return []
    points[worst], scores[worst] = point, score
    return [worst]


def _is_better(score: Vector, rival: Vector) -> bool:
    return bool((score[VIOLATION], score[VALUE]) < (rival[VIOLATION], rival[VALUE]))


@settle.register
def _(sampler: Sampler, point: Vector, score: Vector) -> None:
    """It learns nothing."""


@settle.register
def _(swarm: Swarm, point: Vector, score: Vector) -> None:
    swarm.batch[_replace_worst(swarm.pbest, swarm.pbest_scores, point, score)] = point


@settle.register
def _(colony: Colony, point: Vector, score: Vector) -> None:
    colony.failures[_replace_worst(colony.food_sources, colony.scores, point, score)] = 0


@settle.register(Candidates)
@settle.register(ChargedParticles)
def _(population: Candidates | ChargedParticles, point: Vector, score: Vector) -> None:
    _replace_worst(population.positions, population.scores, point, score)


@settle.register(Genetic)
@settle.register(LedSwarm)
def _(run: Genetic | LedSwarm, point: Vector, score: Vector) -> None:
    _compete(run, point[None], score[None, :VIOLATION], score[VIOLATION])


@settle.register
def _(renewals: Renewals, point: Vector, score: Vector) -> None:
    if isinstance(run := renewals.search, Generations):
        _replace_worst(run.points[: run.size], run.scores[: run.size], point, score)


@settle.register
def _(portfolio: Portfolio, point: Vector, score: Vector) -> None:
    """Later searches may start from it, and the present one gives up if it cannot catch up."""
    if _is_better(score, portfolio.best_score):
        portfolio.best[:], portfolio.best_score[:] = point, score
        if score[VIOLATION] == 0:
            portfolio.search.to_beat = score[VALUE]


@settle.register
def _(planner: Planner, point: Vector, score: Vector) -> None:
    settle.dispatch(Portfolio)(planner, point, score)
    if planner.noisy:
        planner.search.to_beat = math.inf
    # It is no gain of the present move's; but the solvers are to take it as one.
    if not isinstance(planner.strategy, Exact) and _is_better(score, planner.score_before):
        planner.score_before[:] = score


def rest(algorithm: Algorithm) -> None:
    """Another island has proven the optimum."""
    if isinstance(algorithm, Planner) and not isinstance(algorithm.search, Filler):
        algorithm.begin(Filler(algorithm.space, algorithm.stream), algorithm.progress)


# With several


def settle_front(algorithm: Algorithm, points: Matrix, values: Matrix) -> None:
    """The points are feasible."""
    if isinstance(algorithm, Expedition):
        algorithm.rays.offer_all(values, points)
        algorithm.archive.offer_all(values, points)
    elif isinstance(algorithm, Genetic | LedSwarm | ChargedFront):
        _compete(algorithm, points, values, 0.0)


def _compete(
    run: Genetic | LedSwarm | ChargedFront, points: Matrix, values: Matrix, violation: float
) -> None:
    """For a place among the parents or the leaders, as a batch of its own would."""
    ranking = run.parents if isinstance(run, Genetic) else run.leaders
    known = {point.tobytes() for point in ranking.points[: ranking.size]}
    spread = thinned(values, len(run.batch))[: len(run.batch)]
    rows = [row for row in spread if points[row].tobytes() not in known]
    outcome = Outcome(len(rows))
    outcome.objectives = values[rows]
    outcome.scores[:, VALUE], outcome.scores[:, VIOLATION] = values[rows, 0], violation
    ranking.add(points[rows], outcome)
    places = len(ranking.points) - len(run.batch)
    ranking.keep(places, places if isinstance(run, Genetic) else 0)
