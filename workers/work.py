"""The two kinds of work that a task stands for: a job, and a stretch of an experiment's runs."""

import logging
from time import perf_counter
from typing import Any, Protocol

from sqlalchemy import Connection, Row

from kovan.engine.run import Run
from kovan.problems.base import Problem
from kovan.search.state import UnreadableCheckpointError
from kovan.spec.experiment import ExperimentSpec, Plan
from kovan.spec.job import JobSpec
from kovan.store.experiments import run_record
from kovan.store.queue import Lease, log_context
from kovan.store.store import Store

logger = logging.getLogger(__name__)


class Work(Protocol):
    def advance(self, seconds: float) -> None: ...

    def save(self, connection: Connection, task: Row[Any]) -> bool:
        """Store what has been found, under the lease. True if nothing is left to do.

        It may be called again for the same results, when a commit's outcome was unknown.
        """

    def checkpoint(self) -> bytes | None: ...


def _take_up(run: Run, lease: Lease, checkpoint: bytes | None, max_seconds: float) -> Run:
    try:
        if checkpoint is not None:
            run.resume(checkpoint)
    except UnreadableCheckpointError as error:
        logger.warning("Restarting from the seed: %s", error, extra=log_context(lease.task))
    run.loop.max_seconds = min(run.loop.max_seconds, max_seconds)
    return run


class JobWork:
    def __init__(self, store: Store, lease: Lease, max_seconds: float) -> None:
        self.store, self.lease = store, lease
        run = Run.of(JobSpec.parse(lease.spec), store.datasets.tables(lease.owner))
        self.run = _take_up(run, lease, lease.task.checkpoint, max_seconds)

    def advance(self, seconds: float) -> None:
        self.run.advance(seconds)

    def save(self, connection: Connection, task: Row[Any]) -> bool:
        return self.store.jobs.record(connection, self.lease.id, self.run, cancelled=task.cancelled)

    def checkpoint(self) -> bytes:
        return self.run.checkpoint()


class ExperimentWork:
    def __init__(self, store: Store, lease: Lease, max_seconds: float) -> None:
        self.store, self.lease, self.max_seconds = store, lease, max_seconds
        self.plan = Plan(ExperimentSpec.parse(lease.spec))
        self.position: int = lease.task.next_run
        self.problems: dict[int, Problem] = {}
        self.records: list[dict[str, Any]] = []
        self.run: Run | None = self._start(lease.task.checkpoint)

    def _start(self, checkpoint: bytes | None = None) -> Run:
        plan = self.plan
        p, a, repeat = plan.locate(self.position)
        model = plan.problems[p]
        if p not in self.problems:
            self.problems = {p: model.build(self.store.datasets.tables(self.lease.owner))}
        budget = plan.budgets[p].completed(model.coordinates)
        run = Run(self.problems[p], plan.algorithms[p][a], budget, plan.seed(repeat), model.goal)
        return _take_up(run, self.lease, checkpoint, self.max_seconds)

    def advance(self, seconds: float) -> None:
        pause = perf_counter() + seconds
        while self.position < self.lease.task.end_run:
            run = self.run = self.run or self._start()
            run.advance(pause - perf_counter())
            if run.stop_reason:
                self.records.append(run_record(self.position, run))
                self.position, self.run = self.position + 1, None
            if perf_counter() >= pause:
                break

    def save(self, connection: Connection, task: Row[Any]) -> bool:
        self.records = [record for record in self.records if record["position"] >= task.next_run]
        done: bool = self.position == self.lease.task.end_run
        if done:
            self.store.queue.drop(connection, self.lease)
        elif self.records:
            self.store.queue.amend(connection, self.lease, next_run=self.position, checkpoint=None)
        self.store.experiments.record(connection, self.lease.id, self.records)
        return done

    def checkpoint(self) -> bytes | None:
        return self.run.checkpoint() if self.run else None
