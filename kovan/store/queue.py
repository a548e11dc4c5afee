"""The queue of record: claims, leases, and taking back the work of lost workers.

The task that has been served least goes first, so a new job passes everything that is long.
"""

import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, bindparam, delete, func, select, update

from kovan.store.database import NOW
from kovan.store.experiments import Experiments
from kovan.store.jobs import Jobs
from kovan.store.submitted import Submitted
from kovan.store.tables import experiments, external_states, jobs, tasks

logger = logging.getLogger(__name__)

_WAITING = tasks.c.lease.is_(None)
_IN_TURN = select(tasks.c.number).where(_WAITING).order_by(tasks.c.served, tasks.c.number)
_ANY_WAITING = _IN_TURN.with_only_columns(tasks.c.served).limit(1)
_EXPIRY = NOW + bindparam("seconds", type_=tasks.c.lease_expires.type)
_CLAIM = (
    update(tasks)
    .where(tasks.c.number == _IN_TURN.limit(1).with_for_update(skip_locked=True).scalar_subquery())
    .values(lease=bindparam("token"), lease_expires=_EXPIRY)
    .returning(tasks)
)
_HELD = (tasks.c.number == bindparam("_number"), tasks.c.lease == bindparam("token"))
_AMEND = update(tasks).where(*_HELD)
_RENEW = _AMEND.values(lease_expires=_EXPIRY).returning(tasks.c.cancelled, tasks.c.next_run)
_DROP = delete(tasks).where(*_HELD)
_START = {
    table.name: update(table)
    .where(table.c.id == bindparam("_id"))
    .values(status="running", started_at=func.coalesce(table.c.started_at, NOW))
    .returning(table.c.owner, table.c.spec)
    for table in (jobs, experiments)
}


class LeaseLostError(Exception):
    """The task was cancelled, deleted, or given to another worker."""


@dataclass(frozen=True)
class Lease:
    task: Row[Any]
    """As it was when claimed."""
    owner: str
    spec: dict[str, Any]

    @property
    def id(self) -> str:
        return str(self.task.job_id or self.task.experiment_id)

    @property
    def proof(self) -> dict[str, Any]:
        return {"_number": self.task.number, "token": self.task.lease}


def log_context(task: Row[Any]) -> dict[str, Any]:
    return {"job_id": task.job_id, "experiment_id": task.experiment_id, "attempt": task.losses + 1}


class Queue:
    def __init__(
        self, job_store: Jobs, experiment_store: Experiments, lease_seconds: float
    ) -> None:
        self.jobs, self.experiments, self.database = job_store, experiment_store, job_store.database
        self.term = {"seconds": lease_seconds}

    def _store_of(self, task: Row[Any]) -> Submitted:
        return self.jobs if task.job_id else self.experiments

    def least_served(self) -> float | None:
        """Of the tasks that wait; None if none does."""
        with self.database.read() as connection:
            served: float | None = connection.scalar(_ANY_WAITING)
        return served

    def claim(self) -> Lease | None:
        if self.database.is_sqlite and self.least_served() is None:
            return None  # without taking SQLite's one write lock
        with self.database.write(durable=False) as connection:  # Lost, it only voids the lease.
            task = connection.execute(_CLAIM, self.term | {"token": secrets.token_hex(8)}).first()
            if task is None:
                return None
            attempts = {"attempts": task.losses + 1} if task.job_id else {}
            start = _START[self._store_of(task).table.name]
            id_ = task.job_id or task.experiment_id
            return Lease(task, *connection.execute(start, {"_id": id_} | attempts).one())

    @contextmanager
    def holding(self, lease: Lease) -> Iterator[tuple[Connection, Row[Any]]]:
        """A transaction that renews a lease, and that only its holder can enter."""
        with self.database.write() as connection:
            task = connection.execute(_RENEW, lease.proof | self.term).first()
            if task is None:
                raise LeaseLostError
            yield connection, task

    def renew(self, lease: Lease) -> None:
        with self.holding(lease):
            pass

    def amend(self, connection: Connection, lease: Lease, /, **fields: Any) -> None:
        connection.execute(_AMEND, lease.proof | fields)

    def drop(self, connection: Connection, lease: Lease) -> None:
        connection.execute(_DROP, lease.proof)

    def fail(self, lease: Lease, error: str) -> None:
        with self.holding(lease) as (connection, _):
            self._store_of(lease.task).end(connection, lease.id, "failed", error=error)

    def take_back_expired(self, max_attempts: int) -> None:
        columns = (column for column in tasks.c if column.name != "checkpoint")
        expired = select(*columns).where(~_WAITING, tasks.c.lease_expires < NOW)
        with self.database.write() as connection:
            for task in connection.execute(expired.with_for_update(skip_locked=True)).all():
                logger.warning("A lease expired", extra=log_context(task))
                store, id_ = self._store_of(task), task.job_id or task.experiment_id
                if task.cancelled:
                    store.end(connection, id_, "cancelled")
                elif task.losses + 1 >= max_attempts:
                    error = (
                        f"Its worker died or stopped answering in each of {task.losses + 1} "
                        "attempts (KOVAN_MAX_ATTEMPTS). It may need more memory than a worker has."
                    )
                    store.end(connection, id_, "failed", error=error)
                else:
                    freed = update(tasks).where(tasks.c.number == task.number)
                    connection.execute(freed, {"lease": None, "losses": task.losses + 1})

    def waiting(self, most: int) -> list[str]:
        """The ids behind the tasks that are next in turn."""
        query = _IN_TURN.with_only_columns(func.coalesce(tasks.c.job_id, tasks.c.experiment_id))
        with self.database.read() as connection:
            return list(connection.scalars(query.limit(most)))

    def census(self) -> dict[str, int]:
        """How many tasks wait and run, and how many jobs and experiments are unfinished."""
        query = select(
            func.count(),
            func.count(tasks.c.lease),
            func.count(tasks.c.job_id) + func.count(tasks.c.experiment_id.distinct()),
            select(func.count()).select_from(external_states).scalar_subquery(),
        ).select_from(tasks)
        with self.database.read() as connection:
            total, leased, queued, external = connection.execute(query).one()
        return {"waiting": total - leased, "running": leased, "unfinished": queued + external}
