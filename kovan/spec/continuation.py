"""A request to go on from where an ended job stopped."""

from typing import Any

from kovan.inputs.fields import Label, Model, Seed
from kovan.numerics.random import derive
from kovan.spec.budget import Budget
from kovan.spec.job import JobSpec


class Continuation(Model):
    budget: Budget | None = None
    """The new job's own, on top of what was spent; by default, the same again."""
    seed: Seed | None = None
    """By default it follows from the ended job's, but differs, so that no step is made twice."""
    name: Label | None = None

    def spec_after(self, ended: dict[str, Any], best: dict[str, Any] | None) -> JobSpec:
        problem = ended["problem"]
        if best:
            # An external job inherits its results, and need not pay for any of them again.
            problem = problem | {"initial": None if problem.get("external") else best["variables"]}
        seed = derive(ended["seed"], "continued") % 2**40
        return JobSpec.parse(ended | {"problem": problem, "seed": seed} | self.document())
