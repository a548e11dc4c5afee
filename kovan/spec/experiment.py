"""A request for algorithms × problems × runs, and the plan that numbers those runs."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from kovan.algorithms.base import Parameters
from kovan.algorithms.catalogue import AlgorithmSpec
from kovan.inputs.errors import InvalidInputError, unknown, within
from kovan.inputs.fields import NUMERIC, Count, Flag, Label, Model
from kovan.numerics.random import derive
from kovan.problems.base import Tables
from kovan.problems.benchmarks.catalogue import BENCHMARKS
from kovan.problems.benchmarks.problem import BenchmarkSpec
from kovan.problems.external import ExternalSpec
from kovan.spec.budget import Budget
from kovan.spec.job import JobSpec, Submission, check_pairing
from kovan.spec.limits import Limits
from kovan.spec.problem import AnyProblem, ProblemSpec

MAX_COMPARISONS = 20_000
"""Pairs of algorithms, times problems."""


class Adjustment(Model):
    """Other settings for some of an experiment's problems."""

    problems: Annotated[list[Annotated[int, Field(ge=0), NUMERIC]], Field(max_length=1000)]
    """Their places in `problems`, from 0."""
    budget: Budget | None = None
    parameters: Annotated[dict[Label, dict[str, Any]], Field(fail_fast=True)] = {}
    """Parameters to change, by the algorithm's label or else its name."""


class ExperimentSpec(Submission):
    """Every algorithm on every problem, several times over."""

    algorithms: Annotated[list[AlgorithmSpec], Field(min_length=1, max_length=100)]
    problems: Annotated[list[ProblemSpec], Field(min_length=1, max_length=1000)]
    runs: Count = 30
    """For each algorithm on each problem."""
    check_bias: Flag = False
    """Also run each benchmark shifted, and flag the algorithms that then do far worse."""
    adjustments: Annotated[list[Adjustment], Field(max_length=100)] = []

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.algorithms)
        if count * (count - 1) // 2 * len(self.problems) > MAX_COMPARISONS:
            raise InvalidInputError(
                f"pairs of algorithms × problems exceed {MAX_COMPARISONS:,}; split the experiment",
                "algorithms",
            )
        for p, problem in enumerate(self.problems):
            if isinstance(problem, ExternalSpec):
                raise InvalidInputError("cannot be external; submit it as a job", "problems", p)
        if sum(len(each.problems) for each in self.adjustments) > 2000:
            raise InvalidInputError("must name at most 2,000 problems in all", "adjustments")
        plan = Plan(self)
        for problem, algorithms, budget in zip(
            plan.problems, plan.algorithms, plan.budgets, strict=True
        ):
            for a, algorithm in enumerate(algorithms):
                check_pairing(algorithm, problem, budget, "algorithms", a)
        return self

    def check(self, limits: Limits, tables: Tables) -> None:
        """The checks that need more than the request itself."""
        plan = Plan(self)
        if plan.size > limits.max_experiment_runs:
            raise InvalidInputError(
                f"make {plan.size:,} runs in all, over the limit of "
                f"{limits.max_experiment_runs:,} (KOVAN_MAX_EXPERIMENT_RUNS)",
                "runs",
            )
        for p, problem in enumerate(self.problems):
            limits.check_budget(plan.budgets[p])
            with within("problems", p):
                needs = limits.check_problem(problem, tables)
            for a, algorithm in enumerate(plan.algorithms[p]):
                with within("algorithms", a):
                    limits.check_algorithm(algorithm, problem.coordinates, needs)


class _OneAlgorithm(Model):
    parameters: AlgorithmSpec


class Plan:
    """Runs are numbered problem by problem, then by repeat, then by algorithm.

    The shifted twins of `check_bias` follow the requested problems. A run's seed depends only on
    the experiment's and on its repeat, so a cell's results do not depend on what else is listed.
    """

    def __init__(self, spec: ExperimentSpec) -> None:
        self.spec = spec
        self.algorithm_labels = _distinct([each.label or each.name for each in spec.algorithms])
        self.problem_labels = _distinct(_titles(spec.problems))
        self.problems: list[AnyProblem] = list(spec.problems)
        self.budgets = [spec.budget] * len(spec.problems)
        self.algorithms: list[list[Parameters]] = [list(spec.algorithms) for _ in spec.problems]
        for number, adjustment in enumerate(spec.adjustments):
            with within("adjustments", number):
                self._adjust(adjustment)
        self.twins: dict[int, int] = {}
        """The place of each problem's shifted twin."""
        for p, problem in enumerate(spec.problems if spec.check_bias else ()):
            if _can_shift(problem):
                self.twins[p] = len(self.problems)
                shift = derive(spec.seed, "shift") >> 16
                self.problems.append(problem.model_copy(update={"shift": shift}))
                self.problem_labels.append(f"{self.problem_labels[p]}, shifted")
                self.budgets.append(self.budgets[p])
                self.algorithms.append(self.algorithms[p])
        self.runs_per_problem = spec.runs * len(spec.algorithms)
        self.size = len(self.problems) * self.runs_per_problem

    def _adjust(self, adjustment: Adjustment) -> None:
        for p in dict.fromkeys(adjustment.problems):
            if p >= len(self.problems):
                raise InvalidInputError(f"must be from 0 to {len(self.problems) - 1}", "problems")
            self.budgets[p] = adjustment.budget or self.budgets[p]
            for label, changes in adjustment.parameters.items():
                if label not in self.algorithm_labels:
                    raise unknown("algorithm", label, self.algorithm_labels, "parameters")
                a = self.algorithm_labels.index(label)
                changed = self.algorithms[p][a].document() | changes
                self.algorithms[p][a] = _OneAlgorithm.parse({"parameters": changed}).parameters

    def locate(self, position: int) -> tuple[int, int, int]:
        """A run's problem, algorithm and repeat."""
        p, rest = divmod(position, self.runs_per_problem)
        repeat, a = divmod(rest, len(self.spec.algorithms))
        return p, a, repeat

    def seed(self, repeat: int) -> int:
        return derive(self.spec.seed, "run", repeat) >> 16

    def job(self, position: int) -> JobSpec:
        """The job that repeats a run."""
        p, a, repeat = self.locate(position)
        parts = {"algorithm": self.algorithms[p][a], "problem": self.problems[p]}
        budget = self.budgets[p].completed(self.problems[p].coordinates)
        return JobSpec.parse(parts | {"budget": budget, "seed": self.seed(repeat)})

    def parts(self) -> list[range]:
        """Stretches of runs for workers to claim: many, but each worth the cost of a claim."""
        budget = self.spec.budget.completed(self.problems[0].coordinates)
        evaluations = budget.evaluations or 1000 * (budget.iterations or 10**9)
        size = max(1 + self.size // 2000, min(4_000_000 // evaluations, self.size // 32))
        return [range(start, min(start + size, self.size)) for start in range(0, self.size, size)]


def _can_shift(problem: AnyProblem) -> bool:
    if not isinstance(problem, BenchmarkSpec) or BENCHMARKS[problem.benchmark].immovable:
        return False
    return problem.shift is None and problem.goal == "minimize"


def _titles(problems: Sequence[AnyProblem]) -> list[str]:
    sizes = Counter(title for title, _ in {(each.title, each.coordinates) for each in problems})
    return [
        each.label or (each.title + f" (D={each.coordinates})" * (sizes[each.title] > 1))
        for each in problems
    ]


def _distinct(labels: list[str]) -> list[str]:
    taken: dict[str, None] = {}
    for label in labels:
        numbered = (f"{label} ({n})" if n > 1 else label for n in range(1, len(labels) + 2))
        taken[next(each for each in numbered if each not in taken)] = None
    return list(taken)
