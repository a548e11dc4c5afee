"""What many evaluators gain, what their models cost other clients, and the pace of a long job."""

import argparse
import multiprocessing
import time
from functools import partial

import numpy as np

from benchmarks.report import show
from benchmarks.servers import MODES, Deployment, deployed
from benchmarks.serving import JOB, seconds
from benchmarks.tasks import box, hartmann, rosenbrock
from kovan.client import Client

SIX = box(0, 1, 6)


def slowly(**point: float) -> float:
    time.sleep(0.5)
    return hartmann(**point)


def speed_up(service: Deployment) -> dict[str, float]:
    """The sixteen go first, and so meet a server that has not yet started its models."""
    run = partial(Client(service.url).minimize, slowly, SIX, budget={"evaluations": 160}, seed=1)
    many, one = (seconds(partial(run, workers)) for workers in (16, 1))
    return {
        "160 evaluations of 0.5 s, one evaluator (s)": one,
        "… sixteen evaluators (s)": many,
        "… times sooner": one / many,
    }


def keep_busy(url: str) -> None:
    while True:
        Client(url).minimize(hartmann, SIX, budget={"evaluations": 300})


def polls(service: Deployment) -> dict[str, float]:
    client = Client(service.url)
    job = client.run(JOB, budget={"evaluations": 100})

    def latencies(when: str) -> dict[str, float]:
        samples = []
        for _ in range(500):
            samples.append(1000 * seconds(lambda: client.job(job)))
            time.sleep(0.02)
        figures = np.percentile(samples, [50, 99]).tolist()
        names = (f"A poll {when}, {which} (ms)" for which in ("median", "99th percentile"))
        return dict(zip(names, figures, strict=True))

    quiet, fork = latencies("alone"), multiprocessing.get_context("fork")
    evaluators = [fork.Process(target=keep_busy, args=[service.url]) for _ in range(8)]
    for process in evaluators:
        process.start()
    time.sleep(8)
    busy = latencies("beside eight busy external jobs")
    for process in evaluators:
        process.kill()
    return quiet | busy


def long_job(service: Deployment) -> dict[str, float]:
    client, budget = Client(service.url), {"evaluations": 100_000}
    spent = seconds(lambda: client.minimize(rosenbrock, box(-2, 3, 10), budget=budget, seed=1))
    return {"`auto`, 100,000 trials of a quick function (s)": spent}


def main() -> None:
    measures = {"speed-up": speed_up, "long-job": long_job, "polls": polls}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=measures)
    parser.add_argument("--mode", choices=MODES, default=MODES[0])
    options, figures = parser.parse_args(), dict[str, object]()
    with deployed(options.mode) as service:
        for name, measure in measures.items():
            if options.only in {None, name}:
                figures |= measure(service)
    show("Evaluators", ["", options.mode], figures.items())


if __name__ == "__main__":
    main()
