"""Passing a request from a worker that only reads to the one that writes."""

import asyncio
import time
from collections.abc import AsyncIterator, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import httpcore
from pydantic_core import from_json
from starlette.types import Receive, Scope, Send

from spanseek.api.board import Board
from spanseek.api.bodies import Body
from spanseek.api.context import RequestContext
from spanseek.api.handover import Line, Stream
from spanseek.api.replies import send_piece
from spanseek.api.threads import stops_unawaited
from spanseek_client import UnavailableError
from spanseek_client.protocol import routes
from spanseek_client.protocol.routes import Route

_PATIENCE, _PAUSE = 20.0, 0.02  # seconds, while a dead writer is being replaced
_LOOK_EVERY = 0.05  # seconds, for a client that has left
_READY_WITHIN = 5.0  # seconds
_ORIGIN = httpcore.Origin(b"http", b"localhost", 80)
_BROKEN = httpcore.NetworkError, httpcore.RemoteProtocolError
_ASKED = (b"accept", b"authorization", b"content-length", b"content-type")
_ANSWERED = (
    *(b"content-length", b"content-type", b"retry-after", b"www-authenticate"),
    b"x-accel-buffering",
)
# A clustering may be stored, and only the writer knows whether it is indexing.
_FOR_THE_WRITER = (routes.CLUSTER, routes.INFO, routes.LIST_COLLECTIONS)


def needs_writer(route: Route[Any]) -> bool:
    return route.writes or route in _FOR_THE_WRITER


def _no_writer() -> UnavailableError:
    return UnavailableError(
        "the worker that writes is starting, or does not answer", code="no_writer"
    )


async def _pieces(body: Body) -> AsyncIterator[bytes]:
    while (piece := await body.piece()) is not None:
        yield piece


@dataclass(frozen=True, eq=False)
class Writer:
    """The worker that writes, as the others reach it."""

    line: Line
    board: Board

    def connect(self) -> httpcore.AsyncHTTP11Connection | None:
        """A new connection, or None while it cannot take one."""
        with suppress(OSError):
            if self.board.ready[0]:
                return httpcore.AsyncHTTP11Connection(_ORIGIN, Stream(self.line.call()))
        return None

    async def check_ready(self) -> None:
        """Raise unless it answers in time that it is."""
        with suppress(TimeoutError, *_BROKEN):
            if connection := self.connect():
                async with asyncio.timeout(_READY_WITHIN), connection:
                    reply = await connection.request("GET", "http://localhost/readyz")
                if reply.status != 200:
                    error = from_json(reply.content)["error"]
                    raise UnavailableError(error["message"], code=error["code"])
                return
        raise _no_writer()


@dataclass(frozen=True, eq=False)
class Forwarded:
    """The endpoint of one route. A body goes on as it arrives, and the writer holds it."""

    route: Route[Any]
    writer: Writer

    async def _relay(self, scope: Scope, body: Body, context: RequestContext, send: Send) -> None:
        query, given = scope["query_string"], context.headers
        target = scope["raw_path"] + b"?" * bool(query) + query
        url = httpcore.URL(scheme=b"http", host=b"localhost", target=target)
        headers = [(name, given[name]) for name in _ASKED if name in given]
        headers.append((b"x-request-id", context.id.encode()))
        has_body = b"content-length" in given or b"transfer-encoding" in given
        content, deadline = _pieces(body) if has_body else None, time.monotonic() + _PATIENCE
        while not (connection := self.writer.connect()):
            if context.gone or time.monotonic() > deadline:
                raise _no_writer()
            await asyncio.sleep(_PAUSE)
        async with (
            connection,
            connection.stream(scope["method"], url, headers=headers, content=content) as reply,
        ):
            context.forwarded = True
            headers = [pair for pair in reply.headers if pair[0].lower() in _ANSWERED]
            await send({"type": "http.response.start", "status": reply.status, "headers": headers})
            async for piece in reply.aiter_stream():
                await send_piece(send, piece)
            await send({"type": "http.response.body"})

    async def _while_awaited(
        self, relay: Coroutine[Any, Any, None], context: RequestContext
    ) -> None:
        """A read stops when its client leaves, which the writer learns from our own leaving."""
        if not stops_unawaited(self.route):
            return await relay
        task = asyncio.ensure_future(relay)
        try:
            while not (await asyncio.wait([task], timeout=_LOOK_EVERY))[0]:
                if context.gone:
                    context.forwarded = True
                    return None
            return task.result()
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        context = scope["context"]
        context.operation = self.route.operation
        limit = "max_snapshot_bytes" if self.route is routes.RESTORE else "max_body_bytes"
        body = Body(receive, context, limit)
        try:
            await self._while_awaited(self._relay(scope, body, context, send), context)
        except _BROKEN:
            message = "the worker that writes has died, before or after this call took effect"
            raise UnavailableError(message, code="writer_lost", status=502) from None
