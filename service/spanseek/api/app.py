"""The FastAPI application."""

import functools
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing

from fastapi import FastAPI, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic_core import to_json
from starlette.exceptions import HTTPException

from spanseek.api import openapi
from spanseek.api.access import Access
from spanseek.api.board import Board
from spanseek.api.errors import JSON, on_framework_error
from spanseek.api.following import Following
from spanseek.api.forwarding import Writer
from spanseek.api.gate import Gate
from spanseek.api.handover import Line
from spanseek.api.metrics import Traffic, registry_of
from spanseek.api.pages import add_pages
from spanseek.api.parsing import Parsers
from spanseek.api.routes import Pages, add_routes
from spanseek.api.threads import ThreadPools
from spanseek.engine.engine import Engine
from spanseek.native.compiling import are_ready
from spanseek.native.jit import KERNELS
from spanseek_client.protocol.replies import Status

log = logging.getLogger("spanseek")


def create_app(
    engine: Engine, pages: Pages, access: Access, board: Board, line: Line | None = None
) -> FastAPI:
    """Serve an engine, which the caller closes. A read-only one needs a `line` to the writer."""
    pools = ThreadPools(engine.catalog.in_process, engine.limits.max_pending)
    parsers, traffic = Parsers(), Traffic(board)
    writer = Writer(line, board) if line else None
    registry = registry_of(engine.catalog, board, traffic)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        if not are_ready(*KERNELS):
            log.info("compiling in the background; until that ends, some requests take longer")
        with closing(parsers), closing(pools):
            yield

    app = FastAPI(lifespan=lifespan, openapi_url=None, redirect_slashes=False)
    app.add_exception_handler(HTTPException, on_framework_error)
    app.add_middleware(Gate, access=access, limits=engine.limits, traffic=traffic)
    app.add_middleware(Following)
    if access.origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=access.origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["retry-after", "x-request-id"],
        )
    add_routes(app, engine, pages, pools, parsers, board, writer)

    async def healthy(_: Request) -> Response:
        return Response(Status(status="ok").model_dump_json(), media_type=JSON)

    # An engine is loaded before it is handed to us, which leaves only its backend.
    async def ready(request: Request) -> Response:
        if writer:
            await writer.check_ready()
        await pools.threads("health").run(engine.catalog.check_writable)
        return await healthy(request)

    async def scrape(request: Request) -> Response:
        threads = pools.threads("report", request.scope["context"].meter.may_write)
        text = await threads.run(generate_latest, registry)
        return Response(text, media_type=CONTENT_TYPE_LATEST)

    document = functools.cache(lambda: to_json(openapi.document()))

    async def describe(_: Request) -> Response:
        threads = pools.threads("report", may_write=False)  # it needs no key
        return Response(await threads.run(document), media_type=JSON)

    add_pages(app, pages.static)
    app.add_route("/healthz", healthy)
    app.add_route("/readyz", ready)
    app.add_route("/openapi.json", describe)
    app.add_route("/metrics", scrape)
    return app
