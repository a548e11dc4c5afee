"""Jobs that their clients evaluate. Each ask or tell is one transaction."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection, Row, bindparam, select, update

from kovan.engine.trials import Result, Trials
from kovan.search.state import UnreadableCheckpointError
from kovan.spec.job import JobSpec
from kovan.store.database import NOW
from kovan.store.jobs import Jobs
from kovan.store.owned import ConflictError, Document
from kovan.store.tables import external_states, jobs

logger = logging.getLogger(__name__)

_KEPT_IN_MEMORY = 8
_MINE = external_states.c.job_id == bindparam("_id")
_SAVE = update(external_states).where(_MINE)
_LOCK = _SAVE.values(revision=external_states.c.revision + 1).returning(
    external_states.c.revision, NOW.label("now")
)


class External:
    def __init__(self, job_store: Jobs) -> None:
        self.jobs, self.database = job_store, job_store.database
        self.recent: dict[str, tuple[int, Trials]] = {}
        """States as this process last saved them, by job, each with its revision."""

    def ask(self, owner: str, id_: str, count: int) -> Document:
        with self._step(owner, id_) as (connection, job, trials, now):
            if trials is None or now >= trials.run.loop.max_seconds:
                return {"status": self.jobs.row(connection, owner, id_).status, "trials": []}
            handed_out = trials.ask(count, now)
            if handed_out:
                connection.execute(_SAVE, {"_id": id_, "asked_at": trials.asked_at.tobytes()})
            return {"status": job.status, "trials": handed_out}

    def tell(self, owner: str, id_: str, results: Sequence[Result]) -> Document:
        with self._step(owner, id_) as (connection, _, trials, now):
            if trials is not None:
                trials.tell(results, now)
                if not self.jobs.record(connection, id_, trials.run):
                    _save(connection, id_, trials)
            return self.jobs.document(self.jobs.row(connection, owner, id_))

    @contextmanager
    def _step(
        self, owner: str, id_: str
    ) -> Iterator[tuple[Connection, Row[Any], Trials | None, float]]:
        """Locks the job's state, and gives it with the job's age; or None, once it has ended."""
        with self.database.write() as connection:
            job = self.jobs.row(connection, owner, id_)
            if not job.spec["problem"].get("external"):
                raise ConflictError('ask and tell are for jobs whose problem has "external": true')
            locked = connection.execute(_LOCK, {"_id": id_}).first()
            revision, trials = self.recent.pop(id_, (0, None))
            if locked is None:
                yield connection, job, None, 0
                return
            if trials is None or revision != locked.revision - 1:
                trials = self._restore(connection, job)
            yield connection, job, trials, locked.now - job.created_at
        self.recent[id_] = locked.revision, trials  # only now that it is committed
        for oldest in list(self.recent)[:-_KEPT_IN_MEMORY]:
            self.recent.pop(oldest, None)

    def _restore(self, connection: Connection, job: Row[Any]) -> Trials:
        saved = connection.execute(select(external_states).where(_MINE), {"_id": job.id}).one()
        spec = JobSpec.parse(job.spec)
        trials = Trials(spec)
        if saved.checkpoint is not None:
            try:
                trials.resume(saved.checkpoint, saved.asked_at)
            except UnreadableCheckpointError as error:
                logger.warning("Searching anew from the best: %s", error, extra={"job_id": job.id})
                latest, steps, _ = self.jobs.read_history(connection, job.owner, job.id)
                trials = Trials.salvaged(spec, latest, steps, saved.next_trial)
            else:
                return trials
        trials.begin_batch()
        _save(connection, job.id, trials)
        return trials

    def end_overdue(self) -> None:
        """End the jobs whose budget of seconds ran out while no client was calling."""
        overdue = select(external_states.c.job_id).where(external_states.c.deadline < NOW)
        with self.database.write() as connection:
            for id_ in connection.scalars(overdue.with_for_update(skip_locked=True)).all():
                job = connection.execute(select(jobs).where(jobs.c.id == id_)).one()
                ending = {"stop_reason": "seconds", "progress": 1.0, "best": job.best}
                self.jobs.conclude(
                    connection, id_, ending | {"seconds": job.spec["budget"]["seconds"]}
                )


def _save(connection: Connection, id_: str, trials: Trials) -> None:
    state = {"checkpoint": trials.checkpoint(), "asked_at": trials.asked_at.tobytes()}
    connection.execute(_SAVE, {"_id": id_, "next_trial": trials.next_id} | state)
