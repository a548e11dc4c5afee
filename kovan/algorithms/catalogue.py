"""Every algorithm that a request can name. A new one is a line in this union."""

from typing import Annotated, Literal, get_args

from kovan.algorithms import bee_colony, electromagnetism, jaya, pso, random_search
from kovan.algorithms.base import Parameters
from kovan.fields import by_name, chosen_by, pick_named

AnyAlgorithm = (
    pso.Pso
    | pso.ConstrictionPso
    | pso.TwoStagePso
    | bee_colony.Abc
    | bee_colony.AbcInv
    | electromagnetism.Em
    | electromagnetism.EmPso
    | jaya.Jaya
    | jaya.RiwJaya
    | jaya.LdiwJaya
    | jaya.CiwJaya
    | jaya.ZrJaya
    | random_search.RandomSearch
)

DEFAULT = pso.Pso
ALGORITHMS: dict[str, type[Parameters]] = by_name(get_args(AnyAlgorithm))

AlgorithmSpec = Annotated[
    AnyAlgorithm,
    chosen_by(
        lambda given: pick_named("algorithm", ALGORITHMS, given),
        Literal[tuple(ALGORITHMS)] | AnyAlgorithm,
    ),
]
