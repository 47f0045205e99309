"""Threads. Each key has its own for each kind of work, so that none waits behind another's."""

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, Literal, TypeVar

from spanseek.native.cores import cores
from spanseek_client.protocol import routes
from spanseek_client.protocol.routes import Route

T = TypeVar("T")
Kind = Literal[
    "read", "batch", "write", "backup", "restore", "rebuild", "bulky", "health", "report"
]
_Task = tuple[asyncio.Future[Any], Callable[..., Any], tuple[Any, ...]]

_BATCHES = (routes.QUERY_BATCH, routes.CLASSIFY_BATCH, routes.NEAREST, routes.EMBED, routes.RECALL)
_WAITING_READS = 32  # threads, where most of a read is spent waiting for the backend
_HEAD_START = 0.05  # seconds for which a request never gives way
_TURN, _LONGEST_REST = 0.005, 0.5  # seconds
_REST_PER_TURN = 4


def kind_of(route: Route[Any]) -> Kind:
    """The kind of work that a route does."""
    if route is routes.RESTORE:
        return "restore"
    if route.downloads or route is routes.COPY_COLLECTION:
        return "backup"
    if route in (routes.CONFIGURE, routes.TUNE_COLLECTION):
        return "rebuild"
    if route.lengthy:
        return "bulky"
    return "write" if route.writes else "batch" if route in _BATCHES else "read"


def stops_unawaited(route: Route[Any]) -> bool:
    """Whether its work ends when its client leaves. Reads and changes of settings do."""
    return not route.writes or kind_of(route) == "rebuild"


class Threads:
    """Threads that start as they are needed. Only the event loop calls it.

    `run_in_executor` would chain two futures and take several locks for each call.
    """

    def __init__(self, name: str, most: int, precedence: "Precedence | None") -> None:
        self._name, self._most, self._precedence = name, most, precedence
        self._tasks = SimpleQueue[_Task | None]()
        self._threads: list[threading.Thread] = []
        self._unfinished = 0

    def run(self, function: Callable[..., T], *arguments: Any) -> asyncio.Future[T]:
        if len(self._threads) <= self._unfinished and len(self._threads) < self._most:
            thread = threading.Thread(target=self._serve, name=self._name, daemon=True)
            thread.start()
            self._threads.append(thread)
        future = asyncio.get_running_loop().create_future()
        self._unfinished += 1
        if self._precedence:
            self._precedence.begin()
        self._tasks.put((future, function, arguments))
        return future

    def _serve(self) -> None:
        while task := self._tasks.get():
            self._carry_out(*task)
            del task  # an idle thread must not keep a body alive

    def _carry_out(
        self, future: asyncio.Future[Any], function: Callable[..., Any], arguments: tuple[Any, ...]
    ) -> None:
        result = failure = None
        try:
            result = function(*arguments)
        except BaseException as error:
            failure = error
        with suppress(RuntimeError):  # a forced exit has closed the loop
            future.get_loop().call_soon_threadsafe(self._deliver, future, result, failure)
        del future, failure  # the traceback refers to this frame

    def _deliver(
        self, future: asyncio.Future[Any], result: Any, failure: BaseException | None
    ) -> None:
        self._unfinished -= 1
        if self._precedence:
            self._precedence.end()
        if future.cancelled():
            return
        if failure is None:
            future.set_result(result)
        else:
            future.set_exception(failure)

    def close(self) -> None:
        for _ in self._threads:
            self._tasks.put(None)
        for thread in self._threads:
            thread.join()


class Precedence:
    """Lets long reads give way to writes and backups.

    SQLite lets go of the GIL for each row. Beside a thread that runs Python without pause, each
    row then waits a whole switch interval to get it back.
    """

    def __init__(self) -> None:
        self._running = 0
        self._none_running = threading.Event()
        self._none_running.set()

    def begin(self) -> None:
        self._running += 1
        self._none_running.clear()

    def end(self) -> None:
        self._running -= 1
        if not self._running:
            self._none_running.set()

    def give_way(self, next_rest: float) -> float:
        """Rest, if it is time to and anything has precedence. Gives the time of the next rest."""
        now = time.perf_counter()
        if not next_rest:
            return now + _HEAD_START
        if now < next_rest:
            return next_rest
        self._none_running.wait(min(_LONGEST_REST, _REST_PER_TURN * (now - next_rest + _TURN)))
        return time.perf_counter() + _TURN


class ThreadPools:
    """All the threads of one worker."""

    def __init__(self, in_process: bool, max_pending: int) -> None:
        self.precedence = Precedence()
        sizes: dict[Kind, int] = {
            "read": cores() + 2 if in_process else _WAITING_READS,
            "batch": cores() + 1 if in_process else _WAITING_READS,
            "write": 4,
            "backup": 2,
            # A snapshot is too large to set aside, so each restore reads its own as it arrives.
            "restore": max_pending,
            "rebuild": 4,
            "bulky": 2,
            "health": 4,
            "report": 1,
        }
        self._threads = {
            (kind, may_write): Threads(
                f"spanseek-{kind}",
                size,
                self.precedence if may_write and kind in ("write", "backup") else None,
            )
            for kind, size in sizes.items()
            for may_write in (True, False)
        }

    def threads(self, kind: Kind, may_write: bool = True) -> Threads:
        return self._threads[kind, may_write]

    def close(self) -> None:
        for threads in self._threads.values():
            threads.close()
