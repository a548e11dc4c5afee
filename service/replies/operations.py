"""The service's own state."""

from typing import Literal

from service.replies.common import Reply


class Health(Reply):
    status: Literal["ok"]
    version: str
    broker: str | None = None
    workers: str | None = None
    loops: dict[str, Literal["ok", "stuck"]] | None = None
    """Each background loop of this process."""
