"""The FastAPI application."""

import functools
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline

from spanseek.api import openapi
from spanseek.api.errors import JSON, handle_errors
from spanseek.api.routes import add_routes
from spanseek.engine.engine import Engine
from spanseek.native.pool import cores
from spanseek_client._replies import Status


def create_app(engine: Engine) -> FastAPI:
    """Serve an engine, which the caller closes afterwards."""
    workers = ThreadPoolExecutor(cores() + 4, "spanseek-request")  # some will wait on the disk

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with workers:
            yield

    app = FastAPIOffline(
        title="Spanseek",
        lifespan=lifespan,
        redoc_url=None,
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )
    app.openapi = functools.cache(openapi.document)  # type: ignore[method-assign]
    handle_errors(app)
    add_routes(app, engine, workers)

    # An engine is loaded and compiled before it can be handed to us, so answering means ready.
    async def healthy(_: Request) -> Response:
        return Response(Status(status="ok").model_dump_json(), media_type=JSON)

    app.add_route("/healthz", healthy)
    app.add_route("/readyz", healthy)
    return app
