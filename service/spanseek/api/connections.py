"""What uvicorn leaves unbounded: the size of a request's head, and connections that do nothing."""

import asyncio
import os
import sys
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_LONGEST_HEAD = 1 << 17  # bytes; the longest id takes 12 KiB in a path
_MOST_PIPELINED = 64


def _most_connections() -> int:
    """Half of the files that the process may open, which leaves the rest to the collections."""
    files = os.sysconf("SC_OPEN_MAX") if hasattr(os, "sysconf") else -1
    return files // 2 if files > 0 else sys.maxsize


def connection_class() -> type[asyncio.Protocol]:
    """The protocol of one server's connections."""
    idle: dict[HttpToolsProtocol, None] = {}  # with no request in progress; the oldest first

    class Connection(HttpToolsProtocol):
        _head_bytes: int | None = 0
        """None from the end of a request's head to the end of its body."""

        def connection_made(self, transport: Any) -> None:
            super().connection_made(transport)
            if idle and len(self.connections) > _most_connections():
                oldest = next(iter(idle))
                del idle[oldest]
                oldest.transport.abort()
            idle[self] = None

        def data_received(self, data: bytes) -> None:
            if self._head_bytes is not None:
                self._head_bytes += len(data)
            super().data_received(data)
            if (self._head_bytes or 0) > _LONGEST_HEAD and not self.transport.is_closing():
                self.send_400_response("The request's line and headers are too long.")

        def on_headers_complete(self) -> None:
            # An error here makes the parser stop, and uvicorn answer 400.
            size = len(self.url) + sum(len(name) + len(value) for name, value in self.headers)
            if size > _LONGEST_HEAD or len(self.pipeline) >= _MOST_PIPELINED:
                raise ValueError("the head is too long, or too many requests are pipelined")
            self._head_bytes = None
            idle.pop(self, None)
            super().on_headers_complete()

        def on_message_complete(self) -> None:
            self._head_bytes = 0
            super().on_message_complete()

        def on_response_complete(self) -> None:
            if not self.pipeline and self in self.connections:
                idle[self] = None
            super().on_response_complete()

        def connection_lost(self, exc: Exception | None) -> None:
            idle.pop(self, None)
            scope: Any = self.cycle.scope if self.cycle else {}
            if visit := scope.get("visit"):
                visit.gone = True
            super().connection_lost(exc)

    return Connection
