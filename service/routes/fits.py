"""Fits."""

from fastapi.responses import JSONResponse, Response

from kovan.problems.formula.fit import fitted_curve
from kovan.problems.formula.spec import FormulaSpec
from kovan.spec.job import JobSpec
from kovan.store.owned import ConflictError
from service.context import Caller
from service.errors import documented
from service.replies import fits as replies
from service.routes import common
from service.routes.common import Id

router = common.new_router("jobs")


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
