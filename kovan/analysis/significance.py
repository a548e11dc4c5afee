"""Ranks of algorithms, and tests of their differences."""

import statistics
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

from kovan.analysis.cells import Cell

ALPHA = 0.05


def _places(scores: Sequence[tuple[float, float]]) -> dict[tuple[float, float], int]:
    """Numbers in the same order as the scores, for tests that take only numbers."""
    return {score: place for place, score in enumerate(sorted(set(scores)))}


def friedman(grid: Sequence[Sequence[Cell]]) -> dict[str, Any]:
    """Each algorithm's mean rank by its median run, over the problems that all have run on."""
    rows = []
    for cells in grid:
        if all(cell.runs for cell in cells):
            medians = [_median_score(cell.scores) for cell in cells]
            places = _places(medians)
            rows.append(stats.rankdata([places[each] for each in medians]))
    ranks = np.array(rows)
    statistic = p_value = None
    if len(rows) > 1 and len(rows[0]) > 2 and np.ptp(ranks, axis=1).any():
        statistic, p_value = map(float, stats.friedmanchisquare(*ranks.T))
    return {
        "algorithms": [
            {"algorithm": cell.algorithm, "mean_rank": float(ranks[:, a].mean()) if rows else None}
            for a, cell in enumerate(grid[0])
        ],
        "problems": len(rows),
        "statistic": statistic,
        "p_value": p_value,
    }


def _median_score(scores: list[tuple[float, float]]) -> tuple[float, float]:
    low, high = statistics.median_low(scores), statistics.median_high(scores)
    return low[0] / 2 + high[0] / 2, low[1] / 2 + high[1] / 2


def pairwise(cells: Sequence[Cell]) -> list[dict[str, Any]]:
    """Mann and Whitney's test between each two algorithms on one problem."""
    cells = [cell for cell in cells if cell.runs]
    places = _places([score for cell in cells for score in cell.scores])
    samples = [(cell, [places[score] for score in cell.scores]) for cell in cells]
    tests: list[dict[str, Any]] = []
    for (first, x), (second, y) in combinations(samples, 2):
        losses, p_value = stats.mannwhitneyu(x, y)
        tests.append(
            {
                "problem": first.problem,
                "first": first.algorithm,
                "second": second.algorithm,
                "p_value": 1.0 if np.isnan(p_value) else float(p_value),
                "effect_size": 1 - float(losses) / (len(x) * len(y)),
            }
        )
    for test, adjusted in zip(tests, holm([test["p_value"] for test in tests]), strict=True):
        winner = test["first"] if test["effect_size"] > 0.5 else test["second"]
        test |= {"adjusted_p_value": adjusted, "better": winner if adjusted < ALPHA else None}
    return tests


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's (1979) step-down correction."""
    adjusted, highest = [1.0] * len(p_values), 0.0
    for step, k in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        adjusted[k] = highest = min(1.0, max(highest, (len(p_values) - step) * p_values[k]))
    return adjusted
