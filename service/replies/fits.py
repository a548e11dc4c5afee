"""A fit beside its data."""

from service.replies.common import Reply


class Series(Reply):
    name: str
    values: list[float | None]


class Fit(Reply):
    x: Series
    """The column that the model depends on; the row's number if there are several."""
    observed: Series
    fitted: list[float | None]
