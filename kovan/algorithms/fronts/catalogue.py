"""The algorithms that take several objectives, and what each then is."""

from collections.abc import Callable
from typing import Any

from kovan.algorithms.base import Algorithm, Parameters
from kovan.algorithms.fronts.em_pso import ChargedFront
from kovan.algorithms.fronts.explorer import Explorer
from kovan.inputs.errors import InvalidInputError
from kovan.numerics.arrays import Stream
from kovan.search.space import Space

Start = Callable[[Any, Space, Stream, int | None], Algorithm]


def _as_for_one(method: Parameters, space: Space, stream: Stream, budget: int | None) -> Algorithm:
    return method.start(space, stream, budget)


FOR_SEVERAL: dict[str, Start] = {
    "auto": lambda _, space, stream, budget: Explorer(space, stream, budget),
    "bayesian": lambda method, space, stream, budget: Explorer(
        space, stream, budget, method.reach(space.dimension)
    ),
    "nsga-ii": _as_for_one,
    "mopso": _as_for_one,
    "em-pso": lambda method, space, stream, _: ChargedFront(method, space, stream),
    "random-search": _as_for_one,
}


def check_takes(method: Parameters, has_several: bool) -> None:
    if has_several and method.name not in FOR_SEVERAL:
        raise InvalidInputError(
            f"{method.name} takes only one objective; for several, choose from "
            + ", ".join(FOR_SEVERAL)
        )


def begin(method: Parameters, space: Space, stream: Stream, budget: int | None) -> Algorithm:
    """A new run of a method, in the form that suits the number of objectives."""
    start = FOR_SEVERAL[method.name] if space.objectives > 1 else _as_for_one
    return start(method, space, stream, budget)
