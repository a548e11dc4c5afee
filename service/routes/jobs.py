"""Jobs."""

import asyncio
from functools import partial
from typing import Annotated, Literal

from fastapi import Body, Query
from fastapi.responses import JSONResponse, Response
from pydantic import Field

from kovan import examples
from kovan.algorithms.catalogue import ALGORITHMS
from kovan.analysis.exports import write_csv
from kovan.fields import NUMERIC, Model, one_of
from kovan.history import columns_of
from kovan.problems.formula.fit import fitted_curve
from kovan.problems.formula.spec import FormulaSpec
from kovan.spec.job import JobSpec
from kovan.store.owned import ConflictError
from kovan.trials import Result
from service import replies
from service.context import Caller
from service.errors import documented
from service.routes import common
from service.routes.common import Id, IdempotencyKey, Listing, Plotting, Waiting

router = common.new_router("jobs")

_CANCEL_SECONDS = 0.7


class JobListing(Listing):
    algorithm: Annotated[str, one_of("algorithm", ALGORITHMS)] | None = None


class HistoryFormat(Model):
    format: Literal["json", "csv"] = "json"


class Ask(Model):
    count: Annotated[int, Field(ge=1, le=100_000), NUMERIC] = 1
    """The most trials to hand out."""


class Tell(Model):
    results: Annotated[list[Result], Field(max_length=100_000, fail_fast=True)]


@router.post(
    "/v1/jobs",
    status_code=202,
    response_model=replies.Job,
    responses=common.submission_replies(replies.Job),
)
async def submit_job(
    caller: Caller,
    spec: Annotated[JobSpec, Body(openapi_examples=examples.for_openapi("job"))],
    query: Annotated[Waiting, Query()],
    key: IdempotencyKey = None,
) -> Response:
    """Accept a job. From then on it is sure to end, exactly once."""
    jobs = caller.store.jobs
    create = partial(jobs.submit, caller.owner, spec)
    return await common.submit(caller, jobs, spec, key, query.wait, create)


@router.get("/v1/jobs/{id}", response_model=replies.Job, responses=documented(404, 429))
async def get_job(caller: Caller, id: Id, query: Annotated[Waiting, Query()]) -> Response:
    """The job, with its best point so far."""
    return await common.fetch(caller, caller.store.jobs, id, query.wait)


@router.get("/v1/jobs", response_model=replies.JobPage)
def list_jobs(caller: Caller, query: Annotated[JobListing, Query()]) -> Response:
    """Jobs, newest first."""
    filters = {"status": query.status, "algorithm": query.algorithm, "tag": query.tag}
    return JSONResponse(caller.store.jobs.page(caller.owner, query.number, query.limit, **filters))


@router.get(
    "/v1/jobs/{id}/history",
    response_model=replies.History,
    responses={200: {"content": {"text/csv": {}}}} | documented(404),
)
def get_job_history(caller: Caller, id: Id, query: Annotated[HistoryFormat, Query()]) -> Response:
    """How the best value fell; also while the job runs."""
    _, steps, path = caller.store.jobs.history(caller.owner, id)
    columns = columns_of(steps)
    if query.format == "json":
        return JSONResponse(columns if path is None else columns | {"path": path})
    table = write_csv([list(columns), *zip(*columns.values(), strict=True)])
    return common.attachment(table, "text/csv", f"history-{id}.csv")


@router.get(
    "/v1/jobs/{id}/plot", response_class=Response, responses=common.IMAGES | documented(404)
)
def plot_job(caller: Caller, id: Id, query: Annotated[Plotting, Query()]) -> Response:
    """The job's convergence."""
    from kovan.analysis import plots  # slow to import

    job, steps, _ = caller.store.jobs.history(caller.owner, id)
    spec, best = JobSpec.parse(job["spec"]), job["best"] or {}
    title = job["name"] or spec.problem.label or spec.problem.title
    label = spec.algorithm.label or spec.algorithm.name
    minimum = best["value"] - best["error"] if "error" in best else None
    panel = plots.Panel(title, {label: [steps] if len(steps) else []}, minimum)
    draw = partial(plots.convergence, panels=[panel], by=query.x)
    return query.reply(plots.render(draw, query.format))


@router.get("/v1/jobs/{id}/fit", response_model=replies.Fit, responses=documented(404, 409))
def get_job_fit(caller: Caller, id: Id) -> Response:
    """A fit's data, and its model at the best point, in up to 2,000 rows."""
    job = caller.store.jobs.get(caller.owner, id)
    problem, tables = JobSpec.parse(job["spec"]).problem, caller.store.datasets.tables(caller.owner)
    if job["best"] is None:
        raise ConflictError("this job has no best point yet")
    if isinstance(problem, FormulaSpec):
        if curve := fitted_curve(problem, tables, job["best"]["variables"]):
            return JSONResponse(curve)
    raise ConflictError("this job's problem has no difference between data and a model")


@router.get(
    "/v1/jobs/{id}/events", response_class=Response, responses=common.EVENTS | documented(404, 429)
)
async def follow_job(caller: Caller, id: Id) -> Response:
    """Server-sent events, each the job without its spec: `progress` on a change, then one `end`."""
    return await common.stream(caller, caller.store.jobs, id)


@router.post("/v1/jobs/{id}/cancel", response_model=replies.Job, responses=documented(404))
async def cancel_job(caller: Caller, id: Id) -> Response:
    """Stop it within a second, and keep the best so far. A job that has ended stays as it is."""
    jobs = caller.store.jobs
    if await asyncio.to_thread(jobs.ask_to_stop, caller.owner, id):
        await caller.service.watchers[jobs.kind].until_ended(id, _CANCEL_SECONDS)
    return JSONResponse(await asyncio.to_thread(jobs.cancel, caller.owner, id))


@router.delete("/v1/jobs/{id}", status_code=204, responses=documented(404))
async def delete_job(caller: Caller, id: Id) -> None:
    """Stop it, and remove it with its history."""
    await common.remove(caller, caller.store.jobs, id)


@router.post(
    "/v1/jobs/{id}/ask", response_model=replies.TrialBatch, responses=documented(400, 404, 409, 413)
)
def ask_for_trials(
    caller: Caller, id: Id, ask: Annotated[Ask, Body(default_factory=Ask, examples=[{"count": 8}])]
) -> Response:
    """Points of an external job for the client to evaluate."""
    return JSONResponse(caller.store.external.ask(caller.owner, id, ask.count))


@router.post(
    "/v1/jobs/{id}/tell", response_model=replies.Job, responses=documented(400, 404, 409, 413)
)
def tell_results(
    caller: Caller,
    id: Id,
    tell: Annotated[Tell, Body(examples=[{"results": [{"id": 0, "value": 1.5}]}])],
) -> Response:
    """Results of trials, in any order. A repeat counts once; after a mistake, none counts."""
    return JSONResponse(caller.store.external.tell(caller.owner, id, tell.results))
