"""The FastAPI application."""

import asyncio
import functools
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException

from spanseek.api import openapi
from spanseek.api.access import Access
from spanseek.api.errors import JSON, on_framework_error
from spanseek.api.gate import Gate
from spanseek.api.metrics import Metrics
from spanseek.api.pages import add_pages
from spanseek.api.routes import Pages, Workers, add_routes
from spanseek.engine.engine import Engine
from spanseek_client._replies import Status


def create_app(engine: Engine, pages: Pages, access: Access) -> FastAPI:
    """Serve an engine, which the caller closes afterwards."""
    workers, metrics = Workers(engine.catalog.in_process), Metrics(engine.catalog)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with workers:
            yield

    app = FastAPI(lifespan=lifespan, docs_url=None, redoc_url=None, redirect_slashes=False)
    app.openapi = functools.cache(openapi.document)  # type: ignore[method-assign]
    app.add_exception_handler(HTTPException, on_framework_error)
    app.add_middleware(Gate, access=access, limits=engine.limits, metrics=metrics)
    if access.origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=access.origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["retry-after", "x-request-id"],
        )
    add_routes(app, engine, pages, workers)

    async def healthy(_: Request) -> Response:
        return Response(Status(status="ok").model_dump_json(), media_type=JSON)

    # An engine is loaded and compiled before it is handed to us, which leaves only its backend.
    async def ready(request: Request) -> Response:
        await asyncio.to_thread(engine.catalog.check_ready)
        return await healthy(request)

    def scrape(_: Request) -> Response:
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    add_pages(app, pages.static)
    app.add_route("/healthz", healthy)
    app.add_route("/readyz", ready)
    app.add_route("/metrics", scrape)
    return app
