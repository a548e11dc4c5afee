"""Experiments, their runs and their statistics."""

from pydantic.json_schema import SkipJsonSchema

from kovan.spec.experiment import ExperimentSpec
from kovan.spec.job import JobSpec
from service.replies.common import Page, Reply, Submitted
from service.replies.results import History, Spent


class Experiment(Submitted):
    runs_done: int
    runs_total: int
    spec: ExperimentSpec | SkipJsonSchema[None] = None


class ExperimentPage(Page):
    items: list[Experiment]


class ExperimentRun(Spent):
    number: int
    problem: str
    algorithm: str
    repeat: int
    seed: int


class RunPage(Page):
    items: list[ExperimentRun]


class RunDetail(ExperimentRun):
    spec: JobSpec
    """Post it to `/v1/jobs` to repeat the run."""
    history: History
    front: list[dict[str, float]] | None = None
    """With several objectives: the values on its front."""


class Cell(Reply):
    """One algorithm on one problem. Statistics are over the runs that ended feasible."""

    algorithm: str
    problem: str
    runs: int
    feasible: int
    values: list[float]
    best: float | None
    worst: float | None
    mean: float | None
    median: float | None
    std: float | None
    mean_error: float | None
    median_error: float | None
    seconds: float | None
    """The mean for a run."""
    evaluations: float | None
    """The mean for a run."""
    reference: dict[str, float] | None = None
    """With several objectives, the values are hypervolumes against this point, so higher is
    better. All of a problem's cells share it."""


class Rank(Reply):
    algorithm: str
    mean_rank: float | None


class Ranks(Reply):
    """Friedman's ranks by the median run; his test needs three algorithms and two problems."""

    algorithms: list[Rank]
    problems: int
    statistic: float | None
    p_value: float | None


class PairwiseTest(Reply):
    """Mann and Whitney's test on one problem."""

    problem: str
    first: str
    second: str
    p_value: float
    adjusted_p_value: float
    """By Holm's correction over the problem's pairs."""
    effect_size: float
    """Vargha and Delaney's A: the chance that a run of `first` beats a run of `second`."""
    better: str | None
    """Set where the adjusted p-value is below 0.05."""


class BiasComparison(Reply):
    problem: str
    median_error: float
    shifted_median_error: float
    p_value: float
    far_worse: bool


class BiasVerdict(Reply):
    algorithm: str
    biased: bool | None
    """Null while no problem has been run both ways."""
    problems: list[BiasComparison]


class Bias(Reply):
    flagged: list[str]
    algorithms: list[BiasVerdict]
    not_shifted: list[str]
    cells: list[Cell]


class Summary(Reply):
    complete: bool
    cells: list[Cell]
    ranks: Ranks
    tests: list[PairwiseTest]
    bias: Bias | None
    warnings: list[str]
