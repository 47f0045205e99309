"""Connections from a server's other workers to the one that writes.

A worker makes a pair of sockets, and hands one end over through a line that all have inherited. So
there is no file to be swept away, and no address that another program could reach.
"""

import asyncio
import socket
from typing import Any

import httpcore


class Line:
    """It outlasts the writer, and the next one takes what was waiting."""

    def __init__(self) -> None:
        self._callers, self.answerer = socket.socketpair()
        self._callers.setblocking(False)
        self.answerer.setblocking(False)

    def call(self) -> socket.socket:
        """OSError if too many are waiting."""
        ours, theirs = socket.socketpair()
        with theirs:
            try:
                socket.send_fds(self._callers, [b"."], [theirs.fileno()])
            except OSError:
                ours.close()
                raise
        return ours

    def answer(self) -> socket.socket:
        """BlockingIOError if none is waiting."""
        descriptors = socket.recv_fds(self.answerer, 1, 1)[1]
        if not descriptors:
            raise ConnectionError("this process has no room for another file")
        connection = socket.socket(fileno=descriptors[0])
        connection.set_inheritable(False)
        return connection


class Stream(httpcore.AsyncNetworkStream):
    """A caller's end, as httpcore uses it."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        self._connection, self._loop = connection, asyncio.get_running_loop()

    async def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        try:
            return await self._loop.sock_recv(self._connection, max_bytes)
        except OSError as error:
            raise httpcore.ReadError from error

    async def write(self, buffer: bytes, timeout: float | None = None) -> None:
        try:
            await self._loop.sock_sendall(self._connection, buffer)
        except OSError as error:
            raise httpcore.WriteError from error

    async def aclose(self) -> None:
        self._connection.close()

    def get_extra_info(self, info: str) -> Any:
        return None
