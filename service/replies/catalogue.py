"""What can be asked for."""

from typing import Any, Literal

from service.replies.common import Reply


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
    islands: bool = False
    """Whether a job can run it on several islands."""
    several_objectives: bool = False
    """Whether it takes them. Every algorithm takes one."""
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
    objectives: int = 1
    """How many it has by default."""
    parameters: list[Parameter]


class BenchmarkList(Reply):
    items: list[BenchmarkEntry]
    """Those with one objective."""
    fronts: list[BenchmarkEntry] = []
    """Those with several."""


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
    objectives: list[dict[str, float | None]] | None = None
    """Where there are several: each of them for each point. `values` then has the first."""
    violations: list[float | None]


class Identity(Reply):
    owner: str
    """Give a new key to this owner in `KOVAN_API_KEYS`, and it sees the same jobs."""
