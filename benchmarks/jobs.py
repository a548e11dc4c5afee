"""Jobs of every kind, for the faults to fall on. A long one passes a checkpoint or two."""

import math
import random
from collections.abc import Callable
from typing import Any

from kovan.algorithms.catalogue import ALGORITHMS

Spec = dict[str, Any]

_OTHERS = {"bayesian", "nsga-ii", "mopso"}
_SEARCHES = [name for name in ALGORITHMS if name not in _OTHERS]
_NOISY = {"benchmark": "cec2005-f17", "dimension": 10}
_PROBLEMS = [
    {"benchmark": "quartic", "dimension": 10},
    {"benchmark": "rastrigin", "dimension": 20, "shift": 1},
    {
        "variables": {
            "n": {"bounds": [1, 9], "type": "integer"},
            "x": {"bounds": [-2, 2], "size": 8},
        },
        "formula": "n * sum(x^2 + sin(5*x))",
        "constraints": ["sum(x) >= n"],
    },
]


def market_split(rows: int, size: int, seed: int) -> Spec:
    """After Cornuéjols and Dawande: small, and yet long work for branch and bound."""
    chance = random.Random(seed)
    shares = [[chance.randrange(100) for _ in range(size)] for _ in range(rows)]
    problem = {
        "variables": {"x": {"type": "binary", "size": size}},
        "data": {"a": shares, "d": [sum(row) // 2 for row in shares]},
        "formula": "sum(abs(a @ x - d))",
    }
    return {"problem": problem, "seed": seed}


def _search(chance: random.Random, is_long: bool) -> Spec:
    return {
        "algorithm": chance.choice(_SEARCHES),
        "problem": _NOISY if is_long else chance.choice(_PROBLEMS),
        "budget": {"evaluations": 800_000 if is_long else 10_000},
    }


def _solver(chance: random.Random, is_long: bool) -> Spec:
    if is_long or chance.random() < 0.4:
        return market_split(*((3, 21) if is_long else (2, 8)), chance.getrandbits(32))
    problem = {
        "variables": {"x": {"bounds": [0, 1], "size": 4}},
        "data": {"c": [chance.uniform(1, 9) for _ in range(4)]},
        "formula": chance.choice(["c @ x", "c @ x", "c @ x^2", "c @ x - 9 * x[0] * x[1]"]),
        "constraints": ["sum(x) == 1.5"],
    }
    return {"problem": problem}


def _model_based(chance: random.Random, is_long: bool) -> Spec:
    problem = {"benchmark": chance.choice(["ackley", "rosenbrock"]), "dimension": 2, "shift": 1}
    budget = {"evaluations": 50 if is_long else 8}
    return {"algorithm": "bayesian", "problem": problem, "budget": budget}


def _external(chance: random.Random, is_long: bool) -> Spec:
    variables = {name: {"bounds": [-chance.randint(1, 5), 5]} for name in "xy"}
    budget = {"evaluations": 20 if is_long else 8}
    return {"problem": {"variables": variables, "external": True}, "budget": budget}


def external_value(x: float, y: float) -> float:
    return (x - 1) ** 2 + abs(y) + math.sin(3 * x)


def _fit(chance: random.Random, is_long: bool) -> Spec:
    rows, rate = 3000 if is_long else 20, chance.uniform(0.2, 2)
    x = [5 * row / rows for row in range(rows)]
    y = [3 * math.exp(-rate * each) + chance.gauss(1, 0.05) for each in x]
    model = "y ~ a * exp(-k * x) + c" + " + b * sin(w * x + p)" * is_long
    return {"problem": {"fit": model, "data": {"x": x, "y": y}}}


def _front(chance: random.Random, is_long: bool) -> Spec:
    return {
        "algorithm": chance.choice(["auto", "nsga-ii", "mopso", "em-pso"]),
        "problem": {"benchmark": chance.choice(["zdt1", "zdt3", "dtlz2"])},
        "budget": {"evaluations": 300_000 if is_long else 2000},
    }


def _islands(chance: random.Random, is_long: bool) -> Spec:
    kind = chance.choice([_search, _search, _search, _front, _solver])
    spec = kind(chance, is_long) | {"islands": chance.randint(2, 4)}
    if kind is _search:
        spec["algorithm"] = chance.choice(["auto", "cma-es", "l-shade", "pso", "abc", "jaya"])
    return spec


KINDS: dict[str, tuple[Callable[[random.Random, bool], Spec], int]] = {
    "search": (_search, 60),
    "solver": (_solver, 10),
    "model-based": (_model_based, 4),
    "external": (_external, 3),
    "fit": (_fit, 8),
    "front": (_front, 10),
    "islands": (_islands, 5),
}
"""What makes each, and how many in a hundred are of it."""


def draw_jobs(count: int, seed: int) -> list[Spec]:
    """Each is named after its kind. Every 50th is long, of each kind in turn."""
    chance, names, specs = random.Random(seed), [*KINDS], []
    for number in range(count):
        (name,) = chance.choices(names, [share for _, share in KINDS.values()])
        if is_long := number % 50 == 0:
            name = names[number // 50 % len(names)]
        specs.append(KINDS[name][0](chance, is_long) | {"name": name, "seed": number})
    return specs
