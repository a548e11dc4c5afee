"""1,000 jobs under random faults, in both modes. Each must end once, as if undisturbed."""

import argparse
import contextlib
import json
import random
import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import psutil

from benchmarks.report import table
from benchmarks.servers import MODES, Deployment, Process, deployed
from kovan.algorithms.catalogue import ALGORITHMS
from kovan.client import Client
from kovan.engine.run import Run
from kovan.search.history import columns_of
from kovan.spec.job import JobSpec
from kovan.store.database import Database
from kovan.warm import load_kernels

LEASE_SECONDS = 1.5
PROBLEMS = [
    {"benchmark": "quartic", "dimension": 10},
    {"benchmark": "rastrigin", "dimension": 20, "shift": 1},
    {
        "variables": {
            "n": {"bounds": [1, 9], "type": "integer"},
            "x": {"bounds": [-2, 2], "size": 8},
        },
        "formula": "n * sum(x^2 + sin(5*x))",
        "constraints": ["sum(x) >= n"],
    },
]
# Every write that sets a job's end is counted by the database itself.
_COUNT_ENDS = {
    True: [
        "CREATE TRIGGER count_ends AFTER UPDATE ON jobs WHEN NEW.finished_at IS NOT NULL "
        "BEGIN INSERT INTO ends VALUES (NEW.id); END"
    ],
    False: [
        "CREATE FUNCTION note_end() RETURNS trigger LANGUAGE plpgsql AS "
        "'BEGIN INSERT INTO ends VALUES (NEW.id); RETURN NULL; END'",
        "CREATE TRIGGER count_ends AFTER UPDATE ON jobs FOR EACH ROW "
        "WHEN (NEW.finished_at IS NOT NULL) EXECUTE FUNCTION note_end()",
    ],
}


def job_spec(number: int) -> dict[str, Any]:
    """Every 25th lasts for seconds, and so passes several checkpoints."""
    names, long = list(ALGORITHMS), number % 25 == 0
    return {
        "algorithm": names[number % len(names)],
        "problem": {"benchmark": "cec2005-f17", "dimension": 10}
        if long
        else PROBLEMS[number // 18 % 3],
        "budget": {"evaluations": 1_200_000 if long else 100_000},
        "seed": number,
    }


def fingerprint(job: Any, history: Any) -> str:
    return json.dumps([job["best"], job["evaluations"], history["evaluations"], history["value"]])


def undisturbed(number: int) -> str:
    run = Run.of(JobSpec.parse(job_spec(number)))
    run.advance()
    return fingerprint(run.standing(), columns_of(run.history()))


def faults_for(service: Deployment, chance: random.Random) -> dict[str, Callable[[], None]]:
    def to_a_worker(*numbers: int) -> None:
        worker = chance.choice(service.workers() or [None])
        with contextlib.suppress(psutil.NoSuchProcess):
            for number in numbers if worker else ():
                worker.send_signal(number)
                time.sleep((LEASE_SECONDS + 1) * (number == signal.SIGSTOP))

    def restart(process: Process | None) -> None:
        assert process is not None
        process.kill()
        time.sleep(chance.uniform(0, 1.5))
        process.start()

    faults = {
        "kill a worker": lambda: to_a_worker(signal.SIGKILL),
        "pause a worker": lambda: to_a_worker(signal.SIGSTOP, signal.SIGCONT),
        "kill the API": lambda: restart(service.api),
    }
    if service.postgres:
        faults["restart Redis empty"] = lambda: restart(service.redis)
        faults["restart PostgreSQL"] = lambda: restart(service.postgres)
    return faults


def trial(
    service: Deployment, expected: list[str], fault_count: int, seed: int
) -> dict[str, object]:
    database, chance = Database(str(service.settings["database_url"])), random.Random(seed)
    with database.write() as connection:
        for statement in ("CREATE TABLE ends (id text)", *_COUNT_ENDS[database.is_sqlite]):
            connection.exec_driver_sql(statement)
    client, turn = Client(service.url, retries=30), threading.Semaphore(0)

    def submit_all() -> list[str]:
        """A share of the jobs just before each fault, so that every fault meets work."""
        ids: list[str] = []
        for share in range(1, fault_count + 1):
            turn.acquire()
            numbers = range(len(ids), len(expected) * share // fault_count)
            ids += [client.submit(job_spec(number))["id"] for number in numbers]
        return ids

    faults, thrown = faults_for(service, chance), Counter[str]()
    with ThreadPoolExecutor(1) as pool:
        submitting = pool.submit(submit_all)
        for _ in range(fault_count):
            turn.release()
            time.sleep(chance.uniform(0.05, 1.5))
            name = chance.choice(list(faults))
            faults[name]()
            thrown[name] += 1
            service.await_ready()
    jobs = [client.wait(id_, timeout=300) for id_ in submitting.result()]
    found = [fingerprint(job, client.history(job)) for job in jobs]
    with database.read() as connection:
        ends = Counter(connection.exec_driver_sql("SELECT id FROM ends").scalars())
    return {
        "Faults": ", ".join(f"{name} {count}" for name, count in sorted(thrown.items())),
        "Jobs stored": len(list(client.jobs())),
        "Jobs that lost a worker": sum(job["attempts"] > 1 for job in jobs),
        "Lost": sum(not ends[job["id"]] for job in jobs),
        "Ended twice": sum(count > 1 for count in ends.values()),
        "Results that differ": sum(a != b for a, b in zip(found, expected, strict=True)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1000)
    parser.add_argument("--faults", type=int, default=60)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    load_kernels()
    expected, columns = [undisturbed(number) for number in range(options.jobs)], []
    for mode in MODES:
        with deployed(mode, lease_seconds=LEASE_SECONDS) as service:
            columns.append(trial(service, expected, options.faults, options.seed))
    print(table(["", *MODES], ([name, *(each[name] for each in columns)] for name in columns[0])))
    wanted = {"Jobs stored": options.jobs, "Lost": 0, "Ended twice": 0, "Results that differ": 0}
    sys.exit(any(each[name] != count for each in columns for name, count in wanted.items()))


if __name__ == "__main__":
    main()
