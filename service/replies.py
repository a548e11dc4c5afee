"""The shapes of replies, for the OpenAPI document. Routes send stored documents as they are."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from kovan.spec.experiment import ExperimentSpec
from kovan.spec.job import JobSpec

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
StopReason = Literal["evaluations", "iterations", "seconds", "target", "stall", "cancelled"]


class Reply(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class _Page(Reply):
    next: str | None
    """Pass it as `cursor` for the following page; null on the last."""


class ConstraintReport(Reply):
    constraint: str | None = None
    value: float | list[float | None] | None
    """The first side that depends on the variables; null if it has over 1,000 elements."""
    violation: float
    satisfied: bool


class Best(Reply):
    """The best point evaluated so far."""

    value: float
    variables: dict[str, Any]
    feasible: bool
    violation: float
    """By how much the constraints are broken, in all."""
    error: float | None = None
    """For a benchmark, the distance of `value` above the known minimum."""
    constraints: list[ConstraintReport] | None = None
    phase: str | None = None
    """For `auto`, the method that found it."""


class _Submitted(Reply):
    id: str
    name: str | None
    tags: list[str]
    status: Status
    error: str | None
    """Why it failed."""
    progress: float
    """From 0 to 1."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class _Spent(Reply):
    stop_reason: StopReason | None
    evaluations: int
    iterations: int
    seconds: float
    """Time spent running."""
    best: Best | None


class Job(_Spent, _Submitted):
    message: str | None
    """Set when the job ended without a feasible point."""
    attempts: int
    """1, and one more for each worker that was lost."""
    spec: JobSpec
    """The request with every default and the seed filled in. Posting it repeats the run."""


class JobPage(_Page):
    items: list[Job]


class History(Reply):
    """The best so far, at each improvement and at the end; thinned to at most 2,000 points."""

    evaluations: list[int]
    iterations: list[int]
    seconds: list[float]
    value: list[float]
    violation: list[float]
    path: list[list[float]] | None = None
    """For a job on two coordinates, the best point at each step."""


class Series(Reply):
    name: str
    values: list[float | None]


class Fit(Reply):
    x: Series
    """The column that the model depends on; the row's number if there are several."""
    observed: Series
    fitted: list[float | None]


class Trial(Reply):
    id: int
    variables: dict[str, Any]


class TrialBatch(Reply):
    status: Status
    trials: list[Trial]
    """Empty while others' trials are awaited, and once the job has ended."""


class Experiment(_Submitted):
    runs_done: int
    runs_total: int
    spec: ExperimentSpec


class ExperimentPage(_Page):
    items: list[Experiment]


class ExperimentRun(_Spent):
    number: int
    problem: str
    algorithm: str
    repeat: int
    seed: int


class RunPage(_Page):
    items: list[ExperimentRun]


class RunDetail(ExperimentRun):
    spec: JobSpec
    """Post it to `/v1/jobs` to repeat the run."""
    history: History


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


class Dataset(Reply):
    id: str
    name: str | None
    columns: list[str]
    """As a formula names them."""
    headers: list[str]
    """As the file has them."""
    rows: int
    unusable: dict[str, str]
    """The columns that a formula cannot use, and why."""
    read_as: dict[str, str | int]
    notes: list[str]
    digest: str
    created_at: datetime


class DatasetDetail(Dataset):
    data: dict[str, list[float | str | None]]


class DatasetPage(_Page):
    items: list[Dataset]


class Parameter(Reply):
    name: str
    type: Literal["integer", "number", "boolean", "string", "inertia"]
    default: Any
    description: str
    choices: list[str] | None


class AlgorithmEntry(Reply):
    name: str
    summary: str
    source: str
    caveats: list[str]
    parameters: list[Parameter]


class ScheduleEntry(Reply):
    name: str
    summary: str
    parameters: list[Parameter]


class AlgorithmList(Reply):
    items: list[AlgorithmEntry]
    inertia_schedules: list[ScheduleEntry]


class BenchmarkEntry(Reply):
    name: str
    definition: str
    source: str
    caveats: list[str]
    bounds: list[float] | list[list[float]]
    minimum: float | None
    """Null where it depends on the instance."""
    min_dimension: int
    max_dimension: int
    dimensions: list[int] | None
    """Where only some between those exist."""
    noisy: bool
    parameters: list[Parameter]


class BenchmarkList(Reply):
    items: list[BenchmarkEntry]


class Example(Reply):
    name: str
    kind: Literal["job", "experiment"]
    title: str
    spec: dict[str, Any]


class ExampleList(Reply):
    items: list[Example]


class Values(Reply):
    values: list[float | None]
    """Null where the result is NaN or infinite."""
    violations: list[float | None]


class Identity(Reply):
    owner: str
    """Give a new key to this owner in `KOVAN_API_KEYS`, and it sees the same jobs."""


class Health(Reply):
    status: Literal["ok"]
    version: str
    broker: str | None = None
    workers: str | None = None
