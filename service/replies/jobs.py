"""Jobs."""

from pydantic.json_schema import SkipJsonSchema

from kovan.spec.job import JobSpec
from service.replies.common import Page, Submitted
from service.replies.results import Spent


class Job(Spent, Submitted):
    message: str | None
    """Set when the job ended without a feasible point."""
    attempts: int
    """1, and one more for each worker that was lost."""
    spec: JobSpec | SkipJsonSchema[None] = None
    """The request with every default and the seed filled in. Posting it repeats the run."""


class JobPage(Page):
    items: list[Job]
