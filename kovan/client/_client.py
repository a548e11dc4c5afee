"""The client's methods, one for each route."""

import math
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self, cast
from urllib.parse import quote

import httpx

from kovan.client import _fits, _local
from kovan.client._documents import (
    ENDED,
    Dataset,
    Experiment,
    Fit,
    Front,
    History,
    Job,
    Summary,
    TrialBatch,
    TrialRecord,
)
from kovan.client._errors import InvalidRequestError, JobFailedError, KovanError
from kovan.client._progress import progress_bar
from kovan.client._transport import Transport

Spec = Mapping[str, Any]

_OF_THE_PROBLEM = {"initial", "constraints", "equality_tolerance", "trial_timeout", "objectives"}


def _path(kind: str, thing: str | Mapping[str, Any], rest: str = "") -> str:
    return f"/v1/{kind}/{quote(thing if isinstance(thing, str) else thing['id'], safe='')}{rest}"


def _external_problem(variables: Spec, fields: dict[str, Any]) -> dict[str, Any]:
    """It takes the problem's own fields out of `fields`."""
    described = {
        name: {"bounds": each} if isinstance(each, tuple) else each
        for name, each in variables.items()
    }
    own = fields.keys() & _OF_THE_PROBLEM
    return {"variables": described, "external": True} | {name: fields.pop(name) for name in own}


def _names(job: Job, expected: Spec | None) -> list[str]:
    problem = job["spec"]["problem"]
    if not problem.get("external"):
        raise InvalidRequestError("job: only an external job can be rejoined")
    if expected is not None and {*expected} != {*problem["variables"]}:
        raise InvalidRequestError(f"job: its variables are {', '.join(problem['variables'])}")
    return list(problem["variables"])


class Client:
    """Speaks to a service. Wherever a method takes a job, experiment or dataset, its id will do.

    A request that meets a network fault, a full queue or an outage is retried with back-off, and
    no retry makes a second job. Other errors are raised as subclasses of `KovanError`.
    """

    def __init__(
        self,
        url: str,
        api_key: str | None = None,
        *,
        retries: int = 6,
        timeout: float = 120,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        if not url.startswith(("http://", "https://")):
            raise InvalidRequestError(
                f"the URL must start with http:// or https://, unlike {url!r}"
            )
        headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        patience = httpx.Timeout(timeout, connect=min(timeout, 5))
        http = httpx.Client(base_url=url, headers=headers, timeout=patience, transport=transport)
        self._transport = Transport(http, retries)
        self._json = self._transport.json

    def close(self) -> None:
        self._transport.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # Jobs

    def submit(
        self, spec: Spec | None = None, *, idempotency_key: str | None = None, **fields: Any
    ) -> Job:
        """Submit a job, given as a spec, as its fields (`problem=...`), or both."""
        return cast(
            Job, self._json("POST", "/v1/jobs", {**(spec or {}), **fields}, idempotency_key)
        )

    def run(self, spec: Spec | None = None, *, progress: bool | None = None, **fields: Any) -> Job:
        """Submit a job and wait for it."""
        return self.wait(self.submit(spec, **fields), progress=progress)

    def job(self, job: str | Job) -> Job:
        return cast(Job, self._json("GET", _path("jobs", job)))

    def jobs(
        self, *, status: str | None = None, algorithm: str | None = None, tag: str | None = None
    ) -> Iterator[Job]:
        """Newest first, fetched a page at a time."""
        return self._transport.pages("/v1/jobs", status=status, algorithm=algorithm, tag=tag)

    def wait(
        self, job: str | Job, *, timeout: float | None = None, progress: bool | None = None
    ) -> Job:
        """The job once it has ended. A bar shows its progress; by default, only on a terminal.

        Raises `JobFailedError` if it failed, and `TimeoutError` after `timeout` seconds.
        """
        return cast(Job, self._wait("jobs", job, timeout, progress))

    def cancel(self, job: str | Job) -> Job:
        return cast(Job, self._json("POST", _path("jobs", job, "/cancel")))

    def continue_job(
        self, job: str | Job, *, idempotency_key: str | None = None, **fields: Any
    ) -> Job:
        """Submit a job that starts from all that an ended one knows. Fields: `budget`, `seed`."""
        return cast(
            Job, self._json("POST", _path("jobs", job, "/continue"), fields, idempotency_key)
        )

    def delete(self, job: str | Job) -> None:
        self._transport.send("DELETE", _path("jobs", job))

    def history(self, job: str | Job) -> History:
        return cast(History, self._json("GET", _path("jobs", job, "/history")))

    def front(self, job: str | Job, reference: Iterable[float] | None = None) -> Front:
        """Its best trade-offs so far. `reference` has a number for each objective, in order."""
        given = None if reference is None else ",".join(str(float(each)) for each in reference)
        return cast(Front, self._json("GET", _path("jobs", job, "/front"), reference=given))

    def export_front(self, job: str | Job) -> bytes:
        """As CSV."""
        return self._transport.send("GET", _path("jobs", job, "/front"), format="csv").content

    def plot(self, job: str | Job, **options: Any) -> bytes:
        """An image of its convergence, or its front. Options: `format` (svg or png) and `x`."""
        return self._transport.send("GET", _path("jobs", job, "/plot"), **options).content

    def _wait(
        self, kind: str, thing: str | Spec, timeout: float | None, progress: bool | None
    ) -> Any:
        """The polls leave out the spec, which can hold a whole table."""
        path, spec = _path(kind, thing), None if isinstance(thing, str) else thing.get("spec")
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        with progress_bar(progress) as show:
            while True:
                left = max(0, deadline - time.monotonic())
                document = self._json("GET", path, wait=min(0.5, left), spec=False)
                show(document)
                if document["status"] in ENDED:
                    document = document | {"spec": spec} if spec else self._json("GET", path)
                    if document["status"] == "failed":
                        raise JobFailedError(document)
                    return document
                if not left:
                    raise TimeoutError(f"{path} is still {document['status']} after {timeout} s")

    # Objectives evaluated here

    def ask(self, job: str | Job, count: int = 1, *, ahead: int = 0) -> TrialBatch:
        """Up to `count` trials; and up to `ahead` more, if their points are chosen already."""
        body = {"count": count} | ({"ahead": ahead} if ahead else {})
        return cast(TrialBatch, self._json("POST", _path("jobs", job, "/ask"), body))

    def tell(self, job: str | Job, results: Iterable[Mapping[str, Any]]) -> Job:
        """Each result has `id`, `value` (None for a failure), and perhaps `constraints` and
        `notes`. One from elsewhere has `variables` in place of `id`, and uses none of the budget.
        """
        return cast(Job, self._json("POST", _path("jobs", job, "/tell"), {"results": [*results]}))

    def trials(self, job: str | Job, *, state: str | None = None) -> Iterator[TrialRecord]:
        """Oldest first. `state` is pending, told or failed."""
        return self._transport.pages(_path("jobs", job, "/trials"), state=state)

    def export_trials(self, job: str | Job) -> bytes:
        """As CSV."""
        return self._transport.send("GET", _path("jobs", job, "/trials"), format="csv").content

    def importance(self, job: str | Job) -> dict[str, float]:
        """Each variable's share of the objective's variation, the largest first."""
        return dict(self._json("GET", _path("jobs", job, "/importance"))["variables"])

    def minimize(
        self,
        fun: Callable[..., Any],
        variables: Spec | None = None,
        workers: int | Executor = 1,
        *,
        progress: bool | None = None,
        catch: _local.Catch = (),
        results: Iterable[Mapping[str, Any]] = (),
        job: str | Job | None = None,
        **fields: Any,
    ) -> Job:
        """Minimize a local function, with the service choosing the points. Returns the ended job.

        Args:
            fun: Gets the variables as keyword arguments if it takes them so, and else as one
                dictionary. It returns a number, None for a failure, or `(number, constraints)`
                where each constraint is met at or below 0. With `objectives`, a dictionary of
                numbers by their names takes the number's place.
            variables: As in a spec; a `(low, high)` tuple is short for `{"bounds": [low, high]}`.
            workers: A number of threads, or an executor such as a process pool.
            progress: Whether to show a bar; by default, only on a terminal.
            catch: The exceptions that count as a failed trial. Any other passes on, and cancels
                the job if this call made it.
            results: Earlier ones to start from, each with `variables` and `value`.
            job: One to rejoin, whose spec then holds. Its pending trials are evaluated first. If
                it was cancelled, a new job continues it with the rest of its budget.
            fields: The job's others, such as `budget`, `seed` and `algorithm`; or the problem's
                `objectives`, `initial`, `constraints`, `equality_tolerance` and `trial_timeout`.
        """
        catch = tuple(catch) if isinstance(catch, Iterable) else (catch,)
        if not all(isinstance(each, type) and issubclass(each, BaseException) for each in catch):
            raise InvalidRequestError("catch: must be an exception class, or a tuple of them")
        if isinstance(workers, int):
            pool, count = ThreadPoolExecutor(workers), workers
        else:
            pool = nullcontext(workers)  # type: ignore[assignment]
            count = getattr(workers, "_max_workers", None) or os.cpu_count() or 1
        if job is not None:
            started = _local.rejoined(self, job)
        elif variables is not None:
            started = self.submit(problem=_external_problem(variables, fields), **fields)
        else:
            raise InvalidRequestError("give `variables`, or the `job` to rejoin")
        with pool as executor, progress_bar(progress) as show:
            try:
                blanks = _local.blanks_for(fun, _names(started, variables))
                evaluate = partial(_local.evaluate, fun, blanks, catch)
                if job is None and (earlier := _local.from_elsewhere(results)):
                    started = self.tell(started, earlier)
                ended = _local.drive(
                    self, started, evaluate, executor, count, show, adopt=job is not None
                )
            except BaseException as error:
                if job is None:
                    with suppress(KovanError):
                        self.cancel(started)
                error.add_note(f"To go on, pass job={started['id']!r} to Client.minimize.")
                raise
        if ended["status"] == "failed":
            raise JobFailedError(ended)
        return ended

    # Fits

    def fit(self, model: str, data: Any, *, progress: bool | None = None, **fields: Any) -> Fit:
        """Fit a model such as `y ~ a * exp(-k * x) + c`, and return the report.

        `data` is a file's path or bytes, an uploaded dataset, a mapping of columns or a data frame.
        `fields` are the problem's, such as `sigma`, `loss` and `variables`, or the job's.
        """
        is_file = isinstance(data, str | bytes | os.PathLike)
        problem = _fits.problem_of(model, self.upload(data) if is_file else data, fields)
        return self.fit_report(self.run(problem=problem, progress=progress, **fields))

    def fit_report(self, job: str | Job) -> Fit:
        """Of a fit, or of a formula that is a sum of squares. Its `text` is ready to print."""
        return cast(Fit, self._json("GET", _path("jobs", job, "/fit")))

    def plot_fit(self, job: str | Job, **options: Any) -> bytes:
        """An image of the data, the curve and the residuals. Option: `format` (svg or png)."""
        return self._transport.send("GET", _path("jobs", job, "/fit/plot"), **options).content

    # Experiments

    def submit_experiment(
        self, spec: Spec | None = None, *, idempotency_key: str | None = None, **fields: Any
    ) -> Experiment:
        body = {**(spec or {}), **fields}
        return cast(Experiment, self._json("POST", "/v1/experiments", body, idempotency_key))

    def experiment(self, experiment: str | Experiment) -> Experiment:
        return cast(Experiment, self._json("GET", _path("experiments", experiment)))

    def experiments(
        self, *, status: str | None = None, tag: str | None = None
    ) -> Iterator[Experiment]:
        return self._transport.pages("/v1/experiments", status=status, tag=tag)

    def wait_experiment(
        self,
        experiment: str | Experiment,
        *,
        timeout: float | None = None,
        progress: bool | None = None,
    ) -> Experiment:
        """As `wait`."""
        return cast(Experiment, self._wait("experiments", experiment, timeout, progress))

    def cancel_experiment(self, experiment: str | Experiment) -> Experiment:
        return cast(Experiment, self._json("POST", _path("experiments", experiment, "/cancel")))

    def delete_experiment(self, experiment: str | Experiment) -> None:
        self._transport.send("DELETE", _path("experiments", experiment))

    def summary(self, experiment: str | Experiment) -> Summary:
        return cast(Summary, self._json("GET", _path("experiments", experiment, "/summary")))

    def export(self, experiment: str | Experiment, file_format: str) -> bytes:
        """The summary as csv, markdown, latex or xlsx."""
        path = _path("experiments", experiment, "/summary")
        return self._transport.send("GET", path, format=file_format).content

    def plot_experiment(self, experiment: str | Experiment, **options: Any) -> bytes:
        """Options: `kind` (convergence, box, ranks or targets), `format`, `x` and `problem`."""
        return self._transport.send(
            "GET", _path("experiments", experiment, "/plot"), **options
        ).content

    def experiment_run(self, experiment: str | Experiment, number: int) -> dict[str, Any]:
        """One run, with its `history` and the `spec` that repeats it."""
        return dict(self._json("GET", _path("experiments", experiment, f"/runs/{number:d}")))

    # Datasets

    def upload(self, table: str | os.PathLike[str] | bytes, **options: Any) -> Dataset:
        """Upload a file, by its path or its bytes. Options are the route's, such as `decimal`."""
        if not isinstance(table, bytes):
            options = {"name": Path(table).name[:200]} | options
            table = Path(table).read_bytes()
        return cast(Dataset, self._json("POST", "/v1/datasets", table, **options))

    def dataset(self, dataset: str | Dataset) -> Dataset:
        """With its `data`."""
        return cast(Dataset, self._json("GET", _path("datasets", dataset)))

    def datasets(self) -> Iterator[Dataset]:
        return self._transport.pages("/v1/datasets")

    def delete_dataset(self, dataset: str | Dataset) -> None:
        self._transport.send("DELETE", _path("datasets", dataset))

    # The catalogue

    def algorithms(self) -> list[dict[str, Any]]:
        return list(self._json("GET", "/v1/algorithms")["items"])

    def benchmarks(self, *, fronts: bool = False) -> list[dict[str, Any]]:
        """Those with one objective; or, with `fronts`, those with several."""
        return list(self._json("GET", "/v1/benchmarks")["fronts" if fronts else "items"])

    def examples(self) -> dict[str, dict[str, Any]]:
        """Ready-made specs by name."""
        return {each["name"]: each["spec"] for each in self._json("GET", "/v1/examples")["items"]}

    def evaluate(self, problem: Spec, points: Iterable[Spec]) -> list[float | None]:
        body = {"problem": problem, "points": [*points]}
        return list(self._json("POST", "/v1/evaluate", body)["values"])
