"""Jobs that their clients evaluate. Each ask or tell is one transaction on the job's whole state."""

import logging
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from sqlalchemy import select, update

from kovan.spec.job import JobSpec
from kovan.state import UnreadableCheckpointError
from kovan.store.database import NOW
from kovan.store.jobs import Jobs
from kovan.store.owned import ConflictError, Document
from kovan.store.tables import external_states, jobs
from kovan.trials import Result, Trials

logger = logging.getLogger(__name__)
Answer = TypeVar("Answer")


class External:
    def __init__(self, job_store: Jobs) -> None:
        self.jobs, self.database = job_store, job_store.database

    def ask(self, owner: str, id_: str, count: int) -> Document:
        job, trials = self._step(owner, id_, lambda trials, now: trials.ask(count, now))
        return {"status": job["status"], "trials": trials or []}

    def tell(self, owner: str, id_: str, results: Sequence[Result]) -> Document:
        return self._step(owner, id_, lambda trials, now: trials.tell(results, now))[0]

    def _step(
        self, owner: str, id_: str, act: Callable[[Trials, float], Answer]
    ) -> tuple[Document, Answer | None]:
        mine = external_states.c.job_id == id_
        with self.database.write() as connection:
            job = self.jobs.row(connection, owner, id_)
            if not job.spec["problem"].get("external"):
                raise ConflictError('ask and tell are for jobs whose problem has "external": true')
            query = select(external_states, NOW.label("now")).where(mine).with_for_update()
            saved, answer = connection.execute(query).first(), None
            if saved is not None:
                trials = self._restore(connection, job, saved)
                answer = act(trials, saved.now - job.created_at)
                if not self.jobs.record(connection, id_, trials.run):
                    state = {"checkpoint": trials.checkpoint(), "next_trial": trials.next_id}
                    connection.execute(update(external_states).where(mine), state)
            return self.jobs.document(self.jobs.row(connection, owner, id_)), answer

    def _restore(self, connection: Any, job: Any, saved: Any) -> Trials:
        spec = JobSpec.parse(job.spec)
        trials = Trials(spec)
        try:
            if saved.checkpoint is not None:
                trials.resume(saved.checkpoint)
        except UnreadableCheckpointError as error:
            logger.warning(
                "Searching anew from the best point: %s", error, extra={"job_id": job.id}
            )
            latest, steps, _ = self.jobs.read_history(connection, job.owner, job.id)
            return Trials.salvaged(spec, latest, steps, saved.next_trial)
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
