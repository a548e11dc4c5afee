"""Several objectives, as a request names them."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field

from kovan.inputs.errors import InvalidInputError
from kovan.inputs.fields import Label, Model
from kovan.problems.base import Goal

MAX_OBJECTIVES = 6


class Objective(Model):
    goal: Goal = "minimize"
    """Whether lower or higher values are better."""


def _counted(given: Any) -> Any:
    if not isinstance(given, dict):
        raise InvalidInputError("must be an object with an entry for each objective, by its name")
    if not 2 <= len(given) <= MAX_OBJECTIVES:
        raise InvalidInputError(
            f"must have from 2 to {MAX_OBJECTIVES} entries, not {len(given):,}"
            + "; for one objective, leave it out" * (len(given) < 2)
        )
    return given


Kind = TypeVar("Kind")
Objectives = Annotated[
    dict[Label, Kind], Field(min_length=2, max_length=MAX_OBJECTIVES), BeforeValidator(_counted)
]


def signs_of(objectives: Mapping[str, Objective]) -> dict[str, float]:
    return {name: -1.0 if each.goal == "maximize" else 1.0 for name, each in objectives.items()}


def refuse_one_goal(goal: str) -> None:
    if goal != "minimize":
        raise InvalidInputError(
            'is for one objective; give each of `objectives` its own: {"goal": "maximize"}', "goal"
        )
