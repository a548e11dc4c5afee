"""When a run stops."""

from typing import Annotated, Self

from pydantic import Field

from kovan.inputs.fields import NUMERIC, Count, Model, Positive, Real

DEFAULT_EVALUATIONS_PER_COORDINATE = 10_000
BACKSTOP_EVALUATIONS_PER_COORDINATE = 100_000


class Budget(Model):
    """The first rule that is met stops the run."""

    evaluations: Count | None = None
    """Evaluations of the objective, met exactly."""
    iterations: Count | None = None
    """Iterations of the algorithm, after its starting sample."""
    seconds: Positive | None = None
    """Time spent running; time in the queue does not count."""
    target: Real | None = None
    """A value that is good enough, at a feasible point."""
    stall: Count | None = None
    """Evaluations in a row without improvement."""
    gap: Annotated[float, Field(ge=0, le=1e6), NUMERIC] | None = None
    """For `auto` on a formula: a relative distance from the optimum, once that is proven."""

    @property
    def is_open_ended(self) -> bool:
        """Whether it leaves the end to the algorithm."""
        rules = self.evaluations, self.iterations, self.seconds, self.target, self.stall
        return all(rule is None for rule in rules)

    def completed(self, dimension: int) -> Self:
        """A copy that is sure to end: a target may never be met, and a run may never stall."""
        if self.evaluations or self.iterations or self.seconds:
            return self
        empty = self.target is None and self.stall is None
        each = DEFAULT_EVALUATIONS_PER_COORDINATE if empty else BACKSTOP_EVALUATIONS_PER_COORDINATE
        return self.model_copy(update={"evaluations": each * dimension})
