"""The HTTP transports, blocking and awaited. A call after `close` opens new connections."""

import asyncio
import functools
import itertools
import time
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import aclosing, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx

from spanseek_client._connections import AsyncConnections, Connections, PerProcess
from spanseek_client._direct import Form
from spanseek_client._exchange import Exchange, Outcome, destination
from spanseek_client.protocol.arrays import to_body
from spanseek_client.protocol.files import read_pieces, receiving
from spanseek_client.protocol.routes import CLASSIFY, QUERY, Call, R, Route, Turn

_LONGEST_HOLD = 0.5
_PIECE = 1 << 18


@dataclass
class _HeldBack(httpx.SyncByteStream):
    """A body whose last byte waits for its turn. A server stores nothing of an unfinished one."""

    content: bytes
    turn: Future[Any]

    def __iter__(self) -> Iterator[bytes]:
        last = len(self.content) - 1
        yield from (self.content[at : min(at + _PIECE, last)] for at in range(0, last, _PIECE))
        if self.turn.exception(_LONGEST_HOLD):
            raise CancelledError
        yield self.content[last:]


@dataclass
class _Upload:
    """A body that can be read again for a retry."""

    path: Path

    def __iter__(self) -> Iterator[bytes]:
        return read_pieces(self.path)


@dataclass
class _AsyncUpload:
    path: Path

    async def __aiter__(self) -> AsyncIterator[bytes]:
        pieces = read_pieces(self.path)
        while piece := await asyncio.to_thread(next, pieces, b""):
            yield piece


class HttpTransport(Exchange):
    """Blocking HTTP with retries."""

    def __init__(self, url: str, api_key: str | None, timeout: float | None, retries: int) -> None:
        super().__init__(url, api_key, timeout, retries)
        self._connections = PerProcess(functools.partial(Connections, self._address, self._proxy))
        self._forms: dict[tuple[Route[Any], str | None], Form] = {}

    def prepare(self, call: Call[R]) -> Callable[[Turn], R]:
        if call.route in (QUERY, CLASSIFY) and self._connections.get().direct:
            body = b"" if call.request is None else to_body(call.request)
            one_try = functools.partial(self._try_directly, call, body)
            return lambda _: self._retried(call, one_try)
        upload = _Upload(call.file) if call.file and call.route.uploads else None
        return functools.partial(self._send, call, self._request(call, upload))

    def _try_directly(self, call: Call[Any], body: bytes) -> Outcome | bytes:
        if (form := self._forms.get(key := (call.route, call.name))) is None:
            form = self._forms[key] = Form(self._request(Call(call.route, None, call.name)))
        direct = self._connections.get().direct
        assert direct
        try:
            return direct.send(form, body)
        except httpx.RequestError as error:
            return error

    def _try(self, call: Call[Any], request: httpx.Request) -> Outcome:
        try:
            with closing(self._connections.get().send(request)) as response:
                if path := destination(call, response):
                    with receiving(path) as write:
                        for piece in response.iter_bytes():
                            write(piece)
                else:
                    response.read()
        except httpx.RequestError as error:
            return error
        return response

    def _send(self, call: Call[R], request: httpx.Request, turn: Turn) -> R:
        whole = request.stream
        if turn and not turn.done():
            request.stream = _HeldBack(request.content, turn)
            # A waiting body takes room on the server that the one before it may need for a retry,
            # so it does not wait long, and is then sent again as usual.
            with suppress(TimeoutError, CancelledError):
                outcome = self._try(call, request)
                if isinstance(outcome, httpx.Response) and outcome.is_success:
                    return self._reply(call, outcome)
            request.stream = whole
        if turn:
            turn.result()
        return self._retried(call, functools.partial(self._try, call, request))

    def _retried(self, call: Call[R], one_try: Callable[[], Outcome | bytes]) -> R:
        attempt = 0
        while not isinstance(outcome := one_try(), bytes):
            if (pause := self._pause(call, outcome, attempt)) is None:
                return self._reply(call, outcome)
            time.sleep(pause)
            attempt += 1
        return self._read(call, 200, outcome)

    def close(self) -> None:
        if connections := self._connections.take():
            connections.close()


class AsyncHttpTransport(Exchange):
    """Awaited HTTP with retries."""

    def __init__(self, url: str, api_key: str | None, timeout: float | None, retries: int) -> None:
        super().__init__(url, api_key, timeout, retries)
        connect = functools.partial(AsyncConnections, self._address, self._proxy)
        self._connections = PerProcess(connect)

    @staticmethod
    async def _try(
        call: Call[Any], request: httpx.Request, connections: AsyncConnections
    ) -> Outcome:
        try:
            async with aclosing(await connections.send(request)) as response:
                if path := destination(call, response):
                    with receiving(path) as write:
                        async for piece in response.aiter_bytes():
                            await asyncio.to_thread(write, piece)
                else:
                    await response.aread()
        except httpx.RequestError as error:
            return error
        return response

    async def send(self, call: Call[R]) -> R:
        upload = _AsyncUpload(call.file) if call.file and call.route.uploads else None
        one_try = functools.partial(self._try, call, self._request(call, upload))
        for attempt in itertools.count():
            outcome = await self._connections.get().run(one_try)
            if (pause := self._pause(call, outcome, attempt)) is None:
                break
            await asyncio.sleep(pause)
        return self._reply(call, outcome)

    async def close(self) -> None:
        if connections := self._connections.take():
            await connections.close()
