"""The trials of an external job."""

from typing import Any

from service.replies.common import Reply, Status


class Trial(Reply):
    id: int
    variables: dict[str, Any]


class TrialBatch(Reply):
    status: Status
    trials: list[Trial]
    """Empty while others' trials are awaited, and once the job has ended."""
