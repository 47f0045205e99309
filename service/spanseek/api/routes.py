"""One endpoint for each route of the shared table.

Endpoints take the raw bytes, because FastAPI would parse and encode JSON on the event loop, where
one large array stalls every client. The loop only moves bytes: parsing, the engine and encoding
share one worker thread, which is taken once the body has come and given back before the reply goes.
"""

import asyncio
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from fastapi import FastAPI, Request
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.types import Receive, Scope, Send

from spanseek.api.board import Board
from spanseek.api.bodies import Body, Load, client_gone, require_media_type
from spanseek.api.context import RequestContext
from spanseek.api.errors import JSON
from spanseek.api.forwarding import Forwarded, Writer, needs_writer
from spanseek.api.parsing import Parsers, parse_body
from spanseek.api.replies import encode, send_json, send_piece
from spanseek.api.threads import Precedence, ThreadPools, Threads, kind_of, stops_unawaited
from spanseek.engine.engine import Engine
from spanseek.model.meter import Meter, carry_on, json_values
from spanseek_client import AccessError, CollectionInfo, InvalidRequestError
from spanseek_client.protocol import routes
from spanseek_client.protocol.routes import Call, Route
from spanseek_client.protocol.values import DEFAULT_COLLECTION, as_id, as_name

Runner = Callable[[Call[Any], Meter], Any]

_QUICK_BYTES = 1 << 20  # any JSON this short parses in some tens of milliseconds
_QUICK_VALUES = 1 << 20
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
    return 201 if issubclass(route.reply, CollectionInfo) and not route.repeatable else 200


def _json_body(receive: Receive, context: RequestContext) -> Body:
    body = Body(receive, context, "max_body_bytes")
    require_media_type(context, JSON)
    return body


def _checkpoint(context: RequestContext, precedence: Precedence | None) -> Callable[[], None]:
    """What a request does between its steps: stop if nobody waits for it, or else give way."""
    next_rest = 0.0

    def checkpoint() -> None:
        nonlocal next_rest
        if context.gone:
            raise client_gone()
        if precedence:
            next_rest = precedence.give_way(next_rest)

    return checkpoint


class Pages(Protocol):
    """A web application that is served beside the API, with routes that are its own affair."""

    @property
    def static(self) -> Path: ...

    @property
    def routes(self) -> Sequence[Route[Any]]: ...

    def run(self, call: Call[Any], meter: Meter) -> Any: ...


@dataclass(frozen=True, slots=True)
class _Share:
    """The part of the server that one key has for one route."""

    threads: Threads
    load: Load


@dataclass(frozen=True, eq=False)
class _Endpoint:
    route: Route[Any]
    run: Runner
    stage: Callable[[Call[Any], Meter], Callable[[], Any]]
    parsers: Parsers
    precedence: Precedence
    shares: dict[bool, _Share]
    """By whether the key may write."""

    def _request(self, scope: Scope, body: Any, meter: Meter) -> Any:
        route = self.route
        if route.request and route.method == "GET":
            return route.request.parse(dict(Request(scope).query_params), strict=False)
        if scope["query_string"]:
            raise InvalidRequestError(
                f"{route.method} {route.path} takes no query parameters", code="unknown_field"
            )
        if not route.request:
            return body
        text = b"".join(body)
        meter.check_json(text, "the body")
        # Base64 has few values and is quick. Huge integers have few and are slow, but the full key
        # is trusted not to send them, which spares its uploads two copies through a pipe.
        if len(text) <= _QUICK_BYTES or (meter.may_write and json_values(text) <= _QUICK_VALUES):
            return parse_body(route.request, text, meter.limits)
        return self.parsers.parse(route.request, text, meter.limits)

    def _parse(self, scope: Scope, body: Any, meter: Meter, queued: float) -> Call[Any]:
        start = meter.lap("queue", queued)
        meter.checkpoint()
        request = self._request(scope, body, meter)
        name, id = scope["path_params"].get("name"), scope["path_params"].get("id")
        meter.lap("parse", start)
        return Call(self.route, request, name and as_name(name), id and as_id(id))

    def _answer(self, scope: Scope, body: Any, meter: Meter, queued: float) -> Any:
        reply = self.run(self._parse(scope, body, meter, queued), meter)
        return reply if self.route.downloads else encode(reply, meter.checkpoint)

    async def _answer_upload(
        self, scope: Scope, receive: Receive, context: RequestContext, share: _Share
    ) -> Any:
        """Store items, encoding them early if the last byte is late.

        The SDK ends a body with a newline, which it holds back until its previous batch is stored.
        """
        run, load, body = share.threads.run, share.load, _json_body(receive, context)
        most, queued = await load.read(body, context, until_held=True), time.perf_counter()
        whole_object = bool(most) and most[-1].endswith(b"}")
        if body.lacks_one_byte and whole_object and load.may_start_early(context):
            meter = Meter(context.meter.limits)
            staged = run(lambda: self.stage(self._parse(scope, most, meter, queued), meter))
            try:
                rest = await load.read(body, context)
            finally:  # the body counts against the load for as long as it is worked on
                await asyncio.gather(staged, return_exceptions=True)
            if rest == [b"\n"]:
                context.meter, finish = meter, staged.result()
                return await run(lambda: encode(finish(), meter.checkpoint))
        else:
            rest = await load.read(body, context)
        return await run(self._answer, scope, most + rest, context.meter, time.perf_counter())

    async def _body(self, receive: Receive, context: RequestContext, load: Load) -> Any:
        route = self.route
        if route.uploads:
            require_media_type(context, route.uploads, "application/x-tar")
            if route is routes.RESTORE:
                return Body(receive, context, "max_snapshot_bytes").pieces(
                    asyncio.get_running_loop()
                )
            return await load.read(Body(receive, context, "max_body_bytes"), context)
        if route.request is None or route.method == "GET":
            return None
        return await load.read(_json_body(receive, context), context)

    async def _content(
        self, scope: Scope, receive: Receive, context: RequestContext, share: _Share
    ) -> Any:
        if self.route is routes.ADD:
            return await self._answer_upload(scope, receive, context, share)
        body = await self._body(receive, context, share.load)
        return await share.threads.run(
            self._answer, scope, body, context.meter, time.perf_counter()
        )

    async def _download(
        self, pieces: Iterator[bytes], scope: Scope, send: Send, threads: Threads
    ) -> None:
        context = scope["context"]

        def next_piece() -> bytes | None:
            context.meter.checkpoint()
            return next(pieces, None)

        name = f"{scope['path_params'].get('name', DEFAULT_COLLECTION)}.{_SUFFIXES[self.route]}"
        headers = [
            (b"content-disposition", f'attachment; filename="{name}"'.encode()),
            (b"content-type", str(self.route.downloads).encode()),
        ]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        while (piece := await threads.run(next_piece)) is not None:
            await send_piece(send, piece)
        await send({"type": "http.response.body"})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        route, context = self.route, scope["context"]
        context.operation, may_write = route.operation, context.meter.may_write
        if route.writes and not may_write:
            raise AccessError("this API key is read-only", code="read_only", status=403)
        if stops_unawaited(route):
            context.meter.checkpoint = _checkpoint(context, None if may_write else self.precedence)
        share = self.shares[may_write]
        share.load.enter(context)
        try:
            content = await self._content(scope, receive, context, share)
            if route.downloads:
                await self._download(content, scope, send, share.threads)
            else:
                if not route.writes:  # a write has happened by now, so its reply is never refused
                    share.load.hold_reply(context, sum(map(len, content)))
                await send_json(send, status_of(route), content)
        finally:
            share.load.leave(context)
            context.meter.checkpoint = carry_on  # the old one refers to the context, in a cycle


def add_routes(
    app: FastAPI,
    engine: Engine,
    pages: Pages,
    pools: ThreadPools,
    parsers: Parsers,
    board: Board,
    writer: Writer | None,
) -> None:
    """Serve the engine's routes, and those of the pages. Writes go to any `writer`."""
    loads = {key: Load(engine.limits, board, *key) for key in board.loads}
    served = [(path, route, engine.run) for path, route in all_paths()]
    served += [(route.path, route, pages.run) for route in pages.routes]
    for path, route, run in served:
        kind = kind_of(route)
        shares = {
            key: _Share(pools.threads(kind, key), loads[kind in ("backup", "restore"), key])
            for key in (True, False)
        }
        endpoint: Any = _Endpoint(route, run, engine.stage, parsers, pools.precedence, shares)
        if writer and needs_writer(route):
            endpoint = Forwarded(route, writer)
        app.add_route(path.replace("{id}", "{id:text}"), endpoint, [route.method])
