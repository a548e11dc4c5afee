"""Puts the application together."""

import asyncio
import threading
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from fastapi import FastAPI

from kovan import __version__
from service.access import Gate, owners_by_key
from service.context import Service
from service.errors import ProblemDocument, handle_errors
from service.metrics import Timer, new_registry
from service.routes import catalogue, datasets, experiments, fits, jobs, operations, pages, trials
from workers.sweeper import Sweeper
from workers.webhooks import Courier

_DESCRIPTION = (
    "Post a problem and a budget; get back the best point found, and how it was reached. "
    "Errors are RFC 9457 documents whose `detail` names the field, the cause and the remedy."
)


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            document = super().openapi()
            problem = ProblemDocument.model_json_schema(ref_template="#/components/schemas/{model}")
            components = document["components"]
            components["schemas"] |= problem.pop("$defs") | {"ProblemDocument": problem}
            components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
            document["security"] = [{"key": []}, {}]  # needed only where the operator has set keys
        return super().openapi()


@asynccontextmanager
async def _background_work(app: FastAPI) -> AsyncIterator[None]:
    service: Service = app.state.service
    settings, store, stopping = service.settings, service.store, threading.Event()
    loop = asyncio.get_running_loop()
    loop.set_default_executor(ThreadPoolExecutor(24))
    service.dispatcher.start()
    for chore in (
        Sweeper(settings, store, service.dispatcher).run,
        Courier(settings, store.deliveries).run,
        partial(
            store.database.listen, lambda id_: loop.call_soon_threadsafe(service.notice_end, id_)
        ),
    ):
        threading.Thread(target=chore, args=(stopping,), daemon=True).start()
    try:
        yield
    finally:
        stopping.set()
        service.dispatcher.stop()


def create_app(service: Service) -> FastAPI:
    app = _Application(
        title="Kovan",
        version=__version__,
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
        lifespan=_background_work,
    )
    app.state.service, app.state.registry = service, new_registry(service)
    for resource in (jobs, trials, fits, experiments, datasets, catalogue, operations):
        app.include_router(resource.router)
    pages.add_pages(app)
    handle_errors(app)
    app.add_middleware(Gate, settings=service.settings, owners=owners_by_key(service.settings))
    app.add_middleware(Timer, registry=app.state.registry)
    return app
