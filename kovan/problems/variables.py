"""Named variables, and their translation to and from the box of real numbers that is searched."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from kovan.inputs.errors import InvalidInputError, quoted, unknown, within
from kovan.inputs.fields import (
    MAX_SAFE_INTEGER,
    NUMERIC,
    Interval,
    Label,
    Model,
    chosen_by,
    one_of,
    printable,
    real_number,
)
from kovan.numerics.arrays import Indices, Matrix, Vector
from kovan.numerics.compiler import kernel
from kovan.numerics.points import clip
from kovan.numerics.struct import Struct
from kovan.problems.base import ProblemModel
from kovan.search.space import Space

MAX_VARIABLES = 10_000
MAX_COORDINATES = 100_000


def _choice(given: object) -> object:
    if isinstance(given, str):
        return printable(given)
    if not isinstance(given, bool):
        real_number(given)
    return given


Choice = Annotated[bool | int | float | str, chosen_by(_choice, bool | float | str)]


class Variable(Model):
    """A real or whole number within `bounds`, or one of `choices`; with `size`, a vector."""

    bounds: Interval | None = None
    """The lowest and highest value, both included."""
    type: Annotated[Literal["real", "integer"], one_of("type", ["real", "integer"])] | None = None
    """With `bounds`; by default, real."""
    scale: Annotated[Literal["linear", "log"], one_of("scale", ["linear", "log"])] | None = None
    """With `bounds`. `log` gives each power of ten the same attention."""
    choices: Annotated[list[Choice], Field(min_length=1, max_length=10_000)] | None = None
    """The only values allowed. Text is for external problems."""
    size: Annotated[int, Field(ge=1, le=MAX_COORDINATES), NUMERIC] | None = None
    """The length of a vector variable."""

    @model_validator(mode="before")
    @classmethod
    def _explain_a_bare_list(cls, given: object) -> object:
        if isinstance(given, list):
            raise InvalidInputError(
                'must be an object: {"bounds": [low, high]} or {"choices": [...]}'
            )
        return given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.bounds is None) == (self.choices is None):
            raise InvalidInputError("needs either `bounds` or `choices`")
        if self.bounds is None:
            for name in ("type", "scale"):
                if getattr(self, name):
                    raise InvalidInputError("goes with `bounds`, not with `choices`", name)
            return self
        self.type, self.scale = self.type or "real", self.scale or "linear"
        low, high = self.extent
        if low > high:
            raise InvalidInputError("hold no whole number; widen them", "bounds")
        if self.type == "integer" and max(-low, high) > MAX_SAFE_INTEGER:
            raise InvalidInputError(f"of an integer must lie within ±{MAX_SAFE_INTEGER}", "bounds")
        if self.scale == "log" and low <= 0:
            raise InvalidInputError("must be above 0 on a log scale", "bounds")
        return self

    @property
    def options(self) -> list[Any]:
        """The choices as they are searched: numbers in order, so that neighbours are alike."""
        choices: list[Any] = self.choices or []
        return choices if any(isinstance(each, str) for each in choices) else sorted(choices)

    @property
    def extent(self) -> tuple[float, float]:
        """The range of its level: its value, or for a choice its place among the options."""
        if self.bounds is None:
            return 0, len(self.options) - 1
        low, high = self.bounds
        return (math.ceil(low), math.floor(high)) if self.type == "integer" else (low, high)

    def level_of(self, value: object, *, confined: bool = False) -> float:
        if self.choices is not None:
            if value not in self.choices:
                raise InvalidInputError(f"must be one of {quoted(self.choices)}")
            return self.options.index(value)
        number = real_number(value)
        if self.type == "integer" and not number.is_integer():
            raise InvalidInputError(f"must be a whole number (got {number})")
        low, high = self.extent
        if confined and not low <= number <= high:
            raise InvalidInputError(f"must lie between {low:g} and {high:g}")
        return number

    def value_of(self, levels: list[float]) -> Any:
        values: list[Any] = levels if self.type == "real" else [int(level) for level in levels]
        if options := self.options:
            values = [options[place] for place in values]
        return values if self.size else values[0]


class VariablesModel(ProblemModel):
    """A problem over named variables."""

    variables: Annotated[
        dict[Label, Variable], Field(min_length=1, max_length=MAX_VARIABLES, fail_fast=True)
    ]
    """By name, in any script."""

    @model_validator(mode="after")
    def _check_variables(self) -> Self:
        if self.coordinates > MAX_COORDINATES:
            raise InvalidInputError(f"hold more than {MAX_COORDINATES:,} numbers", "variables")
        if self.initial is not None:
            with within("initial"):
                self.encode(self.initial, confined=True)
        return self

    @property
    def coordinates(self) -> int:
        return sum(variable.size or 1 for variable in self.variables.values())

    def encode(self, variables: Mapping[str, Any], *, confined: bool = False) -> Vector:
        return np.array(list(levels_of(self.variables, variables, confined=confined)), dtype=float)

    def codec(self) -> "Codec":
        return Codec(self.variables, None if self.initial is None else self.encode(self.initial))


def levels_of(
    variables: Mapping[str, Variable], given: Mapping[str, Any], *, confined: bool
) -> Iterator[float]:
    for name in given:
        if name not in variables:
            raise unknown("variable", name, variables, name)
    for name, variable in variables.items():
        if name not in given:
            raise InvalidInputError("is required: give a value for every variable", name)
        values, size = given[name], variable.size
        if size and not (isinstance(values, list | tuple) and len(values) == size):
            raise InvalidInputError(f"must be a list of {size} values", name)
        for j, value in enumerate(values if size else [values]):
            with within(name, *([j] if size else [])):
                level = variable.level_of(value, confined=confined)
            yield level


LOGARITHMIC, WHOLE = 1, 2
"""How a coordinate becomes a level; a log-scaled integer has both."""
LOW, HIGH, INITIAL = range(3)


class Codec(Struct):
    """Turns a point of the search's box into levels, and those into the user's values."""

    space: Space
    kinds: Indices
    marks: Matrix
    """Each coordinate's lowest, highest and initial level."""

    options: Vector
    """The numeric choices of all variables, end to end."""
    first_option: Indices
    """Where each coordinate's options start, or −1."""

    def __init__(
        self, variables: Mapping[str, Variable], initial: Sequence[float] | Vector | None
    ) -> None:
        self.variables, each = variables, variables.values()
        sizes = [variable.size or 1 for variable in each]
        kinds = [LOGARITHMIC * (v.scale == "log") + WHOLE * (v.type != "real") for v in each]
        self.kinds = np.repeat(np.array(kinds, dtype=np.int64), sizes)
        low, high = np.repeat(np.array([v.extent for v in each], dtype=float), sizes, axis=0).T
        self.marks = np.array([low, high, low if initial is None else initial])
        options = [[0 if isinstance(o, str) else o for o in variable.options] for variable in each]
        counts = np.array([len(listed) for listed in options])
        self.options = np.array([option for listed in options for option in listed], dtype=float)
        self.first_option = np.repeat(np.where(counts, counts.cumsum() - counts, -1), sizes)

        # Half a step beyond each end gives the end values of an integer their equal share.
        box = self.marks + np.outer([-0.5, 0.5, 0], self.kinds >= WHOLE)
        logarithmic = self.kinds & LOGARITHMIC > 0
        box[:, logarithmic] = np.log(box[:, logarithmic])
        self.space = Space(box[LOW], box[HIGH], np.flatnonzero(self.kinds == WHOLE).tolist())
        if initial is not None:
            self.space.initial = box[INITIAL]

    @kernel
    def find_levels(self, point: Vector, levels: Vector) -> None:
        marks, space = self.marks, self.space
        for j, kind in enumerate(self.kinds):
            level = point[j]
            if kind & LOGARITHMIC:
                # exp(log(x)) is not always x, and the user's own numbers should come back exactly.
                if len(space.initial) and level == space.initial[j]:
                    level = marks[INITIAL, j]
                elif level in (space.lower[j], space.upper[j]):
                    level = marks[LOW if level == space.lower[j] else HIGH, j]
                else:
                    level = math.exp(level)
            if kind:
                level = clip(
                    np.rint(level) if kind & WHOLE else level, marks[LOW, j], marks[HIGH, j]
                )
            levels[j] = level + 0.0 if kind else level  # A rounded −0.3 is 0, not −0.

    @kernel
    def choose(self, levels: Vector) -> None:
        """Replace the level of each choice by its number."""
        if len(self.options):
            for j, first in enumerate(self.first_option):
                if first >= 0:
                    levels[j] = self.options[first + int(levels[j])]

    def decode(self, point: Vector) -> dict[str, Any]:
        found = np.empty(len(point))
        self.find_levels(point, found)
        levels, start, values = found.tolist(), 0, {}
        for name, variable in self.variables.items():
            end = start + (variable.size or 1)
            values[name], start = variable.value_of(levels[start:end]), end
        return values
