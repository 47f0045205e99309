"""Single searches over plain HTTP, by the standard library: httpx adds a third to their time."""

import http.client
import select
import socket
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress

import httpx

KEEP_ALIVE = 4  # seconds; far below the server's 75, so that it never closes a socket in use


def _has_spoken(wire: socket.socket) -> bool:
    """Whether the other end has closed an idle socket, or has written to say that it will."""
    if not hasattr(select, "poll"):  # Windows
        return bool(select.select([wire], [], [], 0)[0])
    poll = select.poll()
    poll.register(wire, select.POLLIN)
    return bool(poll.poll(0))


class DirectConnections:
    """Safe to share between threads. Failures are raised as httpx's, for one policy on retries."""

    def __init__(self, url: httpx.URL, timeout: httpx.Timeout) -> None:
        self._host, self._port, self._timeout = url.raw_host.decode(), url.port or 80, timeout
        self._idle = deque[tuple[http.client.HTTPConnection, float]]()

    def _reusable(self) -> http.client.HTTPConnection | None:
        with suppress(IndexError):
            while True:
                connection, since = self._idle.pop()
                if time.monotonic() < since + KEEP_ALIVE and not _has_spoken(connection.sock):
                    return connection
                connection.close()
        return None

    def _connect(self) -> http.client.HTTPConnection:
        connection = http.client.HTTPConnection(self._host, self._port, self._timeout.connect)
        try:
            connection.connect()
        except OSError as error:
            raise httpx.ConnectError(str(error)) from error
        connection.sock.settimeout(self._timeout.read)
        return connection

    def post(self, path: str, headers: Mapping[str, str], body: bytes) -> bytes | httpx.Response:
        """The body of a reply with status 200, or any other reply."""
        connection = self._reusable() or self._connect()
        try:
            with suppress(BrokenPipeError, ConnectionResetError):  # a refusal may have come early
                connection.request("POST", path, body, headers)
            reply = connection.getresponse()
            content = reply.read()
        except BaseException as error:
            connection.close()
            if isinstance(error, TimeoutError):
                raise httpx.ReadTimeout(str(error)) from error
            if isinstance(error, OSError | http.client.HTTPException):
                raise httpx.ReadError(str(error)) from error
            raise
        if reply.status == 200 and connection.sock:
            self._idle.append((connection, time.monotonic()))
        else:
            connection.close()
        if reply.status == 200:
            return content
        retry = {b"retry-after": reply.getheader("retry-after", "").encode("latin-1")}
        return httpx.Response(reply.status, headers=retry, content=content)

    def close(self) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop()[0].close()
