"""A short cut for single searches over plain HTTP, to which httpx would add 0.4 ms each.

It decides nothing. It writes a head that httpx has built, on a socket that httpcore has opened,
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


class Form:
    """A request that has an empty body, to be sent again and again with others."""

    def __init__(self, request: httpx.Request) -> None:
        self.request, self.timeout = request, request.extensions["timeout"]
        start = b"%b %b HTTP/1.1" % (request.method.encode(), request.url.raw_path)
        head = b"\r\n".join([start, *map(b": ".join, request.headers.raw), b"", b""])
        self._before, _, self._after = head.partition(b"\r\nContent-Length: 0")

    def filled(self, body: bytes) -> bytes:
        return b"%b\r\nContent-Length: %d%b%b" % (self._before, len(body), self._after, body)


class DirectTransport:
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

    def send(self, form: Form, body: bytes) -> bytes | httpx.Response:
        """The body of a plain success, or else the whole reply."""
        try:
            stream, reusable = self._stream(form.timeout["connect"]), False
            try:
                response, reusable = _exchange(stream, form, body)
            finally:
                if reusable:
                    self._idle.append((stream, time.monotonic()))
                else:
                    stream.close()
        except _FAILURES as error:  # httpx has an exception of the same name for each
            raise getattr(httpx, type(error).__name__)(str(error)) from error
        return response


def _exchange(
    stream: httpcore.NetworkStream, form: Form, body: bytes
) -> tuple[bytes | httpx.Response, bool]:
    """The reply, and whether the stream can carry another request."""
    request, timeout = form.request, form.timeout
    with suppress(httpcore.WriteError):  # a refusal may have come early
        stream.write(form.filled(body), timeout["write"])
    arrived = stream.read(_READ, timeout["read"])
    if head := _PLAIN_HEAD.match(arrived):
        pieces, missing = [arrived], head.end() + int(head[1]) - len(arrived)
        while missing > 0 and (piece := stream.read(_READ, timeout["read"])):
            pieces.append(piece)
            missing -= len(piece)
        arrived = b"".join(pieces)
        if missing == 0:
            return arrived[head.end() :], True
    sent = httpcore.Request(request.method, str(request.url), extensions={"timeout": timeout})
    sent.headers = [(b"host", request.url.netloc)]
    parser = httpcore.HTTP11Connection(sent.url.origin, _Replay(stream, arrived))
    reply = parser.handle_request(sent)
    content = httpx.ByteStream(reply.read())
    reply.close()
    response = httpx.Response(reply.status, headers=reply.headers, stream=content)
    response.read()
    return response, parser.is_idle()
