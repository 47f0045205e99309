"""What uvicorn leaves unbounded: a request's head, the time to parse, and idle connections."""

import asyncio
import functools
import os
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_LONGEST_HEAD = 1 << 17  # bytes; the longest id takes 12 KiB in a path
_MOST_HEADERS = 256
_MOST_PIPELINED = 256
_SLICE = 1 << 14  # bytes parsed at once, which as one-byte chunks take about a millisecond
_FEW_CHUNKS = 512
_SECONDS_PER_CHUNK = 4e-6  # about ten times what parsing one takes
_LINGER = 30  # seconds for which a client may go on sending a request that has been answered
_LINGER_IN_SILENCE = 2  # seconds


def _most_connections() -> int:
    """Half of the files that the process may open, which leaves the rest to the collections."""
    files = os.sysconf("SC_OPEN_MAX") if hasattr(os, "sysconf") else -1
    return files // 2 if files > 0 else sys.maxsize


@dataclass
class _Shared:
    """What one server's connections have in common."""

    idle: dict["_Connection", None] = field(default_factory=dict)
    """Those with no request in progress, the oldest first."""
    next_turn: float = 0.0
    """When a body that comes in tiny chunks may next be parsed."""


class _Joining:
    """One reply's transport. It sends the head with the body, so that the client wakes once."""

    def __init__(
        self,
        transport: asyncio.Transport,
        loop: asyncio.AbstractEventLoop,
        close: Callable[[], None],
    ) -> None:
        self._transport, self._loop, self._close = transport, loop, close
        self._head: bytes | None = None

    def write(self, data: bytes) -> None:
        if self._head is None:
            self._head = data
            self._loop.call_soon(self.flush)  # the body may be late
        else:
            self._transport.write(self._head + data if self._head else data)
            self._head = b""

    def flush(self) -> None:
        if self._head and not self.is_closing():
            self.write(b"")

    def is_closing(self) -> bool:
        return self._transport.is_closing()

    def close(self) -> None:
        self.flush()
        self._close()


class _Connection(HttpToolsProtocol):
    def __init__(self, shared: _Shared, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._shared = shared
        self._unparsed = deque[memoryview]()
        self._chunks: list[bytes] = []
        self._chunk_count = 0
        self._head_bytes = 0  # parsed since the last of a body, so trailers count too
        self._lingering: asyncio.TimerHandle | None = None
        self._linger_until = 0.0
        self._may_linger = True

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        idle = self._shared.idle
        if idle and len(self.connections) > _most_connections():
            oldest = next(iter(idle))
            del idle[oldest]
            oldest.transport.abort()
        idle[self] = None

    def connection_lost(self, exc: Exception | None) -> None:
        self._shared.idle.pop(self, None)
        if self._lingering:
            self._lingering.cancel()
        scope: Any = self.cycle.scope if self.cycle else {}
        if context := scope.get("context"):
            context.gone = True
        super().connection_lost(exc)

    def _close_after_reply(self) -> None:
        """Close, but first discard the rest of a request that was answered before its end.

        A socket that is closed with data unread resets the connection. The client then loses the
        reply, and a proxy answers 502 in its place.
        """
        is_early = self.cycle.response_complete and self.cycle.more_body
        if is_early and self._may_linger and not self.transport.is_closing():
            self._unparsed.clear()
            self._linger_until = self.loop.time() + _LINGER
            self._linger()
            if self.transport.can_write_eof():  # TLS cannot
                with suppress(OSError):  # the client has gone
                    self.transport.write_eof()
        else:
            self.transport.close()

    def _linger(self) -> None:
        if self._lingering:
            self._lingering.cancel()
        end = min(self.loop.time() + _LINGER_IN_SILENCE, self._linger_until)
        self._lingering = self.loop.call_at(end, self.transport.close)

    def shutdown(self) -> None:
        self._may_linger = False
        super().shutdown()

    def data_received(self, data: bytes) -> None:
        if self._lingering:
            self._linger()
            return
        waiting, view = bool(self._unparsed), memoryview(data)
        self._unparsed.extend(view[at : at + _SLICE] for at in range(0, len(view), _SLICE))
        if waiting:  # uvicorn has resumed reading before our turn
            self.transport.pause_reading()
        else:
            self._parse()

    def _parse(self) -> None:
        """Parse what has come, and leave the rest for a later turn if it proves to be slow."""
        self._chunk_count = 0
        while self._unparsed and not self.transport.is_closing():
            if self._chunk_count > _FEW_CHUNKS:
                shared, rest = self._shared, _SECONDS_PER_CHUNK * self._chunk_count
                shared.next_turn = max(shared.next_turn, self.loop.time()) + rest
                self.transport.pause_reading()
                self.loop.call_at(shared.next_turn, self._take_turn)
                break
            piece: Any = self._unparsed.popleft()
            self._head_bytes += len(piece)
            super().data_received(piece)
            if self._head_is_too_long() and not self.transport.is_closing():
                self.send_400_response("The request's line and headers are too long.")
        self._pass_on_chunks()

    def _take_turn(self) -> None:
        self._parse()
        if not (self._unparsed or self.flow.read_paused or self.transport.is_closing()):
            self.transport.resume_reading()

    def _head_is_too_long(self) -> bool:
        return self._head_bytes > _LONGEST_HEAD or len(self.headers or ()) > _MOST_HEADERS

    def on_headers_complete(self) -> None:
        if self._head_is_too_long() or len(self.pipeline) >= _MOST_PIPELINED:
            raise ValueError  # the parser stops, and uvicorn answers 400
        self._head_bytes = 0
        self._shared.idle.pop(self, None)
        super().on_headers_complete()
        if self.cycle:
            joining = _Joining(self.transport, self.loop, self._close_after_reply)
            self.cycle.transport = cast(asyncio.Transport, joining)

    def on_body(self, body: bytes) -> None:
        self._chunks.append(body)  # uvicorn would copy the whole body so far for each
        self._chunk_count += 1
        self._head_bytes = 0

    def _pass_on_chunks(self) -> None:
        if self._chunks:
            super().on_body(b"".join(self._chunks))
            self._chunks.clear()

    def on_message_complete(self) -> None:
        self._pass_on_chunks()
        super().on_message_complete()

    def on_response_complete(self) -> None:
        if not self.pipeline and self in self.connections:
            self._shared.idle[self] = None
        super().on_response_complete()


def connection_factory() -> Callable[..., asyncio.Protocol]:
    """What makes one server's connections."""
    return functools.partial(_Connection, _Shared())
