"""One of several processes that serve the same port."""

import asyncio
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ssl import SSLContext
from typing import Any

import uvicorn

from spanseek.api.board import Board
from spanseek.api.handover import Line
from spanseek.api.server import announce

_DEFERENCE = 0.002  # seconds for which a worker with fewer connections may take a new one first
_OUT_OF_FILES_PAUSE = 0.1
_SAME_SIGNAL = 0.1  # seconds, in which the supervisor has acted on one that the whole group got


class Worker(uvicorn.Server):
    """It accepts connections itself, as otherwise the first worker to wake takes nearly all."""

    def __init__(
        self,
        config: uvicorn.Config,
        board: Board,
        supervisor: int,
        listener: socket.socket,
        line: Line | None,
    ) -> None:
        """The writer also answers the `line`, for the requests that the others pass on."""
        super().__init__(config)
        self._board, self._supervisor = board, supervisor
        self._listener, self._line = listener, line
        self._greetings: set[asyncio.Task[None]] = set()

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The supervisor has set them."""
        yield

    def _protocol(self) -> Any:
        make: Any = self.config.http_protocol_class
        state = self.lifespan.state
        return make(config=self.config, server_state=self.server_state, app_state=state)

    def _count_connections(self) -> int:
        count = len(self.server_state.connections) + len(self._greetings)
        self._board.connections[self._board.place] = count
        return count

    async def _greet(self, connection: socket.socket, ssl: SSLContext | None) -> None:
        loop = asyncio.get_running_loop()
        try:
            await loop.connect_accepted_socket(self._protocol, connection, ssl=ssl)
        except OSError:  # such as a failed handshake
            connection.close()

    def _take(self, connection: socket.socket, ssl: SSLContext | None) -> None:
        greeting = asyncio.create_task(self._greet(connection, ssl))
        self._greetings.add(greeting)
        greeting.add_done_callback(self._greetings.discard)
        self._count_connections()

    def _accept(self) -> None:
        with suppress(BlockingIOError, ConnectionError):
            self._take(self._listener.accept()[0], self.config.ssl)

    def _answer(self, line: Line) -> None:
        with suppress(OSError):
            self._take(line.answer(), None)

    async def _keep_accepting(self) -> None:
        loop, board, knock = asyncio.get_running_loop(), self._board, asyncio.Event()
        while True:
            loop.add_reader(self._listener.fileno(), knock.set)
            try:
                await knock.wait()
            finally:
                loop.remove_reader(self._listener.fileno())
            knock.clear()
            own, others = (
                self._count_connections(),
                zip(board.connections, board.ready, strict=True),
            )
            if any(is_ready and count < own for count, is_ready in others):
                await asyncio.sleep(_DEFERENCE)
            try:
                self._accept()
            except OSError:
                await asyncio.sleep(_OUT_OF_FILES_PAUSE)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup([])
        if line := self._line:
            asyncio.get_running_loop().add_reader(line.answerer.fileno(), self._answer, line)
        self._listener.setblocking(False)
        self._accepting = asyncio.create_task(self._keep_accepting())
        self._board.ready[self._board.place] = self._board.served[self._board.place] = 1

    async def on_tick(self, counter: int) -> bool:
        board = self._board
        self._count_connections()
        if not board.place and not board.announced[0] and all(board.ready):
            board.announced[0] = 1
            announce(self._listener, secure=self.config.is_ssl)
        is_orphan = os.getppid() != self._supervisor
        return await super().on_tick(counter) or bool(board.stopping[0]) or is_orphan

    def _others_may_write(self) -> bool:
        board = self._board
        return bool(board.stopping[0]) and any(board.pids[1:]) and os.getppid() == self._supervisor

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._accepting.cancel()
        with suppress(asyncio.CancelledError):
            await self._accepting
        self._listener.close()
        if self._line:
            await asyncio.sleep(0 if self._board.stopping[0] else _SAME_SIGNAL)
            while self._others_may_write():
                await asyncio.sleep(0.02)
            asyncio.get_running_loop().remove_reader(self._line.answerer.fileno())
        self._board.ready[self._board.place] = 0
        await super().shutdown([])
