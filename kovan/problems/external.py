"""A problem that the client evaluates."""

from typing import Any, Literal

from kovan.inputs.fields import Positive
from kovan.numerics.arrays import Vector
from kovan.problems.base import Problem, Tables
from kovan.problems.variables import Codec, VariablesModel


class ExternalSpec(VariablesModel):
    """The client asks for trials, evaluates them itself, and tells the results."""

    external: Literal[True]
    trial_timeout: Positive = 600
    """Seconds after which a trial that has not been told is handed out again."""

    @property
    def title(self) -> str:
        return "external"

    def build(self, tables: Tables) -> Problem:
        return ExternalProblem(self.codec())


class ExternalProblem(Problem):
    history_points = 400
    """Fewer than usual, as the history is saved at every `tell`."""

    def __init__(self, codec: Codec) -> None:
        super().__init__(codec.space, work=1)
        self.codec = codec

    @property
    def has_landscape(self) -> bool:
        return False

    def decode(self, point: Vector) -> dict[str, Any]:
        return self.codec.decode(point)

    def report(self, constraints: Vector, point: Vector) -> list[dict[str, Any]]:
        return [
            {"value": value, "violation": max(0.0, value), "satisfied": value <= 0}
            for value in constraints.tolist()
        ]
