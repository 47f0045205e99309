"""One endpoint for each route of the shared table.

Endpoints take the raw bytes, because FastAPI would parse and encode JSON on the event loop, where
one large array stalls every client. Here parsing, the engine and encoding share one worker thread.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Protocol

from fastapi import FastAPI, Request, Response
from fastapi.responses import StreamingResponse
from pydantic_core import from_json
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.types import Receive, Scope, Send

from spanseek.api.bodies import Body, Load, require_media_type
from spanseek.api.errors import JSON
from spanseek.api.visit import Visit
from spanseek.engine.engine import Engine
from spanseek.engine.meter import Meter
from spanseek.native.pool import cores
from spanseek_client import AccessError, CollectionInfo, InvalidRequestError, LimitError
from spanseek_client import _routes as routes
from spanseek_client._routes import Call, Route
from spanseek_client._values import DEFAULT_COLLECTION, as_id, as_name

Runner = Callable[[Call[Any], Meter], Any]

_LIGHT_BODY, _LIGHT_WORK = 1 << 17, 10**8
_WAITING_READS = 32  # threads, where most of a read is spent waiting for the backend
_SUFFIXES = {routes.SNAPSHOT: "tar", routes.EXPORT: "npz"}


class _AnyText(PathConvertor):
    regex = r"(?s:.+)"  # an id may hold slashes and line breaks


register_url_convertor("text", _AnyText())


def all_paths() -> Iterator[tuple[str, Route[Any]]]:
    """Each path that the server answers, with its route. The most used come first."""
    for route in routes.ITEM_ROUTES:
        yield route.path, route
        yield route.path.removeprefix(routes.COLLECTION), route
    for route in routes.SERVICE_ROUTES:
        yield route.path, route


def status_of(route: Route[Any]) -> int:
    """The status of a route's successful reply."""
    return 201 if route.reply is CollectionInfo and route.method == "POST" else 200


def _json(body: bytes, meter: Meter) -> Any:
    meter.check_json(body, "the body")
    try:
        fields = from_json(body)  # reads NaN and Infinity, so that the models can name them
    except ValueError as error:
        cause = f"is not valid JSON: {error}" if body else "is empty; expected a JSON object"
        raise InvalidRequestError(f"the body {cause}", code="invalid_json", status=400) from None
    for name in ("items", "queries", "ids") if isinstance(fields, dict) else ():
        if isinstance(fields.get(name), list):  # before the time to validate them is spent
            meter.check("max_batch", len(fields[name]), f"the number of {name}")
    return fields


def _json_body(receive: Receive, visit: Visit) -> Body:
    body = Body(receive, visit, "max_body_bytes")
    require_media_type(visit, JSON)
    return body


def _to_json(reply: Any) -> Any:
    return reply.__pydantic_serializer__.to_json(reply)


def _call(route: Route[Any], scope: Scope, body: Any, meter: Meter) -> Call[Any]:
    if route.request and route.method == "GET":
        body = route.request.parse(dict(Request(scope).query_params), strict=False)
    elif scope["query_string"]:
        raise InvalidRequestError(
            f"{route.method} {route.path} takes no query parameters", code="unknown_field"
        )
    elif route.request:
        body = route.request.parse(_json(body, meter))
    name, id = scope["path_params"].get("name"), scope["path_params"].get("id")
    return Call(route, body, name and as_name(name), id and as_id(id))


class Pages(Protocol):
    """A web application that is served beside the API, with routes that are its own affair."""

    @property
    def static(self) -> Path: ...

    @property
    def routes(self) -> Sequence[Route[Any]]: ...

    def run(self, call: Call[Any], meter: Meter) -> Any: ...


class Workers(ExitStack):
    """Separate threads for each kind of work, so that none can keep the others waiting."""

    def __init__(self, in_process: bool) -> None:
        super().__init__()
        reads = cores() + 1 if in_process else _WAITING_READS
        self.reads, self.writes, self.lengthy = (
            self.enter_context(ThreadPoolExecutor(count, f"spanseek-{kind}"))
            for kind, count in (("read", reads), ("write", 4), ("lengthy", 4))
        )

    def for_route(self, route: Route[Any]) -> ThreadPoolExecutor:
        return self.lengthy if route.lengthy else self.writes if route.writes else self.reads


class _Endpoint:
    def __init__(
        self, route: Route[Any], engine: Engine, run: Runner, workers: Workers, load: Load
    ) -> None:
        self._route, self._run, self._load = route, run, load
        self._threads, self._light = workers.for_route(route), None
        self._stage = engine.stage
        if route in (routes.QUERY, routes.CLASSIFY) and engine.catalog.in_process:
            light = {"max_work": min(_LIGHT_WORK, engine.limits.max_work)}
            self._light = engine.limits.model_copy(update=light)

    def _parse(self, scope: Scope, body: Any, meter: Meter, queued: float) -> Call[Any]:
        start = meter.lap("queue", queued)
        call = _call(self._route, scope, body, meter)
        meter.lap("parse", start)
        return call

    def _answer(self, scope: Scope, body: Any, meter: Meter, queued: float) -> Any:
        reply = self._run(self._parse(scope, body, meter, queued), meter)
        return reply if self._route.downloads else _to_json(reply)

    async def _answer_upload(self, scope: Scope, receive: Receive, visit: Visit) -> Any:
        """Store items, encoding them early if the last byte is late.

        The SDK ends a body with a newline, which it holds back until its previous batch is stored.
        """
        run, body = asyncio.get_running_loop().run_in_executor, _json_body(receive, visit)
        most, queued = await self._load.read(body, visit, until_held=True), time.perf_counter()
        if body.lacks_one_byte and most.endswith(b"}") and self._load.may_start_early(visit):
            meter = Meter(visit.meter.limits)
            staged = run(
                self._threads, lambda: self._stage(self._parse(scope, most, meter, queued), meter)
            )
            try:
                rest = await self._load.read(body, visit)
            finally:  # the body counts against the load for as long as it is worked on
                await asyncio.gather(staged, return_exceptions=True)
            if rest == b"\n":
                visit.meter, finish = meter, staged.result()
                return await run(self._threads, lambda: _to_json(finish()))
        else:
            rest = await self._load.read(body, visit)
        whole, queued = most + rest, time.perf_counter()
        return await run(self._threads, self._answer, scope, whole, visit.meter, queued)

    def _answer_if_light(self, scope: Scope, body: Any, visit: Visit) -> Any:
        """Try a small search on the event loop: waking a thread would add a third to its time.

        It gets a few milliseconds' worth of work, and gives None as soon as it asks for more.
        """
        if self._light is None or len(body) > _LIGHT_BODY:
            return None
        meter = Meter(self._light, serial=True)
        try:
            content = self._answer(scope, body, meter, time.perf_counter())
        except LimitError:
            return None
        visit.meter = meter
        return content

    async def _body(self, receive: Receive, visit: Visit) -> Any:
        route = self._route
        if route.uploads:
            require_media_type(visit, route.uploads, "application/x-tar")
            limit = "max_snapshot_bytes" if route is routes.RESTORE else "max_body_bytes"
            return Body(receive, visit, limit).pieces(asyncio.get_running_loop())
        if route.request is None or route.method == "GET":
            return None
        return await self._load.read(_json_body(receive, visit), visit)

    async def _content(self, scope: Scope, receive: Receive, visit: Visit) -> Any:
        if self._route is routes.ADD:
            return await self._answer_upload(scope, receive, visit)
        body = await self._body(receive, visit)
        if (content := self._answer_if_light(scope, body, visit)) is not None:
            return content
        run, now = asyncio.get_running_loop().run_in_executor, time.perf_counter()
        return await run(self._threads, self._answer, scope, body, visit.meter, now)

    def _download(self, pieces: Iterator[bytes], scope: Scope) -> Response:
        async def from_a_worker() -> AsyncIterator[bytes]:
            run = asyncio.get_running_loop().run_in_executor
            while (piece := await run(self._threads, next, pieces, None)) is not None:
                yield piece

        name = f"{scope['path_params'].get('name', DEFAULT_COLLECTION)}.{_SUFFIXES[self._route]}"
        headers = {"content-disposition": f'attachment; filename="{name}"'}
        return StreamingResponse(from_a_worker(), headers=headers, media_type=self._route.downloads)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        route, visit = self._route, scope["visit"]
        visit.operation = route.operation
        if route.writes and not visit.meter.may_write:
            raise AccessError("this API key is read-only", code="read_only", status=403)
        self._load.enter(visit)
        try:
            content = await self._content(scope, receive, visit)
            if route.downloads:
                await self._download(content, scope)(scope, receive, send)
            else:
                await Response(content, status_of(route), media_type=JSON)(scope, receive, send)
        finally:
            self._load.leave(visit)


def add_routes(app: FastAPI, engine: Engine, pages: Pages, workers: Workers) -> None:
    """Serve the engine's routes, and those of the pages."""
    load = Load(engine.limits)
    served = [(path, route, engine.run) for path, route in all_paths()]
    served += [(route.path, route, pages.run) for route in pages.routes]
    for path, route, run in served:
        endpoint: Any = _Endpoint(route, engine, run, workers, load)
        app.add_route(path.replace("{id}", "{id:text}"), endpoint, [route.method])
