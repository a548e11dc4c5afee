"""An experiment's summary, whole or so far."""

from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean
from typing import Any

from kovan.analysis.bias import check_bias
from kovan.analysis.cells import Cell, Finished, gather
from kovan.analysis.significance import friedman, pairwise
from kovan.spec.experiment import Plan

UNEVEN_SPENDING = 2
"""The ratio of evaluations from which a comparison is called uneven."""


def summarize(plan: Plan, runs: Iterable[Finished]) -> dict[str, Any]:
    grid = gather(plan, runs)
    requested = grid[: len(plan.spec.problems)]
    done = sum(len(cell.runs) for cells in grid for cell in cells)
    bias = check_bias(plan, grid) if plan.spec.check_bias else None
    warnings = [*_uneven_spending(plan, requested), *_unusable_runs(requested)]
    if any(problem.signs for problem in plan.problems):
        warnings.append(
            "With several objectives a run's value is its hypervolume, so higher is better. The "
            "reference point is shared by a problem's runs, and lies just beyond all their fronts."
        )
    if done < plan.size:
        warnings.insert(0, f"This covers only {done:,} of the {plan.size:,} runs.")
    if bias and bias["flagged"]:
        flagged = ", ".join(bias["flagged"])
        warnings.append(f"Far worse once the optimum is moved off the origin: {flagged}.")
    if bias and plan.spec.runs < 5:
        warnings.append("With fewer than 5 runs, the check for origin bias is weak.")
    return {
        "complete": done == plan.size,
        "cells": [cell.document() for cells in requested for cell in cells],
        "ranks": friedman(requested),
        "tests": [test for cells in requested for test in pairwise(cells)],
        "bias": bias,
        "warnings": warnings,
    }


def _uneven_spending(plan: Plan, grid: Sequence[Sequence[Cell]]) -> Iterator[str]:
    """One warning, for the most uneven problem."""
    gaps = []
    for cells in grid:
        spent = [(fmean(r.evaluations for r in c.runs), c.algorithm) for c in cells if c.runs]
        if spent:
            gaps.append((max(spent)[0] / min(spent)[0], max(spent), min(spent), cells[0].problem))
    if gaps and max(gaps)[0] >= UNEVEN_SPENDING:
        ratio, most, least, problem = max(gaps)
        remedy = "" if plan.spec.budget.evaluations else " Use a budget of `evaluations`."
        yield (
            f"The algorithms spent very different numbers of evaluations: on {problem}, {most[1]} "
            f"spent {most[0]:,.0f} and {least[1]} {least[0]:,.0f}, {ratio:.3g} times fewer.{remedy}"
        )


def _unusable_runs(grid: Sequence[Sequence[Cell]]) -> Iterator[str]:
    if count := sum(len(cell.runs) - len(cell.values) for cells in grid for cell in cells):
        yield (
            f"{count:,} runs found no feasible point. They are left out of `values` and its "
            "statistics, and rank below all runs that found one."
        )
