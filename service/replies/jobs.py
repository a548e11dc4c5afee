"""Jobs."""

from pydantic.json_schema import SkipJsonSchema

from kovan.spec.job import JobSpec
from service.replies.common import Page, Submitted
from service.replies.results import Spent
from service.replies.trials import Recommendation


class Job(Spent, Submitted):
    message: str | None
    """Set when the job ended without a feasible point."""
    recommended: Recommendation | None = None
    """For an external job whose values seem noisy. It is renewed now and then, and at the end."""
    continues: str | None = None
    """The id of the ended job that this one goes on from."""
    attempts: int
    """1, and one more for each worker that was lost."""
    spec: JobSpec | SkipJsonSchema[None] = None
    """The request with every default and the seed filled in. Posting it repeats the run."""


class JobPage(Page):
    items: list[Job]
