"""Running the application under uvicorn."""

import gc
import ipaddress
import logging
import os
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import uvicorn
from threadpoolctl import threadpool_limits

from spanseek.api.access import Access
from spanseek.api.app import create_app
from spanseek.api.board import Board
from spanseek.api.connections import connection_factory
from spanseek.api.routes import Pages
from spanseek.engine.engine import Engine
from spanseek.native.heap import reuse_large_blocks
from spanseek_client import ConflictError, InvalidRequestError, ServerError

_KEEP_ALIVE = 75  # seconds; longer than clients and common proxies keep an idle socket

log = logging.getLogger("spanseek")


@dataclass(frozen=True)
class Tls:
    """The files that uvicorn needs for HTTPS."""

    certificate: str
    key: str | None
    password: str | None = field(repr=False)


def listen(host: str, port: int) -> socket.socket:
    """Open the server's socket. Port 0 takes any free one."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        reason = (error.strerror or str(error)).partition(" (while")[0]
        raise ConflictError(f"cannot listen on {host} port {port}: {reason}") from None


def url_of(listener: socket.socket, *, secure: bool = False) -> str:
    """The address at which this machine reaches a socket."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http{'s' * secure}://{f'[{host}]' if ':' in host else host}:{port}"


def configure(app: Any, tls: Tls | None = None) -> uvicorn.Config:
    config = uvicorn.Config(
        app,
        ssl_certfile=tls.certificate if tls else None,
        ssl_keyfile=tls.key if tls else None,
        ssl_keyfile_password=tls.password if tls else None,
        timeout_keep_alive=_KEEP_ALIVE,
        access_log=False,
        log_config=None,
        server_header=False,
        proxy_headers=False,
        http=connection_factory(),  # type: ignore[arg-type]
        ws="none",
    )
    try:
        config.load()
    except OSError as error:
        raise InvalidRequestError(f"cannot use the TLS certificate and key: {error}") from None
    return config


def _lone_server(engine: Engine, pages: Pages, access: Access, tls: Tls | None) -> uvicorn.Server:
    board = Board()
    board.pids[0], board.ready[0] = os.getpid(), 1
    return uvicorn.Server(configure(create_app(engine, pages, access, board), tls))


def warn_if_open(listener: socket.socket, access: Access) -> None:
    if not access.has_key and not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
        log.warning(
            "listening beyond loopback with no API key: whoever reaches this port can read and "
            "delete everything. Set SPANSEEK_API_KEY"
        )


def announce(listener: socket.socket, *, secure: bool) -> None:
    url = url_of(listener, secure=secure)
    log.info("ready at %s (the console; the API reference is at /docs)", url)


def dedicate_process() -> None:
    """Tune this process, and any that it forks, for nothing but serving."""
    reuse_large_blocks()
    gc.freeze()  # what is loaded by now lives for ever, so collections need not walk it
    sys.setswitchinterval(0.001)  # a short query should not wait 5 ms behind a long parse
    threadpool_limits(1, user_api="blas")  # requests and batches already fill the cores


def serve(
    engine: Engine, pages: Pages, listener: socket.socket, access: Access, tls: Tls | None
) -> None:
    """Serve in this process alone, until a signal stops it."""
    server = _lone_server(engine, pages, access, tls)
    warn_if_open(listener, access)
    dedicate_process()
    announce(listener, secure=tls is not None)
    server.run([listener])


@contextmanager
def serving_in_background(
    engine: Engine, pages: Pages, listener: socket.socket, access: Access | None = None
) -> Iterator[str]:
    """Serve from a thread for as long as the block lasts. Gives the URL."""
    server, url = _lone_server(engine, pages, access or Access(), None), url_of(listener)
    thread = threading.Thread(target=server.run, args=[[listener]], name="spanseek-server")
    thread.start()
    try:
        while not server.started:
            thread.join(0.01)
            if not thread.is_alive():
                raise ServerError("the server did not start")
        yield url
    finally:
        server.should_exit = True
        thread.join()
