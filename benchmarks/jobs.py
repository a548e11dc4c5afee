"""Jobs of every kind, for the faults to fall on."""

import random
from typing import Any

Spec = dict[str, Any]


def market_split(rows: int, seed: int, size: int | None = None) -> Spec:
    """After Cornuéjols and Dawande: small, and yet long work for branch and bound."""
    chance, size = random.Random(seed), size or 10 * (rows - 1)
    shares = [[chance.randrange(100) for _ in range(size)] for _ in range(rows)]
    problem = {
        "variables": {"x": {"type": "binary", "size": size}},
        "data": {"a": shares, "d": [sum(row) // 2 for row in shares]},
        "formula": "sum(abs(a @ x - d))",
    }
    return {"problem": problem, "seed": seed}
