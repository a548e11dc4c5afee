"""What a run has found, in a job or in an experiment."""

from typing import Any, Literal

from service.replies.common import Reply

StopReason = Literal["evaluations", "iterations", "seconds", "target", "stall", "cancelled"]


class ConstraintReport(Reply):
    constraint: str | None = None
    value: float | list[float | None] | None
    """The first side that depends on the variables; null if it has over 1,000 elements."""
    violation: float
    satisfied: bool


class Best(Reply):
    """The best point evaluated so far; with several objectives, a compromise from the front."""

    value: float
    values: dict[str, float] | None = None
    """Each of several objectives, by name. `value` is then the first."""
    variables: dict[str, Any]
    feasible: bool
    violation: float
    """By how much the constraints are broken, in all."""
    error: float | None = None
    """For a benchmark, the distance of `value` above the known minimum."""
    constraints: list[ConstraintReport] | None = None
    phase: str | None = None
    """For `auto`, the method that found it."""
    named: dict[str, Any] | None = None
    """The values of a formula's named steps; null for those that are too long to list."""
    bound: float | None = None
    """For a formula: a value that no feasible point can better, if one is proven."""
    proven: bool | None = None
    """For a formula: whether `value` has met `bound`, and so is the optimum."""
    conflict: list[str] | None = None
    """Constraints that are proven not to hold together."""


class Spent(Reply):
    stop_reason: StopReason | None
    evaluations: int
    iterations: int
    seconds: float
    """Time spent running."""
    best: Best | None


class History(Reply):
    """The best so far, at each improvement and at the end; thinned to at most 2,000 points."""

    evaluations: list[int]
    iterations: list[int]
    seconds: list[float]
    value: list[float]
    violation: list[float]
    path: list[list[float]] | None = None
    """For a job on two coordinates, the best point at each step."""
