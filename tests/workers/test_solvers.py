"""A solver's progress is in no checkpoint. Its jobs keep the service's promises all the same."""

import psutil
import pytest

from benchmarks.jobs import market_split
from benchmarks.servers import Deployment, wait_until
from tests.support import SMALL_JOB, await_end, await_job, stored, submit, undisturbed

HOPELESS = market_split(rows=5, seed=1)


@pytest.fixture(scope="module")
def service(tmp_path_factory, postgres):
    """Under Celery, whose processes are forked and may have no children of the usual kind."""
    with Deployment(tmp_path_factory.mktemp("solvers"), postgres, 1, lease_seconds=2) as service:
        yield service


def solving(service, spec):
    """The job, and the process that is solving it."""
    (worker,) = service.workers()
    job = submit(service.http, spec)
    await_job(service.http, job, lambda job: (job["best"] or {}).get("phase") == "solver")
    (solver,) = (each for each in worker.children() if is_alive(each))
    return job, solver


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_solver_gives_way_goes_on_and_ends_with_its_cancelled_job(service):
    http = service.http
    job, solver = solving(service, HOPELESS)
    assert submit(http, SMALL_JOB, wait=60)["status"] == "succeeded"
    spent = solver.cpu_times().user
    wait_until(lambda: solver.cpu_times().user > spent + 0.2)
    cancelled = http.post(f"/v1/jobs/{job['id']}/cancel").json()
    assert (cancelled["status"], cancelled["best"]["feasible"]) == ("cancelled", True)
    wait_until(lambda: not is_alive(solver))


def test_a_solver_ends_when_its_job_is_deleted_while_it_waits_its_turn(service):
    http = service.http
    job, solver = solving(service, HOPELESS)
    other = submit(http, SMALL_JOB | {"budget": {"seconds": 3600}})
    wait_until(lambda: solver.status() == psutil.STATUS_STOPPED)
    http.delete(f"/v1/jobs/{job['id']}")
    wait_until(lambda: not is_alive(solver))
    http.delete(f"/v1/jobs/{other['id']}")


def test_a_killed_worker_leaves_no_solver_and_changes_no_result(service):
    spec = market_split(rows=3, seed=1, size=22)
    job, solver = solving(service, spec)
    solver.suspend()  # so that it cannot finish first
    solver.parent().kill()
    wait_until(lambda: not is_alive(solver))
    job = await_end(service.http, job)
    assert (job["attempts"], job["best"]["proven"]) == (2, True)
    assert stored(service.http, job) == undisturbed(spec)
    assert "SCIP" not in service.logs()
