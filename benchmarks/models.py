"""Published models, by `auto` and by SCIP alone, with every answer checked apart from both.

`--models` is a folder of JSON files with a `problem` and its `best_known` value. `--linear` is a
folder of MPS files with a `reference.csv` of their `name` and `optimum`.
"""

import argparse
import csv
import json
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import highspy
import pyscipopt as scip
from scipy import sparse

from benchmarks import checking
from benchmarks.report import show
from kovan.engine.run import Run
from kovan.spec.job import JobSpec

Problem = dict[str, Any]


class Found(NamedTuple):
    value: float | None
    """Null unless the point passes the check."""
    bound: float | None = None
    is_proven: bool = False


def auto(problem: Problem, seconds: float, seed: int) -> Found:
    budget = {"seconds": seconds, "gap": 1e-9} if seconds else {}
    run = Run.of(JobSpec.parse({"problem": problem, "budget": budget, "seed": seed}))
    run.advance()
    if (best := run.best()) is None:
        return Found(None)
    return Found(checking.checked(problem, best["variables"]), best["bound"], best["proven"])


def scip_alone(problem: Problem, seconds: float, seed: int) -> Found:
    """With its defaults. Its tolerances are absolute, so it may also miss a constraint by 1e-6."""
    model, variables = scip.Model(), {}
    model.hideOutput()
    for name, variable in problem["variables"].items():
        kind = "I" if variable.get("type") == "integer" else "C"
        variables[name] = model.addVar(name, kind, *variable["bounds"])
    functions = {name: vars(scip)[name] for name in ("sqrt", "exp", "log", "sin", "cos")}
    names = checking.FUNCTIONS | functions | variables
    for text in problem.get("constraints", []):
        terms, low, high = checking.comparison(text, names)
        sides = (None if math.isinf(side) else side for side in (low, high))
        model.addCons(scip.ExprCons(scip.quicksum(terms), *sides))
    objective, goal = model.addVar(lb=None), problem.get("goal", "minimize")
    excess = checking.value(problem["formula"], names) - objective
    model.addCons(excess <= 0 if goal == "minimize" else excess >= 0)
    model.setObjective(objective, goal)
    model.setParam("limits/time", seconds or 60)
    try:
        model.optimize()
    except Exception:  # noqa: BLE001 - SCIP raises the bare class.
        return Found(None)
    if not model.getNSols():
        return Found(None)
    point = {name: model.getVal(variable) for name, variable in variables.items()}
    value = checking.checked(problem, point, floor=1)
    return Found(value, model.getDualbound(), model.getStatus() == "optimal")


def nonlinear(folder: Path) -> Iterator[tuple[str, Problem, float]]:
    for path in sorted(folder.glob("*.json")):
        document = json.loads(path.read_text())
        yield path.stem, document["problem"], document["best_known"]


def linear(folder: Path) -> Iterator[tuple[str, Problem, float]]:
    for row in csv.DictReader((folder / "reference.csv").read_text().splitlines()):
        yield row["name"], _from_mps(folder / f"{row['name']}.mps"), float(row["optimum"])


def _from_mps(path: Path) -> Problem:
    reader = highspy.Highs()
    reader.silent()
    reader.readModel(str(path))
    lp = reader.getLp()
    stored = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    matrix = sparse.csc_array(stored, (lp.num_row_, lp.num_col_)).toarray().tolist()

    def written(weights: list[float]) -> str:
        return " + ".join(f"{float(c)!r}*x{j}" for j, c in enumerate(weights) if c) or "0*x0"

    variables, constraints = {}, []
    for j, ends in enumerate(zip(lp.col_lower_, lp.col_upper_, strict=True)):
        is_whole = lp.integrality_ and lp.integrality_[j] == highspy.HighsVarType.kInteger
        bounds = [end if math.isfinite(end) else None for end in ends]
        variables[f"x{j}"] = {"bounds": bounds, "type": "integer" if is_whole else "real"}
    for weights, low, high in zip(matrix, lp.row_lower_, lp.row_upper_, strict=True):
        sides = {"==": low} if low == high else {">=": low, "<=": high}
        constraints += [
            f"{written(weights)} {k} {v!r}" for k, v in sides.items() if math.isfinite(v)
        ]
    formula = f"{written(lp.col_cost_)} + {lp.offset_!r}"
    return {"variables": variables, "formula": formula, "constraints": constraints}


def judge(problem: Problem, found: Found, known: float) -> tuple[bool, bool, bool]:
    """Whether it is solved, whether proven, and whether a proof or a bound is false."""
    sign, allowed = -1 if problem.get("goal") == "maximize" else 1, 1e-4 * abs(known) or 1e-6
    is_solved = found.value is not None and sign * (found.value - known) <= allowed
    is_false = found.bound is not None and sign * (found.bound - known) > allowed
    return is_solved, found.is_proven and is_solved, is_false


def compare(
    title: str,
    models: list[tuple[str, Problem, float]],
    solvers: Sequence[Callable[[Problem, float, int], Found]],
    options: argparse.Namespace,
) -> None:
    rows = []
    for solver in solvers:
        verdicts, missed, began = [], [], perf_counter()
        for name, problem, known in models:
            start, found = perf_counter(), solver(problem, options.seconds, options.seed)
            verdicts.append(judge(problem, found, known))
            missed += [name] * (not verdicts[-1][0])
            if options.each:
                print(
                    name,
                    *verdicts[-1],
                    known,
                    *found,
                    f"{perf_counter() - start:.2f} s",
                    flush=True,
                )
        counts = map(sum, zip(*verdicts, strict=True))
        rows.append([solver.__name__, *counts, perf_counter() - began, " ".join(missed)])
    headings = ["", f"Solved, of {len(models)}", "Proven", "False bounds", "Seconds", "Missed"]
    show(title, headings, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=Path, metavar="FOLDER")
    parser.add_argument("--linear", type=Path, metavar="FOLDER")
    parser.add_argument("--seconds", type=float, default=5, help="for each; 0 for no budget")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", metavar="NAME")
    parser.add_argument("--each", action="store_true", help="print each model's result")
    parser.add_argument("--no-peers", action="store_true")
    options = parser.parse_args()
    solvers = [auto, scip_alone][: 2 - options.no_peers]
    auto({"variables": {"x": {"bounds": [0, 1]}}, "formula": "x"}, 0, 0)  # Start the process.
    for title, folder, read in (
        ("Nonlinear models", options.models, nonlinear),
        ("Linear models", options.linear, linear),
    ):
        if folder:
            models = [each for each in read(folder) if not options.only or each[0] in options.only]
            compare(title, models, solvers, options)


if __name__ == "__main__":
    main()
