"""Request rates beside those of another installation, such as the last release, in turns."""

import argparse
import asyncio
import time
from collections.abc import Callable, Iterator, Sequence
from statistics import median
from time import perf_counter

from benchmarks.load import JOB, SECONDS, rate
from benchmarks.report import table
from benchmarks.servers import MODES, Deployment, deployed
from kovan.client import Client

_TURNS = 12
_TRIALS, _BATCH, _BATCHES_A_TURN = 100_000, 40, 25
_EXTERNAL = {"variables": {"x": {"bounds": [-5, 5], "size": 10}}, "external": True}
Rates = Iterator[float]


def _held(service: Deployment) -> str:
    unended = service.http.post("/v1/jobs", json={"problem": _EXTERNAL}).headers["location"]
    return f"{service.url}{unended}?wait={SECONDS + 1}"


def submits(service: Deployment) -> Rates:
    held = _held(service)
    for _ in range(_TURNS):
        found = asyncio.run(rate(f"{service.url}/v1/jobs", JOB, held))
        while service.http.get("/v1/jobs?status=queued&limit=1").json()["items"]:
            time.sleep(0.2)
        yield found


def polls(service: Deployment) -> Rates:
    held, ended = _held(service), service.http.post("/v1/jobs?wait=60", json=JOB)
    for _ in range(_TURNS // 3):
        yield asyncio.run(rate(service.url + ended.headers["location"], None, held))


def trials(service: Deployment) -> Rates:
    client = Client(service.url)
    job = client.submit(JOB, problem=_EXTERNAL, budget={"evaluations": _TRIALS})
    for _ in range(_TRIALS // _BATCH // _BATCHES_A_TURN):
        began = perf_counter()
        for _ in range(_BATCHES_A_TURN):
            asked = client.ask(job, _BATCH)["trials"]
            client.tell(job, ({"id": t["id"], "value": max(t["variables"]["x"])} for t in asked))
        yield _BATCH * _BATCHES_A_TURN / (perf_counter() - began)


def compare(mode: str, program: str) -> dict[str, float]:
    with deployed(mode) as ours, deployed(mode, program=program) as theirs:

        def ratios(measure: Callable[[Deployment], Rates]) -> Sequence[float]:
            return [a / b for a, b in zip(measure(ours), measure(theirs), strict=True)]

        told = ratios(trials)
        return {
            "Submits": median(ratios(submits)),
            "Polls": median(ratios(polls)),
            "Ask and tell, the first 10,000 of 100,000": median(told[:10]),
            "Ask and tell, the last 10,000": median(told[-10:]),
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", help="the other installation's `kovan`")
    program = parser.parse_args().program
    columns = [compare(mode, program) for mode in MODES]
    print(table(["", *MODES], ([name, *(each[name] for each in columns)] for name in columns[0])))
