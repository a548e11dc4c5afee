"""Ask and tell: a run whose points go to clients, and whose values come back in any order."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from kovan.engine.loop import NEEDS_PLAN
from kovan.engine.run import Run
from kovan.inputs.errors import InvalidInputError
from kovan.inputs.fields import NUMERIC, Model, Real
from kovan.numerics.arrays import Matrix
from kovan.problems.external import ExternalSpec
from kovan.search import state
from kovan.search.history import SCORE
from kovan.spec.job import JobSpec

_NEVER_ASKED, _TOLD = -math.inf, math.inf


class Result(Model):
    """How a trial fared."""

    id: Annotated[int, Field(ge=0), NUMERIC]
    value: Real | None
    """Null if the evaluation failed."""
    constraints: Annotated[list[Real | None], Field(max_length=1000)] | None = None
    """Each is met at or below 0. Every trial with a value must have the same number of them."""


class Trials:
    """Trials are numbered in the order of proposal. `now` is seconds since the job was accepted."""

    def __init__(self, spec: JobSpec) -> None:
        assert isinstance(spec.problem, ExternalSpec)
        self.run, self.timeout = Run.of(spec), spec.problem.trial_timeout
        self.first_id = 0
        self.asked_at = np.empty(0)
        """For each trial of the batch that the budget has room for. `ask` changes nothing else."""
        self.constraints: int | None = None
        """How many there are, once a result has shown it."""

    @property
    def next_id(self) -> int:
        return self.first_id + len(self.asked_at)

    def begin_batch(self) -> None:
        """Have the algorithm propose, unless it still awaits results."""
        run, loop = self.run, self.run.loop
        if loop.batch_size or loop.stop:
            return
        while loop.spin(run.problem, loop.evaluations + 1) == NEEDS_PLAN:
            run.replan()
        self.first_id = self.next_id
        room = min(loop.batch_size, loop.max_evaluations - loop.evaluations)
        self.asked_at = np.full(room, _NEVER_ASKED)

    def ask(self, count: int, now: float) -> list[dict[str, Any]]:
        rows = np.flatnonzero(self.asked_at <= now - self.timeout)[:count].tolist()
        self.asked_at[rows] = now
        batch, decode = self.run.loop.algorithm.batch, self.run.problem.decode
        return [{"id": self.first_id + row, "variables": decode(batch[row])} for row in rows]

    def tell(self, results: Sequence[Result], now: float) -> None:
        """Count each result once. After a mistake, the caller must drop this object's changes."""
        loop = self.run.loop
        for number, result in enumerate(results):
            row = result.id - self.first_id
            if result.id >= self.next_id or (row >= 0 and self.asked_at[row] == _NEVER_ASKED):
                raise InvalidInputError(
                    "no trial with this id was handed out", "results", number, "id"
                )
            if row < 0 or self.asked_at[row] == _TOLD:
                continue
            if result.value is not None:
                excesses = result.constraints or []
                self._expect_constraints(len(excesses), number)
                loop.outcome.constraints[row] = np.array(excesses, dtype=float)
            loop.outcome.values[row] = math.nan if result.value is None else result.value
            self.asked_at[row] = _TOLD
            # Results that were paid for all count, even after one of them has met a rule.
            stop = loop.stop
            loop.record(row, row + 1)
            loop.stop = stop or loop.stop
        loop.read_clock(max(now, loop.seconds))
        self.begin_batch()

    def _expect_constraints(self, count: int, number: int) -> None:
        if self.constraints is None:
            loop, earlier = self.run.loop, self.run.loop.outcome
            self.constraints = self.run.problem.constraints = count
            self.run.make_room()
            loop.outcome.scores[:] = earlier.scores
            loop.best_constraints = np.zeros(count)
        elif count != self.constraints:
            raise InvalidInputError(
                f"has {count} entries, where earlier results had {self.constraints}",
                *("results", number, "constraints"),
            )

    def checkpoint(self) -> bytes:
        return state.save([self.run.loop, self.first_id, self.constraints])

    def resume(self, checkpoint: bytes, asked_at: bytes) -> None:
        self.run.loop, self.first_id, self.constraints = state.restore(checkpoint)
        self.asked_at = np.frombuffer(asked_at).copy()
        self.run.problem.constraints = self.constraints or 0

    @classmethod
    def salvaged(
        cls, spec: JobSpec, job: dict[str, Any], history: Matrix, next_id: int
    ) -> "Trials":
        """Where a checkpoint cannot be read: search anew from the best, and lose no result."""
        best = job["best"]
        if best:
            spec.problem.initial = best["variables"]
        trials = cls(spec)
        trials.first_id, loop = next_id, trials.run.loop
        loop.evaluations = loop.dated = job["evaluations"]
        loop.algorithm.iterations, loop.seconds = job["iterations"], job["seconds"]
        if best:
            excesses = [each["value"] for each in best.get("constraints", [])]
            trials._expect_constraints(len(excesses), 0)
            loop.best_constraints[:], loop.best_point[:] = (
                excesses,
                trials.run.problem.space.initial,
            )
            loop.best_score[:] = loop.sign * best["value"], best["violation"]
            loop.improved_at = loop.evaluations
            steps = history[: len(loop.history.steps)]
            loop.history.steps[: len(steps)], loop.history.length = steps, len(steps)
            loop.history.steps[:, SCORE] *= loop.sign
        return trials
