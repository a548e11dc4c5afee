"""Linear algebra for kernels. Unlike a BLAS's, its results do not depend on a count of threads."""

from kovan.numerics.arrays import Vector
from kovan.numerics.compiler import inline
from kovan.numerics.lanes import WIDTH, across, load, store, zeros


@inline
def dot(a: Vector, b: Vector) -> float:
    """Over the length of `a`."""
    total = zeros()
    for j in range(0, len(a), WIDTH):
        total += load(a, j) * load(b[: len(a)], j)
    return float(across(total))


@inline
def squared_distance(a: Vector, b: Vector) -> float:
    total = zeros()
    for j in range(0, len(a), WIDTH):
        gap = load(a, j) - load(b, j)
        total += gap * gap
    return float(across(total))


@inline
def add_multiple(factor: float, source: Vector, target: Vector) -> None:
    """target += factor·source."""
    for j in range(0, len(target), WIDTH):
        store(target, j, load(target, j) + factor * load(source, j))


@inline
def scale(factor: float, target: Vector) -> None:
    for j in range(0, len(target), WIDTH):
        store(target, j, factor * load(target, j))
