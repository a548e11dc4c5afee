"""`kovan run -- PROGRAM` and `kovan trials`."""

import signal
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from kovan.client import Client, InvalidRequestError, Job, Trial
from kovan.client._local import Result, drive, rejoined
from kovan.inputs.errors import InvalidInputError
from service.cli import trial_display
from service.cli.actions import IMAGES, Session, ending_of, merged_spec, write_file
from service.cli.programs import Command, Program

_USUAL_EVALUATIONS = 100


class Evaluators(NamedTuple):
    words: Sequence[str]
    count: int  # type: ignore[assignment]
    timeout: float | None


Earlier = tuple[Path, dict[str, str]]
"""A file of results, and how to read it."""


class Tuning(Session):
    def optimize(
        self,
        source: str | None,
        changes: dict[str, Any],
        continued: str | None,
        evaluators: Evaluators,
        earlier: Earlier | None,
        plot: Path | None,
    ) -> None:
        ending_of(plot, IMAGES, "--plot")
        spec = None if continued else _external(merged_spec(source, changes))
        with self._client() as client:
            known: Any = spec or client.job(continued or "")["spec"]
            if not known["problem"].get("external"):
                raise InvalidInputError("that job has an objective of its own; give no program")
            command = Command(evaluators.words, [*map(str, known["problem"]["variables"])])
            job = client.submit(spec) if spec else _taken_up(client, continued or "", changes)
            try:
                job = _hand_in(client, job, earlier) if earlier else job
            except (InvalidInputError, InvalidRequestError):
                if spec:
                    client.delete(job)
                raise
            print(f"Job {job['id']}", file=sys.stderr)
            job = self._evaluate(client, job, command, evaluators, is_own=job["id"] != continued)
            self._show(client, job, plot)
        self._exit_by(dict(job))

    def _evaluate(
        self, client: Client, job: Job, command: Command, evaluators: Evaluators, *, is_own: bool
    ) -> Job:
        program, printing = Program(command, evaluators.timeout), threading.Lock()

        def evaluate(trial: Trial) -> Result:
            result = program.evaluate(trial)
            with printing:
                print(trial_display.line(trial, result), file=sys.stderr)
            return result

        # The programs are in sessions of their own, and would outlive this process.
        for name in {"SIGTERM", "SIGHUP"} & {*signal.Signals.__members__}:
            if signal.getsignal(signal.Signals[name]) != signal.SIG_IGN:
                signal.signal(signal.Signals[name], signal.default_int_handler)
        try:
            with ThreadPoolExecutor(evaluators.count) as pool:
                try:
                    return drive(
                        client, job, evaluate, pool, evaluators.count, lambda _: None, adopt=True
                    )
                finally:
                    program.stop()
        except BaseException as error:
            job = client.cancel(job) if is_own else client.job(job)
            if not isinstance(error, KeyboardInterrupt):
                raise
            self.interrupted = True
            print(f"To go on: kovan run --continue {job['id']} -- PROGRAM", file=sys.stderr)
            return job

    def trials(
        self, id_: str, state: str | None, earlier: Earlier | None, export: Path | None
    ) -> None:
        ending_of(export, ("csv",), "--export")
        with self._client() as client:
            if earlier:
                _hand_in(client, client.job(id_), earlier)
            items = list(client.trials(id_, state=state))
            try:
                shares = client.importance(id_)
            except InvalidRequestError:  # too few results
                shares = None
            self._print({"items": items, "importance": shares}, trial_display.table)
            if export:
                write_file(export, client.export_trials(id_))


def _external(spec: dict[str, Any]) -> dict[str, Any]:
    problem = spec.get("problem")
    if not isinstance(problem, dict) or not isinstance(problem.get("variables"), dict):
        raise InvalidInputError("a program needs variables, such as --var lr=1e-5:1:log")
    if problem.keys() & {"formula", "benchmark", "fit"}:
        raise InvalidInputError("give a program or another objective, not both")
    budget = spec.get("budget") or {"evaluations": _USUAL_EVALUATIONS}
    return spec | {"problem": problem | {"external": True}, "budget": budget}


def _taken_up(client: Client, id_: str, changes: dict[str, Any]) -> Job:
    """The job, or its successor: with what is left of its budget, or with a new one."""
    if changes:
        return client.continue_job(id_, **changes)
    job = rejoined(client, id_)
    if job["finished_at"]:
        raise InvalidInputError(f"job {job['id']} has ended; give it more, as by --evaluations 40")
    return job


def _hand_in(client: Client, job: Job, earlier: Earlier) -> Job:
    from service.cli.result_files import read_results

    path, options = earlier
    results = read_results(path, job["spec"]["problem"].get("variables", {}), options)
    try:
        return client.tell(job, results)
    except InvalidRequestError as error:
        raise InvalidRequestError(f"{path}: {error}") from None
