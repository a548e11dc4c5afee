"""What the replies of several resources share."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Reply(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Page(Reply):
    next: str | None
    """Pass it as `cursor` for the following page; null on the last."""


class Submitted(Reply):
    id: str
    name: str | None
    title: str = ""
    """Its name; or without one, its problem's."""
    tags: list[str]
    algorithms: list[str] = []
    """The label or name of each."""
    status: Status
    error: str | None
    """Why it failed."""
    progress: float
    """From 0 to 1."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
