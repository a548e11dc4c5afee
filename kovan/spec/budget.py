"""When a run stops."""

from typing import Self

from kovan.inputs.fields import Count, Model, Positive, Real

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

    def completed(self, dimension: int) -> Self:
        """A copy that is sure to end: a target may never be met, and a run may never stall."""
        if self.evaluations or self.iterations or self.seconds:
            return self
        empty = self.target is None and self.stall is None
        each = DEFAULT_EVALUATIONS_PER_COORDINATE if empty else BACKSTOP_EVALUATIONS_PER_COORDINATE
        return self.model_copy(update={"evaluations": each * dimension})
