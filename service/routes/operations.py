"""For whoever runs the service. These need no key, and show no one's data."""

from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse, PlainTextResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from kovan import __version__
from service.bodies import JsonRoute
from service.context import Caller
from service.errors import documented
from service.replies import operations as replies

router = APIRouter(tags=["operations"], route_class=JsonRoute, responses=documented(403))


@router.get("/healthz", response_model=replies.Health)
async def check_health() -> Response:
    """Whether the process answers."""
    return JSONResponse({"status": "ok", "version": __version__})


@router.get("/readyz", response_model=replies.Health, responses=documented(503))
def check_readiness(caller: Caller) -> Response:
    """Whether jobs can be accepted: the database must take writes, but no worker need be there."""
    service = caller.service
    service.store.database.check_writable()
    loops = {name: "ok" if is_well else "stuck" for name, is_well in service.loops().items()}
    parts = service.dispatcher.health() | {"loops": loops}
    return JSONResponse({"status": "ok", "version": __version__} | parts)


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request) -> Response:
    """Prometheus metrics."""
    return Response(generate_latest(request.app.state.registry), media_type=CONTENT_TYPE_LATEST)
