"""Branch and bound, by SCIP, in rounds. Between rounds it takes the search's best point."""

import math
from time import perf_counter

import numpy as np
import pyscipopt as scip

from kovan.exact.evaluation import Evaluation
from kovan.exact.linear import Progress, Status
from kovan.exact.messages import Numbers
from kovan.exact.scaling import Sizes
from kovan.exact.translation import Translation

_STATUS: dict[str, Status] = {
    "optimal": "solved",
    "gaplimit": "solved",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "totalnodelimit": "open",
    "timelimit": "open",
}
_MOST_POINTS = 3


class Scip:
    def __init__(
        self,
        evaluation: Evaluation,
        sizes: Sizes,
        megabytes: int,
        *,
        is_careful: bool = False,
    ) -> None:
        self.translation = Translation(evaluation, sizes)
        self.model, self.is_faithful = self.translation.model, self.translation.is_faithful
        relaxation = evaluation.relaxation
        self.model.setParams(
            {
                "misc/catchctrlc": False,
                "limits/memory": 0.7 * megabytes,
                "limits/gap": 2e-6 if relaxation.smooth else 0.0,
                "numerics/feastol": 1e-8 if is_careful else 1e-6,
            }
        )
        rows, atoms = evaluation.rows, len(relaxation.smooth)
        self.seconds_per_iteration = 1e-5 + 4e-8 * (
            rows.shape[0] + len(relaxation.free) + 4 * atoms
        )
        self.seconds_per_node = 1e-4 + 1e-5 * atoms + 2e-8 * rows.nnz
        self.seconds_at_root = 0.02 + 2e-3 * atoms + 1e-5 * rows.nnz
        self.reported = math.inf
        """The best of its own values that it has handed on."""

    def _work(self) -> float:
        if self.model.getStage() < scip.SCIP_STAGE.SOLVING:
            return 0.0
        iterations = self.model.getNLPIterations() + self.model.getNStrongbranchLPIterations()
        nodes = self.model.getNTotalNodes()
        spent = iterations * self.seconds_per_iteration + nodes * self.seconds_per_node
        return float(self.seconds_at_root + spent)

    def advance(self, work: float, seconds: float, incumbent: Numbers | None) -> Progress:
        """For some work, counted in its own steps; but for no more than some seconds."""
        model, began, deadline = self.model, self._work(), perf_counter() + seconds
        if incumbent is not None and np.isfinite(incumbent).all() and abs(incumbent).max() < 1e18:
            self._suggest(incumbent)
        while True:
            spent = self._work()
            nodes = model.getNTotalNodes() if spent else 0
            more = min(3 * nodes, nodes * (began + work - spent) / (spent or 1))
            limit = -1 if work == math.inf else nodes + max(1, int(more))
            model.setParam("limits/totalnodes", limit)
            model.setParam(
                "limits/time", model.getSolvingTime() + max(0, deadline - perf_counter())
            )
            model.optimize()
            if model.getStatus() != "totalnodelimit" or self._work() >= began + 0.8 * work:
                break
        status = _STATUS.get(model.getStatus(), "failed")
        if model.getStatus() == "inforunbd":
            status = "unbounded"
        if model.getStatus() == "timelimit" and work < math.inf:
            status = "failed"  # What it did next would depend on the clock.
        return Progress(
            status, self._new_points(), self._bound(status), max(self._work() - began, 0.01)
        )

    def _suggest(self, state: Numbers) -> None:
        solution = self.translation.solution_at(state)
        if self.model.getStage() == scip.SCIP_STAGE.PROBLEM:
            self.model.addSol(solution)
        else:
            self.model.trySol(solution, printreason=False)

    def _new_points(self) -> list[Numbers]:
        """Several, as the best may be feasible only within the solver's tolerances."""
        found = [
            (self.model.getSolObjVal(each), each) for each in self.model.getSols()[:_MOST_POINTS]
        ]
        fresh = [(value, each) for value, each in found if value < self.reported]
        self.reported = min([self.reported, *(value for value, _ in fresh)])
        return [self.translation.free_in(each) for _, each in fresh]

    def _bound(self, status: Status) -> float:
        bound = float(self.model.getDualbound())
        if status in {"infeasible", "unbounded"} or not abs(bound) < 1e15:
            return -math.inf
        if 0 < abs(bound) < 1e-3:  # SCIP tells no values apart that are closer than this.
            bound -= 1e-9
        return bound * self.translation.objective_unit + self.translation.offset
