"""Running the application under uvicorn."""

import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from threadpoolctl import threadpool_limits

from spanseek.api.app import create_app
from spanseek.engine.engine import Engine
from spanseek.native.heap import reuse_large_blocks
from spanseek_client import ConflictError, ServerError

_KEEP_ALIVE = 75  # seconds; longer than clients and common proxies keep an idle socket


def listen(host: str, port: int) -> socket.socket:
    """Open the server's socket. Port 0 takes any free one."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        reason = (error.strerror or str(error)).partition(" (while")[0]
        raise ConflictError(f"cannot listen on {host} port {port}: {reason}") from None


def url_of(listener: socket.socket) -> str:
    """The address at which this machine reaches a socket."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


def _server(engine: Engine) -> uvicorn.Server:
    config = uvicorn.Config(
        create_app(engine),
        timeout_keep_alive=_KEEP_ALIVE,
        access_log=False,
        log_config=None,
        server_header=False,
        proxy_headers=False,
        ws="none",
    )
    return uvicorn.Server(config)


def serve(engine: Engine, listener: socket.socket) -> None:
    """Serve until SIGINT or SIGTERM. The process is the server's, so it is tuned for that."""
    reuse_large_blocks()
    sys.setswitchinterval(0.001)  # a short query should not wait 5 ms behind a long parse
    with threadpool_limits(1, user_api="blas"):  # requests and batches already fill the cores
        _server(engine).run([listener])


@contextmanager
def serving_in_background(engine: Engine, listener: socket.socket) -> Iterator[str]:
    """Serve from a thread for as long as the block lasts. Gives the URL."""
    server, url = _server(engine), url_of(listener)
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
