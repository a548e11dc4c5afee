"""What a benchmark is: a compiled function of a point, and what the catalogue says of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from kovan.numerics.arrays import Vector
from kovan.numerics.compiler import kernel
from kovan.numerics.struct import Struct

ADDED_UNIFORM, SCALED_NORMAL = 1, 2
"""Kinds of noise."""


class Function(Struct, ABC):
    def __init__(self, dimension: int) -> None:
        """Prepare whatever depends on the dimension."""

    @kernel
    @abstractmethod
    def at(self, x: Vector) -> float: ...


@dataclass(frozen=True)
class Landscape:
    """A benchmark in one dimension and instance."""

    function: Function | Callable[[list[list[float]]], list[float]]
    """Compiled, or else a library's function of a batch."""
    optimum: Vector
    minimum: float


@dataclass(frozen=True)
class Benchmark:
    name: str
    definition: str
    source: str
    bounds: list[float] | list[list[float]]
    minimum: float | None
    """None where it depends on the instance."""
    landscape: Callable[[int, int], Landscape]
    """From the dimension and the instance."""
    dimensions: Sequence[int] = range(1, 100_001)
    noise: int = 0
    immovable: str | None = None
    """Why it takes neither `shift` nor `rotation`, if so."""
    lower_outside: bool = False
    """Whether it falls below its minimum outside its usual box."""
    has_instances: bool = False
    work: Callable[[int], int] = lambda dimension: 4 * dimension
    """About how many arithmetic steps an evaluation takes."""
    caveats: tuple[str, ...] = ()
