"""The front of a job with several objectives."""

from typing import Any

from service.replies.common import Reply


class FrontPoint(Reply):
    values: dict[str, float]
    variables: dict[str, Any]


class Front(Reply):
    points: list[FrontPoint]
    """The feasible points that none dominates, best in the first objective first. If there are
    over 1,000, an even choice of them, with each objective's best and worst."""
    hypervolume: float | None
    """The volume that they dominate up to `reference`, in the objectives' units. Null if it is
    too large for a number."""
    reference: dict[str, float] | None
    """As asked for; or else each objective's worst on the front, and a tenth of its range more."""
