"""How long the read-only key can make others wait: `python -m benchmarks.fairness [LOAD ...]`."""

import base64
import json
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, NamedTuple

import httpx
import numpy as np

from benchmarks.measure import data_folder
from benchmarks.report import print_table
from benchmarks.server import Server
from spanseek_client import Client

_SECONDS, _PATIENCE = 4, 10
_LINE = {"basis": [1] * 8}


class _Load(NamedTuple):
    path: str
    body: Callable[[], bytes] | None = None
    clients: int = 4
    stalls: bool = False
    """Whether the client stops sending halfway through its body, or never reads the reply."""
    chunked: bool = False


def _json(**fields: Any) -> Callable[[], bytes]:
    return lambda: json.dumps(fields).encode()


def _repeated(start: bytes, value: bytes, count: int, end: bytes) -> Callable[[], bytes]:
    return lambda: start + (value + b",") * count + value + end


def _square() -> bytes:
    data = base64.b64encode(np.random.default_rng(0).bytes(2000 * 2000)).decode()
    return _json(samples={"dtype": "uint8", "shape": [2000, 2000], "data": data}, rank=9)()


_BRANCHES = {"or": [{"metadata.frames": {"gte": at}} for at in range(30)]}
_FILTERS = [{**_LINE, "filter": {**_BRANCHES, "id": {"ne": at}}} for at in range(10)]
_QUERY = "/collections/lists/query"
_LOADS = {
    "none": _Load("", clients=0),
    "filters": _Load(f"{_QUERY}/batch", _json(queries=_FILTERS)),
    "batches": _Load(f"{_QUERY}/batch", _json(queries=[{**_LINE, "limit": 20}] * 10_000)),
    "numbers": _Load(_QUERY, _repeated(b'{"basis":[', b"1.5", 16_000_000, b"]}"), 3),
    "integers": _Load(_QUERY, _repeated(b'{"basis":[', b"7" * 4000, 16_000, b"]}"), 3),
    "objects": _Load(_QUERY, _repeated(b'{"id":1,"filter":{"or":[', b"[]", 1_800_000, b"]}}")),
    "decompositions": _Load("/collections/wide/query", _square),
    "embeddings": _Load("/collections/lists/embed", _json(items=[_LINE] * 7000)),
    "pages": _Load("/collections/lists/subspaces?limit=10000"),
    "probes": _Load("/collections/wide/probes"),
    "maps": _Load("/console/lists/map", _json(refined=True)),
    "exports": _Load("/collections/lists/export", clients=8),
    "tiny-chunks": _Load(_QUERY, lambda: b"1\r\n \r\n" * 2_000_000, 16, chunked=True),
    "slow-uploads": _Load("/console/lists/read", lambda: bytes(100), 300, stalls=True),
    "slow-downloads": _Load("/collections/wide/snapshot", clients=8, stalls=True),
}


def _request(load: _Load) -> bytes:
    body = load.body() if load.body else b""
    kind = "octet-stream" if load.path.endswith("/read") else "json"
    length = len(body) * (1 + load.stalls)
    head = (
        f"{'POST' if body else 'GET'} {load.path} HTTP/1.1\r\nhost: localhost\r\n"
        f"authorization: Bearer read\r\nconnection: close\r\ncontent-type: application/{kind}\r\n"
        + ("transfer-encoding: chunked" if load.chunked else f"content-length: {length}")
    )
    return head.encode() + b"\r\n\r\n" + body + b"0\r\n\r\n" * load.chunked


def _keep_asking(
    port: int, request: bytes, stalls: bool, wires: list[socket.socket], stop: threading.Event
) -> None:
    while not stop.is_set():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as wire:
            wires.append(wire)
            wire.sendall(request)
            if stalls:
                stop.wait()
            while not stop.is_set() and wire.recv(1 << 20):
                pass


def _slowest(ask: Callable[[], httpx.Response], end: float) -> str:
    slowest = 0.0
    while time.monotonic() < end:
        start = time.monotonic()
        try:
            if (status := ask().status_code) != 200:
                return f"status {status}"
        except httpx.TimeoutException:
            return f"over {_PATIENCE} s"
        slowest = max(slowest, time.monotonic() - start)
        time.sleep(0.1)
    return f"{1000 * slowest:,.0f} ms"


def _waits(url: str, load: _Load) -> list[str]:
    """The slowest health check, write of 100 items and snapshot of 5,000 beside a load."""
    items = [{**_LINE, "id": at, "label": at, "metadata": {"at": at}} for at in range(100)]
    stop, wires, waits = threading.Event(), list[socket.socket](), ["", "", ""]
    headers = {"authorization": "Bearer full"}
    with ExitStack() as stack:
        http = httpx.Client(base_url=url, headers=headers, timeout=_PATIENCE, trust_env=False)
        stack.enter_context(http)
        arguments = http.base_url.port, _request(load), load.stalls, wires, stop
        clients = [
            threading.Thread(target=_keep_asking, args=arguments) for _ in range(load.clients)
        ]
        for client in clients:
            client.start()
        asks = (
            partial(http.get, "/healthz"),
            partial(http.post, "/collections/kept/subspaces", json={"items": items}),
            partial(http.get, "/collections/kept/snapshot"),
        )
        end = time.monotonic() + _SECONDS

        def watch(at: int) -> None:
            waits[at] = _slowest(asks[at], end)

        watchers = [threading.Thread(target=watch, args=[at]) for at in range(len(asks))]
        for watcher in watchers:
            watcher.start()
        for watcher in watchers:
            watcher.join()
        stop.set()
        for wire in wires:
            with suppress(OSError):
                wire.shutdown(socket.SHUT_RDWR)
        for client in clients:
            client.join()
    return waits


def _fill(db: Client) -> None:
    random = np.random.default_rng(0)
    metadata = [{"frames": list(range(300)), "note": "x" * 30_000}] * 1000
    db.create_collection("lists", 8).add(bases=random.normal(size=(1000, 8, 1)), metadata=metadata)
    db.create_collection("kept", 8).add(bases=random.normal(size=(5000, 8, 1)), ids=range(5000))
    db.create_collection("wide", 2000, probes="gaussian", features=8192, rank=9)


def main(names: list[str]) -> None:
    """Each load gets a new server, so that it meets none of the last one's work."""
    keys, rows = ("--api-key", "full", "--read-only-api-key", "read"), []
    with data_folder() as folder:
        with Server(folder / "data", *keys) as server, Client(server.url, api_key="full") as db:
            _fill(db)
        for name in names or _LOADS:
            with Server(folder / "data", *keys) as server:
                rows.append((name, *_waits(server.url, _LOADS[name])))
                server.process.kill()
    print_table("Slowest replies", ("Load", "/healthz", "Write", "Snapshot"), rows)


if __name__ == "__main__":
    main(sys.argv[1:])
