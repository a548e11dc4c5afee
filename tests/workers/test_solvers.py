"""A solver's progress is in no checkpoint. Its jobs keep the service's promises all the same."""

import json
import signal
import sys
import time
from contextlib import suppress

import psutil
import pytest

from benchmarks.jobs import market_split
from benchmarks.servers import Deployment, is_alive, wait_until
from kovan.algorithms.exact.adviser import sketch
from kovan.exact import desk
from kovan.exact.branching import Scip
from kovan.exact.messages import Order
from kovan.spec.job import JobSpec
from tests.support import SMALL_JOB, await_end, await_job, stored, submit, undisturbed

HOPELESS = market_split(rows=5, size=40, seed=1)
MEGABYTES = 200
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")


@pytest.fixture(scope="module")
def service(tmp_path_factory, postgres):
    """Under Celery, whose processes are forked and may have no children of the usual kind."""
    settings = {"lease_seconds": 2, "max_job_megabytes": MEGABYTES}
    with Deployment(tmp_path_factory.mktemp("solvers"), postgres, 1, **settings) as service:
        yield service


def solver_of(service):
    """The process that holds a job's model. Unlike one that is kept ready, it has the job's cap."""
    for process in psutil.Process(service.celery.popen.pid).children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            room = process.rlimit(psutil.RLIMIT_AS)[0] - process.memory_info().vms
            if 0 < room <= MEGABYTES << 20 and is_alive(process):
                return process
    return None


def solving(service, spec):
    job = submit(service.http, spec)
    await_job(service.http, job, lambda job: (job["best"] or {}).get("phase") == "solver")
    return job, wait_until(lambda: solver_of(service))


def test_a_solver_gives_way_goes_on_and_ends_with_its_cancelled_job(service):
    http = service.http
    job, solver = solving(service, HOPELESS)
    seen = await_job(http, job, lambda job: job["best"]["bound"] is not None and job["progress"])
    assert (seen["status"], seen["best"]["proven"]) == ("running", False)
    assert submit(http, SMALL_JOB, wait=60)["status"] == "succeeded"
    spent = solver.cpu_times().user
    wait_until(lambda: solver.cpu_times().user > spent + 0.2)
    cancelled = http.post(f"/v1/jobs/{job['id']}/cancel").json()
    assert (cancelled["status"], cancelled["best"]["feasible"]) == ("cancelled", True)
    assert cancelled["seconds"] > seen["seconds"]
    wait_until(lambda: not is_alive(solver))


def test_a_solver_ends_when_its_job_is_deleted_while_it_waits_its_turn(service):
    http = service.http
    job, solver = solving(service, HOPELESS)
    other = submit(http, SMALL_JOB | {"budget": {"seconds": 3600}})
    wait_until(lambda: solver.status() == psutil.STATUS_STOPPED)
    http.delete(f"/v1/jobs/{job['id']}")
    wait_until(lambda: not is_alive(solver))
    http.delete(f"/v1/jobs/{other['id']}")


def test_a_solver_that_runs_out_of_memory_leaves_the_job_to_the_search(service):
    job = submit(service.http, HOPELESS | {"budget": {"seconds": 3}})
    solver = wait_until(lambda: solver_of(service))
    solver.rlimit(psutil.RLIMIT_AS, (1, psutil.RLIM_INFINITY))
    job = await_end(service.http, job)
    assert (job["status"], job["attempts"], job["best"]["proven"]) == ("succeeded", 1, False)
    assert submit(service.http, market_split(rows=2, size=6, seed=1), wait=60)["best"]["proven"]


def test_no_fault_leaves_a_solver_behind_or_changes_the_result(service):
    def restart(_):
        service.celery.signal_group(signal.SIGTERM)
        service.celery.popen.wait(20)
        service.celery.start()

    spec = market_split(rows=3, size=22, seed=1)
    job, _ = solving(service, spec)
    for fault in (psutil.Process.kill, lambda solver: solver.parent().kill(), restart):
        solver = wait_until(lambda: solver_of(service))
        solver.suspend()  # so that it cannot finish first
        fault(solver)
        wait_until(lambda solver=solver: not is_alive(solver))
    job = await_end(service.http, job)
    assert (job["attempts"], job["best"]["proven"]) == (2, True)
    assert stored(service.http, job) == undisturbed(spec)


def test_the_solvers_print_nothing_into_the_log(service):
    service.celery.log.write_text("")
    linear = {"variables": {"x": {"bounds": [0, 1], "size": 3}}, "formula": "sum(x)"}
    for problem in (linear, linear | {"formula": "sum(sin(9 * x)) * x[0]"}):
        assert submit(service.http, {"problem": problem}, wait=60)["best"]["proven"]
    wait_until(lambda: service.celery.log.read_text().count("Finished") >= 2)
    lines = service.celery.log.read_text().splitlines()
    assert {json.loads(line)["message"] for line in lines} == {"Finished"}


def test_time_in_which_a_solver_stands_still_does_not_make_it_give_up(monkeypatch):
    problem = JobSpec.parse(HOPELESS).problem.build(None)
    model, read = sketch(problem.space.structure, 1024), Scip._read_progress
    monkeypatch.setitem(desk._GIVE_UP_SECONDS, True, 1)

    def answer_after(*pauses):
        left, solvers = [*pauses], desk.Desk(model)
        monkeypatch.setattr(
            Scip, "_read_progress", lambda self: (time.sleep(left.pop() if left else 0), read(self))
        )
        *_, answer = solvers.serve(Order("solve", None, 0.05, is_timed=False))
        solvers.close()
        return answer

    assert answer_after(1.2) == answer_after()
