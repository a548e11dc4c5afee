"""All the stores, on one database."""

from sqlalchemy import func, select

from kovan.config.settings import Settings
from kovan.numerics.arrays import Matrix
from kovan.problems.external import ExternalSpec
from kovan.spec.job import JobSpec
from kovan.store.database import Database
from kovan.store.datasets import Datasets
from kovan.store.deliveries import Deliveries
from kovan.store.experiments import Experiments
from kovan.store.external import External
from kovan.store.islands import Islands
from kovan.store.jobs import Jobs
from kovan.store.owned import ConflictError, Document
from kovan.store.queue import Queue
from kovan.store.tables import jobs


class Store:
    def __init__(self, settings: Settings) -> None:
        self.database = Database(
            settings.database_url, max(2, settings.lease_seconds), settings.database_timeout_seconds
        )
        self.jobs = Jobs(self.database)
        self.experiments = Experiments(self.database)
        self.datasets = Datasets(self.database)
        self.external = External(self.jobs)
        self.islands = Islands(self.database)
        self.queue = Queue(self.jobs, self.experiments, settings.lease_seconds)
        self.deliveries = Deliveries(self.database)

    def front(self, owner: str, id_: str) -> tuple[dict[str, float], Matrix, list[Document]]:
        """A job's signs, and the values and variables of its front."""
        problem = JobSpec.parse(self.jobs.get(owner, id_)["spec"]).problem
        if not problem.signs:
            raise ConflictError("a front needs several objectives; this job has one: see `best`")
        if isinstance(problem, ExternalSpec):
            return problem.signs, *self.external.front(owner, id_)
        return problem.signs, *self.jobs.front(id_, problem)

    def jobs_by_status(self) -> dict[str, int]:
        with self.database.read() as connection:
            counts = connection.execute(select(jobs.c.status, func.count()).group_by(jobs.c.status))
            return {status: count for status, count in counts}  # noqa: C416 - rows are no mapping
