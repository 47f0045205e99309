"""Open connections. They belong to the process that made them, and end with their last user."""

import asyncio
import os
import socket
import ssl
import threading
import weakref
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, Generic, Self, TypeVar

import httpcore
import httpx

from spanseek_client._direct import KEEP_ALIVE, DirectTransport

T = TypeVar("T")

_LONGEST_GOODBYE = 2.0  # seconds; a finalizer may run while its thread holds what the other needs


class PerProcess(Generic[T]):
    """A value that each process makes when it first needs one.

    There is no lock, as a fork could leave one held for ever. Of two threads that race, one wins.
    """

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make
        self._values: dict[int, T] = {}

    def get(self) -> T:
        process = os.getpid()
        if (value := self._values.get(process)) is None:
            value = self._values.setdefault(process, self._make())
            self._values = {process: value}  # a descendant may be given an ancestor's number
        return value

    def take(self) -> T | None:
        """Give up this process's value, if it has one."""
        return self._values.pop(os.getpid(), None)


def _options(url: httpx.URL, proxy: str | None) -> dict[str, Any]:
    return {
        "limits": httpx.Limits(max_connections=100, keepalive_expiry=KEEP_ALIVE),
        "proxy": proxy,
        # Plain HTTP is spared the loading of certificates, which takes longer than many calls.
        "verify": url.scheme == "https" or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
    }


class _Sockets:
    """Closes sockets without the pool's lock, and without a word to the other end.

    That is safe in a finalizer, and in a forked child, where it leaves the parent's copy as it is.
    """

    def __init__(self) -> None:
        self._open: set[socket.socket] = set()
        _every_set_of_sockets.add(self)

    def add(self, stream: httpcore.NetworkStream | httpcore.AsyncNetworkStream) -> None:
        self._open.difference_update([each for each in self._open.copy() if each.fileno() < 0])
        self._open.add(stream.get_extra_info("socket"))

    def trace(self, event: str, details: dict[str, Any]) -> None:
        if event.endswith((".connect_tcp.complete", ".start_tls.complete")):
            self.add(details["return_value"])

    def close(self) -> None:
        for each in self._open.copy():
            each.close()

    def disown(self) -> None:
        self.close()


class _LoopSockets(_Sockets):
    """Sockets that only their event loop may close."""

    async def atrace(self, event: str, details: dict[str, Any]) -> None:
        self.trace(event, details)

    def disown(self) -> None:
        """Point each descriptor at nothing."""
        sockets, self._open = self._open, set()
        for each in sockets:
            if each.fileno() >= 0:
                with open(os.devnull, "rb") as nothing:
                    os.dup2(nothing.fileno(), each.fileno(), inheritable=False)


_every_set_of_sockets = weakref.WeakSet[_Sockets]()


def _disown_inherited_sockets() -> None:
    """While a child holds a copy, the server would not see the parent hang up."""
    for sockets in list(_every_set_of_sockets):
        sockets.disown()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_inherited_sockets)


class Connections:
    """The connections of a blocking client."""

    def __init__(self, url: httpx.URL, proxy: str | None) -> None:
        self._sockets = _Sockets()
        self._pool = httpx.HTTPTransport(**_options(url, proxy))
        is_plain = url.scheme == "http" and not proxy
        self.direct = DirectTransport(url, self._sockets.add) if is_plain else None
        weakref.finalize(self, self._sockets.close)

    def send(self, request: httpx.Request) -> httpx.Response:
        request.extensions["trace"] = self._sockets.trace
        return self._pool.handle_request(request)

    def close(self) -> None:
        self._sockets.close()


class AsyncConnections:
    """The connections of an async client, with a thread and an event loop of their own.

    A connection works only in the loop that opened it, and can be closed only while that loop runs.
    The callers' loops may be many, and may end without notice.
    """

    def __init__(self, url: httpx.URL, proxy: str | None) -> None:
        self._pool = httpx.AsyncHTTPTransport(**_options(url, proxy))
        self._sockets = _LoopSockets()
        self._loop = asyncio.new_event_loop()
        thread = threading.Thread(
            target=_serve, args=(self._loop, self._pool), name="spanseek-http", daemon=True
        )
        thread.start()
        weakref.finalize(self, _stop, os.getpid(), thread, self._loop, self._pool).atexit = False

    async def send(self, request: httpx.Request) -> httpx.Response:
        """Only for the work that is given to `run`."""
        request.extensions["trace"] = self._sockets.atrace
        return await self._pool.handle_async_request(request)

    async def close(self) -> None:
        await self.run(lambda _: self._pool.aclose())

    async def run(self, work: Callable[[Self], Coroutine[Any, Any, T]]) -> T:
        """Await work in this loop. A cancelled caller cancels it, and waits while it tidies up."""
        loop = self._loop
        started, ended = Future[asyncio.Task[T]](), Future[asyncio.Task[T]]()
        ended.set_running_or_notify_cancel()

        def start() -> None:
            started.set_result(loop.create_task(work(self)))
            started.result().add_done_callback(ended.set_result)

        loop.call_soon_threadsafe(start)
        try:
            return (await asyncio.wrap_future(ended)).result()
        except asyncio.CancelledError:
            loop.call_soon_threadsafe(lambda: started.result().cancel())
            await asyncio.wrap_future(ended)
            raise


def _serve(loop: asyncio.AbstractEventLoop, pool: httpx.AsyncHTTPTransport) -> None:
    try:
        loop.run_forever()
        loop.run_until_complete(pool.aclose())
        loop.run_until_complete(loop.shutdown_asyncgens())
    finally:
        loop.close()


_inherited: list[object] = []


def _stop(owner: int, thread: threading.Thread, loop: asyncio.AbstractEventLoop, pool: Any) -> None:
    if owner != os.getpid():
        # A child shares the loop's selector, so even collecting these could deafen the parent.
        _inherited.append((loop, pool))
        return
    loop.call_soon_threadsafe(loop.stop)
    if thread is not threading.current_thread():
        thread.join(_LONGEST_GOODBYE)
