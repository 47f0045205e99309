"""A short cut for single searches over plain HTTP, to which httpx would add 0.4 ms each.

It decides nothing. It writes a request that httpx has built, on a socket that httpcore has opened,
and reads only the plainest of replies itself. Any other reply is left to httpcore's parser.
"""

import re
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import httpcore
import httpx

KEEP_ALIVE = 4  # seconds; far below the server's 75, so that it never closes a socket in use
_READ = 1 << 16
# Headers that have no bearing on where the body ends, what it means, or the connection's future.
_HARMLESS = (
    rb"(?:(?!content-length|content-encoding|transfer-encoding|connection)[\w-]+: [ -~]*\r\n"
    rb"|connection: keep-alive\r\n)*"
)
_PLAIN_HEAD = re.compile(
    rb"HTTP/1\.1 200 OK\r\n%bcontent-length: (\d{1,9})\r\n%b\r\n" % (_HARMLESS, _HARMLESS), re.I
)
_FAILURES = (httpcore.NetworkError, httpcore.TimeoutException, httpcore.ProtocolError)


class _Replay(httpcore.NetworkStream):
    """A stream whose request has been sent already, and whose reply has begun to arrive."""

    def __init__(self, stream: httpcore.NetworkStream, arrived: bytes) -> None:
        self._stream, self._arrived = stream, arrived

    def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        piece, self._arrived = self._arrived[:max_bytes], self._arrived[max_bytes:]
        return piece or self._stream.read(max_bytes, timeout)

    def write(self, buffer: bytes, timeout: float | None = None) -> None:
        pass

    def close(self) -> None:
        self._stream.close()


class DirectTransport(httpx.BaseTransport):
    """For one server, and safe to share between threads. `opened` takes charge of each socket."""

    def __init__(self, url: httpx.URL, opened: Callable[[httpcore.NetworkStream], None]) -> None:
        self._host, self._port, self._opened = url.raw_host.decode(), url.port or 80, opened
        self._idle = deque[tuple[httpcore.NetworkStream, float]]()

    def _stream(self, timeout: float | None) -> httpcore.NetworkStream:
        with suppress(IndexError):
            while True:
                stream, since = self._idle.pop()
                # An idle socket is readable if the other end has closed it, or says that it will.
                fresh = time.monotonic() < since + KEEP_ALIVE
                if fresh and not stream.get_extra_info("is_readable"):
                    return stream
                stream.close()
        stream = httpcore.SyncBackend().connect_tcp(self._host, self._port, timeout)
        self._opened(stream)
        return stream

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        try:
            stream, reusable = self._stream(request.extensions["timeout"]["connect"]), False
            try:
                response, reusable = _exchange(stream, request)
            finally:
                if reusable:
                    self._idle.append((stream, time.monotonic()))
                else:
                    stream.close()
        except _FAILURES as error:  # httpx has an exception of the same name for each
            raise getattr(httpx, type(error).__name__)(str(error)) from error
        return response


def _exchange(
    stream: httpcore.NetworkStream, request: httpx.Request
) -> tuple[httpx.Response, bool]:
    """The reply, and whether the stream can carry another request."""
    timeout = request.extensions["timeout"]
    start = b"%b %b HTTP/1.1" % (request.method.encode(), request.url.raw_path)
    lines = [start, *map(b": ".join, request.headers.raw), b"", request.content]
    with suppress(httpcore.WriteError):  # a refusal may have come early
        stream.write(b"\r\n".join(lines), timeout["write"])
    arrived = stream.read(_READ, timeout["read"])
    if head := _PLAIN_HEAD.match(arrived):
        pieces, missing = [arrived], head.end() + int(head[1]) - len(arrived)
        while missing > 0 and (piece := stream.read(_READ, timeout["read"])):
            pieces.append(piece)
            missing -= len(piece)
        arrived = b"".join(pieces)
        if missing == 0:
            return httpx.Response(200, stream=httpx.ByteStream(arrived[head.end() :])), True
    sent = httpcore.Request(request.method, str(request.url), extensions={"timeout": timeout})
    sent.headers = [(b"host", request.url.netloc)]
    parser = httpcore.HTTP11Connection(sent.url.origin, _Replay(stream, arrived))
    reply = parser.handle_request(sent)
    body = httpx.ByteStream(reply.read())
    reply.close()
    return httpx.Response(reply.status, headers=reply.headers, stream=body), parser.is_idle()
