"""Nothing that the read-only key asks for holds up health checks, writes or backups.

The server runs in this process, on an engine whose calls can be held, so that order is certain.
"""

import json
import socket
import threading
from contextlib import ExitStack, closing
from queue import SimpleQueue

import httpx
import pytest

from spanseek.api.access import Access
from spanseek.api.server import listen, serving_in_background
from spanseek.api.threads import Precedence
from spanseek.backends.local.catalog import LocalCatalog
from spanseek.console.routes import Console
from spanseek.engine.engine import Engine
from spanseek_client import Limits, SpanseekError

LINE = {"basis": [1, 0, 0]}
PENDING, BODY, PATIENCE = 12, 1 << 20, 30


class HeldEngine(Engine):
    """The read-only key's calls go on charging their meters until `release` is set."""

    def __init__(self, folder):
        super().__init__(LocalCatalog(folder), Limits(max_pending=PENDING, max_body_bytes=BODY))
        self.release, self.started, self.stopped = threading.Event(), SimpleQueue(), SimpleQueue()

    def on(self, kind, name, meter, work):
        if not meter.may_write:
            self.started.put(name)
            try:
                while not self.release.wait(0.01):
                    meter.charge(1)
            except SpanseekError as error:
                self.stopped.put(error.code)
                raise
        return super().on(kind, name, meter, work)


class Service:
    def __init__(self, engine, http, stack):
        self.engine, self.http, self._stack = engine, http, stack

    def begin(self, path, body=None, key="read", length=None):
        """Send a request, or the start of one that has `length`, and read no reply."""
        wire = socket.create_connection(("127.0.0.1", self.http.base_url.port), PATIENCE)
        self._stack.enter_context(wire)
        kind = "octet-stream" if path.endswith(("/read", "/add", "/restore")) else "json"
        content = json.dumps(body).encode() if isinstance(body, dict) else body or b""
        head = (
            f"{'GET' if body is None else 'POST'} {path} HTTP/1.1\r\nhost: localhost\r\n"
            f"authorization: Bearer {key}\r\ncontent-type: application/{kind}\r\n"
            f"content-length: {length or len(content)}\r\n"
        )
        wire.sendall(head.encode() + b"expect: 100-continue\r\n" * bool(length) + b"\r\n")
        if length:
            assert b" 100 " in wire.recv(100)
        wire.sendall(content)
        return wire

    def check_others_are_served(self, items=1):
        http, binary = self.http, {"content-type": "application/octet-stream"}
        for path in ("/healthz", "/readyz", "/metrics"):
            http.get(path).raise_for_status()
        body = json.dumps({"items": [LINE] * items}).ljust(BODY)
        headers = {"content-type": "application/json"}
        http.post("/subspaces", content=body, headers=headers).raise_for_status()
        snapshot = http.get("/snapshot").raise_for_status().content
        restored = http.post("/collections/restored/restore", content=snapshot, headers=binary)
        copied = http.post("/collections/default/copy", json={"name": "copied"})
        assert restored.json()["count"] == copied.json()["count"] == 1 + items
        assert http.post("/query", json=LINE).json()["hits"]


@pytest.fixture
def service(tmp_path):
    with ExitStack() as stack:
        engine = stack.enter_context(closing(HeldEngine(tmp_path)))
        listener, access = listen("127.0.0.1", 0), Access("full", "read")
        url = stack.enter_context(serving_in_background(engine, Console(engine), listener, access))
        stack.callback(engine.release.set)
        headers = {"authorization": "Bearer full"}
        http = httpx.Client(base_url=url, headers=headers, timeout=PATIENCE, trust_env=False)
        stack.enter_context(http).post("/subspaces", json={"items": [LINE]}).raise_for_status()
        yield Service(engine, http, stack)


AS_READER = {"authorization": "Bearer read"}
READS = {
    "/query": LINE,
    "/classify": LINE,
    "/query/batch": {"queries": [LINE]},
    "/subspaces": None,
    "/probes": None,
    "/export": None,
    "/snapshot": None,
    "/console/default/map": {"refined": False},
}


@pytest.mark.parametrize("path", READS)
def test_reads_that_never_end_hold_up_nobody_else(service, path):
    for _ in range(PENDING):
        service.begin(path, READS[path])
    service.engine.started.get(timeout=PATIENCE)
    service.check_others_are_served(items=20)
    assert service.engine.stopped.empty()


def test_single_queries_and_snapshots_do_not_queue_behind_their_keys_bulky_work(service):
    for _ in range(PENDING // 2 - 1):
        service.begin("/collections/held/query/batch", READS["/query/batch"])
        service.begin("/console/held/map", READS["/console/default/map"])
    service.begin("/collections/single/query", LINE)
    service.begin("/collections/backup/snapshot")
    waiting = {"single", "backup"}
    while waiting:
        waiting.discard(service.engine.started.get(timeout=PATIENCE))


@pytest.mark.parametrize("path", ["/query", "/console/default/read"])
def test_slow_senders_fill_only_their_own_keys_budget(service, path):
    for _ in range(PENDING):
        service.begin(path, b" ", length=100)
    assert service.http.get("/limits", headers=AS_READER).status_code == 429
    service.check_others_are_served()


def test_large_bodies_fill_only_their_own_keys_memory(service):
    for _ in range(4):
        service.begin("/query", json.dumps(LINE).ljust(BODY).encode())
    for _ in range(3):
        service.engine.started.get(timeout=PATIENCE)
    service.check_others_are_served()


@pytest.mark.parametrize("path", ["/collections/slow/restore", "/console/default/add"])
def test_slow_uploads_with_the_full_key_hold_no_shared_worker(service, path):
    for _ in range(PENDING // 2):
        service.begin(path, b" ", key="full", length=1000)
    service.check_others_are_served()


def test_replies_that_are_not_read_hold_no_worker_and_bounded_memory(service):
    settings = {"name": "wide", "dim": 1000, "probes": "gaussian"}  # 16 MB of probes
    service.http.post("/collections", json=settings).raise_for_status()
    service.engine.release.set()
    for _ in range(6):
        assert b" 200 " in service.begin("/collections/wide/snapshot", key="full").recv(20)
    statuses = [service.begin("/collections/wide/probes").recv(12)[-3:] for _ in range(2)]
    assert statuses == [b"200", b"429"]
    assert service.http.post("/query", json=LINE, headers=AS_READER).status_code == 200
    service.check_others_are_served()


def test_a_search_stops_when_its_client_goes_away(service):
    wire = service.begin("/query", LINE)
    service.engine.started.get(timeout=PATIENCE)
    wire.close()
    assert service.engine.stopped.get(timeout=PATIENCE) == "disconnected"


def test_a_long_read_rests_only_while_something_has_precedence(monkeypatch):
    monkeypatch.setattr("spanseek.api.threads._LONGEST_REST", 10 * PATIENCE)
    precedence, long_ago = Precedence(), -1e6
    precedence.give_way(long_ago)
    precedence.begin()
    precedence.give_way(precedence.give_way(0) + PATIENCE)  # within its head start
    reader = threading.Thread(target=precedence.give_way, args=[long_ago], daemon=True)
    reader.start()
    reader.join(0.1)
    assert reader.is_alive()
    precedence.end()
    reader.join(PATIENCE)
    assert not reader.is_alive()


def test_idle_connections_make_way_for_new_ones_but_busy_ones_stay(service, monkeypatch):
    monkeypatch.setattr("spanseek.api.connections._most_connections", lambda: 4)
    service.http.get("/healthz", headers={"connection": "close"})
    busy = service.begin("/query", LINE)
    service.engine.started.get(timeout=PATIENCE)
    with ExitStack() as stack:
        idle = [
            stack.enter_context(socket.create_connection(busy.getpeername(), PATIENCE))
            for _ in range(8)
        ]
        assert [wire.recv(1) for wire in idle[:5]] == [b""] * 5
        service.check_others_are_served()
    service.engine.release.set()
    assert b" 200 " in busy.recv(20)


@pytest.mark.parametrize("end", [b"", b"\r\n\r\n"])
def test_an_endless_head_is_refused(service, end):
    with socket.create_connection(("127.0.0.1", service.http.base_url.port), PATIENCE) as wire:
        wire.sendall(b"GET /healthz HTTP/1.1\r\nnote: " + b"x" * (1 << 17) + end)
        assert b" 400 " in wire.recv(20)


def test_a_body_in_tiny_chunks_arrives_whole_and_the_connection_goes_on(service):
    metadata = {"numbers": list(range(5000))}
    body = json.dumps({"items": [{**LINE, "id": "tiny", "metadata": metadata}]}).encode()
    head = b"host: localhost\r\nauthorization: Bearer full\r\ncontent-type: application/json\r\n"
    with socket.create_connection(("127.0.0.1", service.http.base_url.port), PATIENCE) as wire:
        wire.sendall(
            b"POST /subspaces HTTP/1.1\r\n%btransfer-encoding: chunked\r\n\r\n%b0\r\n\r\n"
            % (head, b"".join(b"1\r\n%c\r\n" % byte for byte in body))
        )
        assert b" 200 " in wire.recv(20)
        wire.sendall(b"GET /subspaces/tiny HTTP/1.1\r\n%bconnection: close\r\n\r\n" % head)
        replies = b"".join(iter(lambda: wire.recv(1 << 16), b""))
    assert json.loads(replies.rpartition(b"\r\n")[2])["metadata"] == metadata
