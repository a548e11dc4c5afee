"""Tune a controller that only a simulation can judge: the service proposes, and this evaluates.

python examples/simulator.py [URL]
"""

import sys

from kovan.client import Client


def simulate(gain: float, damping: float, motor: str) -> tuple[float, list[float]]:
    """Move a cart one metre. Returns its summed distance from there, and any overshoot past 2%."""
    strongest = {"small": 4.0, "medium": 10.0, "large": 12.0}[motor]
    mass = {"small": 1.0, "medium": 1.2, "large": 2.5}[motor]
    position = speed = distance = farthest = 0.0
    for _ in range(500):
        force = max(-strongest, min(strongest, gain * (1 - position) - damping * speed))
        speed += 0.01 * force / mass
        position += 0.01 * speed
        distance += 0.01 * abs(1 - position)
        farthest = max(farthest, position)
    return distance, [farthest - 1.02]


if __name__ == "__main__":
    with Client(sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000") as client:
        job = client.minimize(
            simulate,
            {
                "gain": {"bounds": [0.1, 500], "scale": "log"},
                "damping": {"bounds": [0.1, 100], "scale": "log"},
                "motor": {"choices": ["small", "medium", "large"]},
            },
            workers=4,
            budget={"evaluations": 80},
            seed=1,
        )
    print(job["best"])
