"""Jobs and their histories."""

from typing import Any

from sqlalchemy import Connection, bindparam, delete, insert, select, update
from sqlalchemy.dialects import postgresql, sqlite

from kovan.engine.run import NO_FEASIBLE_POINT, NO_FINITE_VALUE, Run
from kovan.numerics.arrays import Matrix
from kovan.problems.external import ExternalSpec
from kovan.spec.job import JobSpec
from kovan.store.database import Database
from kovan.store.inserter import Addition
from kovan.store.owned import Document, Record, Retry
from kovan.store.submitted import ENQUEUE, Submitted, pack_steps, unpack_steps
from kovan.store.tables import external_states, histories, job_tags, jobs, tasks

_OPEN_STATE = insert(external_states)
_DROP_STATE = delete(external_states).where(external_states.c.job_id == bindparam("_id"))


class Jobs(Submitted):
    kind, table, tags = "job", jobs, job_tags

    def __init__(self, database: Database) -> None:
        super().__init__(database)
        upsert = (sqlite.insert if database.is_sqlite else postgresql.insert)(histories)
        self._keep_history = upsert.on_conflict_do_update(
            index_elements=["job_id"],
            set_={"steps": upsert.excluded.steps, "path": upsert.excluded.path},
        )

    def details(self, row: Record) -> Document:
        infeasible = row.best and not row.best["feasible"] and row.finished_at
        return {
            "stop_reason": row.stop_reason or ("cancelled" if row.status == "cancelled" else None),
            "message": NO_FEASIBLE_POINT if infeasible else None,
            "progress": row.progress,
            "evaluations": row.evaluations,
            "iterations": row.iterations,
            "seconds": row.seconds,
            "attempts": row.attempts,
            "best": row.best,
        }

    def submit(self, owner: str, spec: JobSpec, retry: Retry | None = None) -> Document:
        external, seconds = isinstance(spec.problem, ExternalSpec), spec.budget.seconds

        def fields(now: float) -> dict[str, Any]:
            started = {"status": "running", "started_at": now, "attempts": 1} if external else {}
            return {"algorithm": spec.algorithm.name} | started

        def work(id_: str, now: float) -> list[Addition]:
            if external:
                return [(_OPEN_STATE, {"job_id": id_, "deadline": seconds and now + seconds})]
            return [(ENQUEUE, {"job_id": id_})]

        return self._submit(owner, spec, [spec.problem], retry, fields, work)

    def release(self, connection: Connection, id_: str) -> bool:
        if super().release(connection, id_):
            return True
        return connection.execute(_DROP_STATE, {"_id": id_}).rowcount > 0

    def record(
        self, connection: Connection, id_: str, run: Run, *, cancelled: bool = False
    ) -> bool:
        """Save a run's standing, for a caller that holds its task or state. True if it ended."""
        steps, standing = run.history(), run.standing()
        history = {"job_id": id_, "steps": pack_steps(steps), "path": run.path(steps)}
        connection.execute(self._keep_history, history)
        if run.stop_reason:
            self.conclude(connection, id_, standing)
        elif cancelled:
            self.end(connection, id_, "cancelled", **standing)
        else:
            self.change(connection, id_, **standing)
        return cancelled or run.stop_reason is not None

    def conclude(self, connection: Connection, id_: str, standing: dict[str, Any]) -> None:
        if standing["best"]:
            self.end(connection, id_, "succeeded", **standing)
        else:
            self.end(connection, id_, "failed", error=NO_FINITE_VALUE, **standing)

    def ask_to_stop(self, owner: str, id_: str) -> bool:
        """Have its worker save its very latest best and cancel it. False if no worker holds it."""
        with self.database.write() as connection:
            self.row(connection, owner, id_)
            held = update(tasks).where(tasks.c.job_id == id_, tasks.c.lease.is_not(None))
            return connection.execute(held.values(cancelled=True)).rowcount > 0

    def history(self, owner: str, id_: str) -> tuple[Document, Matrix, list[list[float]] | None]:
        """The job, its steps, and the best point's path if it has two coordinates."""
        with self.database.read() as connection:
            return self.read_history(connection, owner, id_)

    def read_history(
        self, connection: Connection, owner: str, id_: str
    ) -> tuple[Document, Matrix, list[list[float]] | None]:
        job = self.document(self.row(connection, owner, id_))
        query = select(histories.c.steps, histories.c.path).where(histories.c.job_id == id_)
        steps, path = connection.execute(query).first() or (b"", None)
        return job, unpack_steps(steps), path
