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

from kovan.client import _local
from kovan.client._documents import ENDED, Dataset, Experiment, History, Job, Summary, TrialBatch
from kovan.client._errors import InvalidRequestError, JobFailedError, KovanError
from kovan.client._progress import progress_bar
from kovan.client._transport import Transport

Spec = Mapping[str, Any]


def _path(kind: str, thing: str | Mapping[str, Any], rest: str = "") -> str:
    return f"/v1/{kind}/{quote(thing if isinstance(thing, str) else thing['id'], safe='')}{rest}"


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
        return cast(Job, self._wait(_path("jobs", job), timeout, progress))

    def cancel(self, job: str | Job) -> Job:
        return cast(Job, self._json("POST", _path("jobs", job, "/cancel")))

    def delete(self, job: str | Job) -> None:
        self._transport.send("DELETE", _path("jobs", job))

    def history(self, job: str | Job) -> History:
        return cast(History, self._json("GET", _path("jobs", job, "/history")))

    def plot(self, job: str | Job, **options: Any) -> bytes:
        """An image of its convergence. Options: `format` (svg or png) and `x`."""
        return self._transport.send("GET", _path("jobs", job, "/plot"), **options).content

    def _wait(self, path: str, timeout: float | None, progress: bool | None) -> Any:
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        with progress_bar(progress) as show:
            while True:
                left = max(0, deadline - time.monotonic())
                document = self._json("GET", path, wait=min(0.5, left))
                show(document)
                if document["status"] == "failed":
                    raise JobFailedError(document)
                if document["status"] in ENDED:
                    return document
                if not left:
                    raise TimeoutError(f"{path} is still {document['status']} after {timeout} s")

    # Objectives evaluated here

    def ask(self, job: str | Job, count: int = 1) -> TrialBatch:
        return cast(TrialBatch, self._json("POST", _path("jobs", job, "/ask"), {"count": count}))

    def tell(self, job: str | Job, results: Iterable[Mapping[str, Any]]) -> Job:
        """Each result has `id`, `value` (None for a failure), and perhaps `constraints`."""
        return cast(Job, self._json("POST", _path("jobs", job, "/tell"), {"results": [*results]}))

    def minimize(
        self,
        fun: Callable[..., Any],
        variables: Spec,
        workers: int | Executor = 1,
        *,
        progress: bool | None = None,
        **fields: Any,
    ) -> Job:
        """Minimize a local function, with the service choosing the points. Returns the ended job.

        `fun` gets the variables as keyword arguments if it takes them so, and else as one
        dictionary. It returns a number, None for a failure, or `(number, constraints)` where each
        constraint is met at or below 0. If it raises, the job is cancelled and the error passes on.

        `variables` is as in a spec; a `(low, high)` tuple is short for `{"bounds": [low, high]}`.
        `workers` is a number of threads, or an executor such as a process pool. `fields` are the
        job's others, such as `budget`, `seed` and `algorithm`; or the problem's `initial`.
        """
        described = {
            name: {"bounds": each} if isinstance(each, tuple) else each
            for name, each in variables.items()
        }
        # This client alone asks, and only when it has no trial in hand: a short timeout is safe.
        problem = {"variables": described, "external": True, "trial_timeout": 2}
        evaluate = partial(_local.evaluate, fun, _local.takes_keywords(fun, variables))
        pool = ThreadPoolExecutor(workers) if isinstance(workers, int) else nullcontext(workers)
        job = self.submit(problem=problem | {"initial": fields.pop("initial", None)}, **fields)
        with pool as executor, progress_bar(progress) as show:
            try:
                job = _local.drive(self, job, evaluate, executor, show)
            except BaseException:
                with suppress(KovanError):
                    self.cancel(job)
                raise
        if job["status"] == "failed":
            raise JobFailedError(job)
        return job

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
        return cast(Experiment, self._wait(_path("experiments", experiment), timeout, progress))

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

    def benchmarks(self) -> list[dict[str, Any]]:
        return list(self._json("GET", "/v1/benchmarks")["items"])

    def examples(self) -> dict[str, dict[str, Any]]:
        """Ready-made specs by name."""
        return {each["name"]: each["spec"] for each in self._json("GET", "/v1/examples")["items"]}

    def evaluate(self, problem: Spec, points: Iterable[Spec]) -> list[float | None]:
        body = {"problem": problem, "points": [*points]}
        return list(self._json("POST", "/v1/evaluate", body)["values"])
