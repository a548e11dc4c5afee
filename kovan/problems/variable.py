"""One named variable: its kind, its shape, and its values as levels.

A level is the number that the graph and the search's box are built on: a value itself, a count of
steps, or a choice's place among the options.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, TypeAdapter, model_validator

from kovan.inputs.errors import InvalidInputError, quoted, within
from kovan.inputs.fields import (
    MAX_SAFE_INTEGER,
    NUMERIC,
    Label,
    Model,
    Positive,
    Real,
    chosen_by,
    one_of,
    printable,
    real_number,
)
from kovan.numerics.arrays import Matrix

MAX_COORDINATES = 100_000
_TYPES = ["real", "integer", "binary"]


def _choice(given: object) -> object:
    if isinstance(given, str):
        return printable(given)
    if not isinstance(given, bool):
        real_number(given)
    return given


def _bounds(given: object, axes: int = 0) -> list[Any]:
    """A pair, or nested lists of pairs."""
    if (
        isinstance(given, list | tuple)
        and given
        and isinstance(given[0], list | tuple)
        and axes < 4
    ):
        rows = []
        for number, row in enumerate(given):
            with within(number):
                rows.append(_bounds(row, axes + 1))
        return rows
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise InvalidInputError("must be a list of 2: [low, high], with null for no bound")
    pair = []
    for side, bound in enumerate(given):
        with within(side):
            is_open = bound is None or bound == (math.inf if side else -math.inf)
            pair.append(None if is_open else real_number(bound))
    low, high = pair
    if low is not None and high is not None and low > high:
        raise InvalidInputError(
            f"the lower bound {low:g} is above the upper bound {high:g}; write [low, high]"
        )
    if max(abs(low or 0), abs(high or 0)) > 1e300:
        raise InvalidInputError("bounds must lie between -1e300 and 1e300; for none, write null")
    return pair


def _size(given: object) -> object:
    return (_SHAPE if isinstance(given, list | tuple) else _LENGTH).validate_python(given)


def _values(given: object) -> object:
    return _CHOICES.validate_python(given if isinstance(given, list | tuple) else [given])


Choice = Annotated[bool | int | float | str, chosen_by(_choice, bool | float | str)]
Choices = Annotated[list[Choice], Field(min_length=1, max_length=10_000)]
Length = Annotated[int, Field(ge=1, le=MAX_COORDINATES), NUMERIC]
Lengths = Annotated[list[Length], Field(min_length=1, max_length=4)]
Pair = Annotated[list[Real | None], Field(min_length=2, max_length=2)]
_CHOICES, _LENGTH, _SHAPE = (TypeAdapter[Any](each) for each in (Choices, Length, Lengths))


class Variable(Model):
    """A real or whole number, or one of `choices`; with `size`, a vector or a matrix of them."""

    bounds: (
        Annotated[list[Any], chosen_by(_bounds, Pair | list[Pair] | list[list[Pair]])] | None
    ) = None
    """The lowest and highest value, both included; null for none. Or a pair for each element."""
    type: Annotated[Literal["real", "integer", "binary"], one_of("type", _TYPES)] | None = None
    """By default, real."""
    scale: Annotated[Literal["linear", "log"], one_of("scale", ["linear", "log"])] | None = None
    """With `bounds`. `log` gives each power of ten the same attention."""
    step: Positive | None = None
    """With `bounds`: only the lower bound and whole steps above it are allowed."""
    choices: Choices | None = None
    """The only values allowed. Text is for external problems."""
    size: Annotated[int | list[int], chosen_by(_size, Length | Lengths)] | None = None
    """The length of a vector, or a matrix's [rows, columns]."""
    when: dict[Label, Annotated[list[Any], chosen_by(_values, Choices | Choice)]] | None = None
    """For external problems: it exists only while other variables have one of these values."""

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
        if self.count > MAX_COORDINATES:
            raise InvalidInputError(f"holds more than {MAX_COORDINATES:,} numbers", "size")
        if self.choices is not None:
            if self.bounds is not None:
                raise InvalidInputError("needs either `bounds` or `choices`, not both")
            for name in ("type", "scale", "step"):
                if getattr(self, name):
                    raise InvalidInputError("goes with `bounds`, not with `choices`", name)
            return self
        self.type, self.scale = self.type or "real", self.scale or "linear"
        self._check_elements()
        self._check_step()
        self._check_extents()
        return self

    def _check_elements(self) -> None:
        if self.bounds is None or not isinstance(self.bounds[0], list):
            return
        try:
            shape = np.array(self.bounds, dtype=float).shape[:-1]
        except ValueError:
            raise InvalidInputError("must have equally long rows of pairs", "bounds") from None
        self.size = self.size or (list(shape) if shape[1:] else shape[0])
        if shape != self.shape:
            raise InvalidInputError(
                f"must be one pair, or a pair for each element of the size {self.size}", "bounds"
            )

    def _check_step(self) -> None:
        if self.step is None:
            return
        if self.bounds is None or not isinstance(self.bounds[0], float):
            raise InvalidInputError("needs one lower bound to count from", "step")
        if self.scale == "log":
            raise InvalidInputError("cannot go with a log scale; list the `choices`", "step")
        if self.type != "real" and not (self.step.is_integer() and self.bounds[0].is_integer()):
            raise InvalidInputError("of an integer must be whole, as must its lower bound", "step")

    def _check_extents(self) -> None:
        low, high = extents = self.extents(1)
        if (low > high).any():
            wanted = "neither 0 nor 1" if self.type == "binary" else "no whole number"
            raise InvalidInputError(f"hold {wanted}; widen them", "bounds")
        if self.is_whole and (abs(extents[np.isfinite(extents)]) > MAX_SAFE_INTEGER).any():
            raise InvalidInputError(f"of an integer must lie within ±{MAX_SAFE_INTEGER}", "bounds")
        if self.scale == "log" and (low <= 0).any():
            raise InvalidInputError("must be above 0 on a log scale", "bounds")

    @property
    def shape(self) -> tuple[int, ...]:
        return (
            ()
            if self.size is None
            else (self.size,)
            if isinstance(self.size, int)
            else (*self.size,)
        )

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def is_whole(self) -> bool:
        """Whether its levels are whole numbers."""
        return self.type != "real" or self.step is not None

    @property
    def has_text(self) -> bool:
        return any(isinstance(each, str) for each in self.choices or ())

    @property
    def options(self) -> list[Any]:
        """The choices as they are searched: numbers in order, so that neighbours are alike."""
        choices: list[Any] = self.choices or []
        return choices if self.has_text else sorted(choices)

    @property
    def grid(self) -> tuple[float, float, float]:
        """A stepped value is (first + level·stride) / divisor, so three steps of 0.1 make 0.3."""
        assert self.bounds is not None
        low, step = Fraction(repr(self.bounds[0])), Fraction(repr(self.step))
        divisor = math.lcm(low.denominator, step.denominator)
        divisor = divisor if max(Fraction(1), abs(low), step) * divisor < MAX_SAFE_INTEGER else 1
        return float(low * divisor), float(step * divisor), float(divisor)

    def extents(self, count: int | None = None) -> Matrix:
        """The lowest levels of its elements, and the highest. With `count` 1, alike ones once."""
        pairs = [0, len(self.choices) - 1] if self.choices else self.bounds or [None, None]
        given = np.array(pairs, dtype=float).reshape(-1, 2)
        ends = np.where(np.isnan(given), [-np.inf, np.inf], given)
        if self.type == "binary":
            ends = np.clip(ends, [0, -np.inf], [np.inf, 1])
        if self.step:
            first, stride, divisor = self.grid
            ends = np.array([[0, (float(ends[0, 1]) * divisor - first) / stride + 1e-9]])
        if self.is_whole:
            ends = np.column_stack([np.ceil(ends[:, 0]), np.floor(ends[:, 1])]) + 0.0
        return (ends if len(ends) > 1 else ends.repeat(count or self.count, axis=0)).T

    # From values to levels, and back

    def level_of(self, value: object) -> float:
        if self.choices is not None:
            if value not in self.choices:
                raise InvalidInputError(f"must be one of {quoted(self.choices)}")
            return self.options.index(value)
        number = (
            float(value)
            if self.type == "binary" and isinstance(value, bool)
            else real_number(value)
        )
        if self.type != "real" and not number.is_integer():
            raise InvalidInputError(f"must be a whole number (got {number})")
        if self.step is None:
            return number
        first, stride, divisor = self.grid
        steps = (number * divisor - first) / stride
        if not (math.isfinite(steps) and abs(steps - round(steps)) <= 1e-6):
            raise InvalidInputError(
                f"must be {first / divisor:g} plus whole steps of {self.step:g}"
            )
        return round(steps)

    def levels_of(self, values: object, *, confined: bool = False) -> Iterator[float]:
        ends = self.extents().T.tolist() if confined else None
        for number, (path, value) in enumerate(_elements(values, self.shape)):
            with within(*path):
                level = self.level_of(value)
                if ends and not ends[number][0] <= level <= ends[number][1]:
                    low, high = (self._number(end) for end in ends[number])
                    raise InvalidInputError(f"must lie between {low:g} and {high:g}")
            yield level

    def _number(self, level: Any) -> Any:
        first, stride, divisor = self.grid if self.step else (0, 1, 1)
        return (first + level * stride) / divisor

    def value_of(self, levels: list[float]) -> Any:
        values: list[Any] = self._number(np.array(levels)).tolist() if self.step else levels
        if self.type != "real":
            values = [int(value) for value in values]
        if options := self.options:
            values = [options[place] for place in values]
        for length in self.shape[:0:-1]:
            values = [values[start : start + length] for start in range(0, len(values), length)]
        return values if self.size else values[0]


def _elements(values: Any, shape: tuple[int, ...], *path: int) -> Iterator[tuple[Any, object]]:
    if not shape:
        yield path, values
        return
    if not (isinstance(values, list | tuple) and len(values) == shape[0]):
        raise InvalidInputError(
            f"must be a list of {shape[0]} {'rows' if shape[1:] else 'values'}", *path
        )
    for number, value in enumerate(values):
        yield from _elements(value, shape[1:], *path, number)
