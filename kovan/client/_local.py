"""Drives ask and tell for a function in this process."""

import inspect
import math
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

from kovan.client._documents import ENDED, Job, Trial, TrialBatch, TrialRecord
from kovan.client._errors import KovanError

Result = dict[str, Any]
Catch = type[BaseException] | tuple[type[BaseException], ...]

_AHEAD = 1000


class Service(Protocol):
    """What this module needs of a client."""

    def job(self, job: str | Job) -> Job: ...
    def ask(self, job: Job, count: int, *, ahead: int) -> TrialBatch: ...
    def tell(self, job: Job, results: Iterable[Mapping[str, Any]]) -> Job: ...
    def trials(self, job: Job, *, state: str) -> Iterator[TrialRecord]: ...
    def continue_job(self, job: Job, *, idempotency_key: str, budget: Any) -> Job: ...


def takes_keywords(function: Callable[..., Any], names: Collection[str]) -> bool:
    try:
        inspect.signature(function).bind(**dict.fromkeys(names))
    except (TypeError, ValueError):
        return False
    return True


def _number(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def failure(trial: Trial, reason: str) -> Result:
    text = reason[:1000].encode(errors="backslashreplace").decode()
    return {"id": trial["id"], "value": None, "notes": {"error": text}}


def evaluate(
    function: Callable[..., Any], blanks: dict[str, None] | None, catch: Catch, trial: Trial
) -> Result:
    """`blanks` is None if it takes a dictionary, and else what it gets for inactive variables."""
    variables = trial["variables"]
    try:
        found = function(variables) if blanks is None else function(**blanks | variables)
    except catch as error:
        return failure(trial, f"{type(error).__name__}: {error}")
    value, constraints = found if isinstance(found, tuple) else (found, ())
    if not isinstance(constraints, Iterable):
        raise TypeError(
            "return (value, [constraints]); or for several objectives, a dictionary by their names"
        )
    result = {"id": trial["id"], "constraints": [*map(_number, constraints)]}
    if isinstance(value, Mapping):
        return result | {"values": {name: _number(each) for name, each in value.items()}}
    return result | {"value": _number(value)}


def blanks_for(function: Callable[..., Any], names: Collection[str]) -> dict[str, None] | None:
    """None for each variable that the function cannot do without; see `evaluate`."""
    if not takes_keywords(function, names):
        return None
    parameters = inspect.signature(function).parameters.values()
    return {
        each.name: None for each in parameters if each.name in names and each.default is each.empty
    }


def from_elsewhere(results: Iterable[Mapping[str, Any]]) -> list[Result]:
    """Results to hand in. They may be another job's trials, as those are listed."""
    kept = ("variables", "value", "values", "constraints", "notes")
    return [
        {name: each[name] for name in (kept if "state" in each else each) if name in each}
        for each in results
        if each.get("state") != "pending"
    ]


def rejoined(client: Service, job: str | Job) -> Job:
    """The job; or if it was cancelled, the one that continues it with the rest of its budget."""
    latest: Any = client.job(job)
    while latest["status"] == "cancelled":
        budget = dict(latest["spec"]["budget"])
        for name in budget.keys() & {"evaluations", "iterations", "seconds"}:
            budget[name] -= latest[name]
            if budget[name] <= 0:
                return latest  # type: ignore[no-any-return]
        # With this key, whoever rejoins it again finds the same successor.
        latest = client.continue_job(latest, idempotency_key="rejoin", budget=budget)
    return latest  # type: ignore[no-any-return]


def drive(
    client: Service,
    job: Job,
    evaluate_trial: Callable[[Trial], Result],
    executor: Executor,
    workers: int,
    show: Callable[[Mapping[str, Any]], None],
    *,
    adopt: bool = False,
) -> Job:
    """Keep `workers` busy until the job ends. With `adopt`, begin with its pending trials."""
    in_hand: dict[Future[Result], int] = {}

    def take(trials: Iterable[Trial]) -> int:
        """Returns how many are in hand already: a slow one times out, and comes round again."""
        held, by_id = {*in_hand.values()}, {trial["id"]: trial for trial in trials}
        for id_ in sorted(by_id.keys() - held):
            in_hand[executor.submit(evaluate_trial, by_id[id_])] = id_
        return len(by_id.keys() & held)

    try:
        if adopt and job["status"] not in ENDED:
            take(client.trials(job, state="pending"))
        while job["status"] not in ENDED:
            if (idle := workers - len(in_hand)) > 0:
                if take(client.ask(job, idle, ahead=_AHEAD)["trials"]):
                    take(client.ask(job, workers, ahead=_AHEAD)["trials"])
            if not in_hand:  # It has ended, or others hold what is left.
                time.sleep(0.1)
                job = client.job(job)
                continue
            done, _ = wait(in_hand, 1, FIRST_COMPLETED)
            if len(in_hand) - len(done) >= workers:  # Nobody is idle: let results travel together.
                done, _ = wait(in_hand, 0.05)
            if results := [each.result() for each in done if each.exception() is None]:
                job = client.tell(job, sorted(results, key=lambda result: result["id"]))
                show(job)
            for each in done:
                del in_hand[each]
            for each in done:
                each.result()
    finally:
        for each in in_hand:
            each.cancel()
        for each in in_hand:
            each.add_done_callback(partial(_tell_late, client, job))
    return job


def _tell_late(client: Service, job: Job, future: Future[Result]) -> None:
    """A result that comes after the end is still kept, for a job that continues this one."""
    if not future.cancelled() and future.exception() is None:
        with suppress(KovanError, RuntimeError):  # The client may be closed by now.
            client.tell(job, [future.result()])
