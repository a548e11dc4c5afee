"""Drives ask and tell for a function in this process."""

import inspect
import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any, Protocol

from kovan.client._documents import ENDED, Job, Trial, TrialBatch


class Service(Protocol):
    """What `drive` needs of a client."""

    def job(self, job: Job) -> Job: ...
    def ask(self, job: Job, count: int) -> TrialBatch: ...
    def tell(self, job: Job, results: Iterable[Mapping[str, Any]]) -> Job: ...


def takes_keywords(function: Callable[..., Any], names: Collection[str]) -> bool:
    try:
        inspect.signature(function).bind(**dict.fromkeys(names))
    except (TypeError, ValueError):
        return False
    return True


def _number(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def evaluate(function: Callable[..., Any], keywords: bool, trial: Trial) -> dict[str, Any]:
    found = function(**trial["variables"]) if keywords else function(trial["variables"])
    value, constraints = found if isinstance(found, tuple) else (found, ())
    return {"id": trial["id"], "value": _number(value), "constraints": [*map(_number, constraints)]}


def drive(
    client: Service,
    job: Job,
    evaluate_trial: Callable[[Trial], dict[str, Any]],
    executor: Executor,
    show: Callable[[Mapping[str, Any]], None],
) -> Job:
    pending: set[Future[dict[str, Any]]] = set()
    try:
        while job["status"] not in ENDED:
            if not pending:
                trials = client.ask(job, 100_000)["trials"]
                pending = {executor.submit(evaluate_trial, trial) for trial in trials}
            if (
                not pending
            ):  # It has ended; or a reply was lost, and its trials will come round again.
                time.sleep(0.1)
                job = client.job(job)
                continue
            wait(pending, return_when=FIRST_COMPLETED)
            done, pending = wait(pending, timeout=0.05)  # Quick results travel together.
            results = [each.result() for each in done if each.exception() is None]
            job = client.tell(job, sorted(results, key=lambda result: result["id"]))
            show(job)
            for each in done:
                each.result()
    finally:
        for each in pending:
            each.cancel()
    return job
