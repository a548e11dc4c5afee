"""Uploaded tables."""

from datetime import datetime

from service.replies.common import Page, Reply


class Dataset(Reply):
    id: str
    name: str | None
    columns: list[str]
    """As a formula names them."""
    headers: list[str]
    """As the file has them."""
    rows: int
    unusable: dict[str, str]
    """The columns that a formula cannot use, and why."""
    read_as: dict[str, str | int]
    notes: list[str]
    digest: str
    created_at: datetime


class DatasetDetail(Dataset):
    data: dict[str, list[float | str | None]]


class DatasetPage(Page):
    items: list[Dataset]
