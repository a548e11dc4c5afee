"""The trials of external jobs."""

from typing import Annotated

from fastapi import Body
from fastapi.responses import JSONResponse, Response
from pydantic import Field

from kovan.engine.trials import Result
from kovan.inputs.fields import NUMERIC, Model
from service.context import Caller
from service.errors import documented
from service.replies import trials as replies
from service.replies.jobs import Job
from service.routes import common
from service.routes.common import Id

router = common.new_router("jobs")


class Ask(Model):
    count: Annotated[int, Field(ge=1, le=100_000), NUMERIC] = 1
    """The most trials to hand out."""


class Tell(Model):
    results: Annotated[list[Result], Field(max_length=100_000, fail_fast=True)]


@router.post(
    "/v1/jobs/{id}/ask", response_model=replies.TrialBatch, responses=documented(400, 404, 409, 413)
)
def ask_for_trials(
    caller: Caller, id: Id, ask: Annotated[Ask, Body(default_factory=Ask, examples=[{"count": 8}])]
) -> Response:
    """Points of an external job for the client to evaluate."""
    return JSONResponse(caller.store.external.ask(caller.owner, id, ask.count))


@router.post("/v1/jobs/{id}/tell", response_model=Job, responses=documented(400, 404, 409, 413))
def tell_results(
    caller: Caller,
    id: Id,
    tell: Annotated[Tell, Body(examples=[{"results": [{"id": 0, "value": 1.5}]}])],
) -> Response:
    """Results of trials, in any order. A repeat counts once; after a mistake, none counts."""
    return JSONResponse(caller.store.external.tell(caller.owner, id, tell.results))
