"""One of several processes that serve the same port."""

import asyncio
import os
import socket
from contextlib import suppress
from pathlib import Path
from typing import Any

import uvicorn

from spanseek.api.board import Board
from spanseek.api.server import announce

_DEFERENCE = 0.002  # seconds for which a worker with fewer connections may take a new one first
_OUT_OF_FILES_PAUSE = 0.1


class Worker(uvicorn.Server):
    """It accepts connections itself, as otherwise the first worker to wake takes nearly all."""

    def __init__(
        self, config: uvicorn.Config, board: Board, listener: socket.socket, inner: str | None
    ) -> None:
        """The writer also listens at `inner`, for the requests that the others pass on."""
        super().__init__(config)
        self._board, self._listener, self._inner = board, listener, inner
        self._supervisor = os.getppid()
        self._greetings: set[asyncio.Task[None]] = set()

    def _protocol(self) -> Any:
        make: Any = self.config.http_protocol_class
        state = self.lifespan.state
        return make(config=self.config, server_state=self.server_state, app_state=state)

    def _count_connections(self) -> int:
        count = len(self.server_state.connections) + len(self._greetings)
        self._board.connections[self._board.place] = count
        return count

    async def _greet(self, connection: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        try:
            await loop.connect_accepted_socket(self._protocol, connection, ssl=self.config.ssl)
        except OSError:  # such as a failed handshake
            connection.close()

    def _accept(self) -> None:
        try:
            connection, _ = self._listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        greeting = asyncio.create_task(self._greet(connection))
        self._greetings.add(greeting)
        greeting.add_done_callback(self._greetings.discard)
        self._count_connections()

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
        if self._inner:
            Path(self._inner).unlink(missing_ok=True)
            loop = asyncio.get_running_loop()
            inner = loop.create_unix_server(
                self._protocol, self._inner, backlog=self.config.backlog
            )
            self.servers.append(await inner)
        self._listener.setblocking(False)
        self._accepting = asyncio.create_task(self._keep_accepting())
        self._board.ready[self._board.place] = 1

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
        while self._inner and self._others_may_write() and not self.force_exit:
            await asyncio.sleep(0.02)
        self._board.ready[self._board.place] = 0
        await super().shutdown([])
