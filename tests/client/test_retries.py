"""The SDK behind a proxy that misbehaves on cue, in front of a real server."""

import asyncio
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from spanseek_client import AsyncClient, Client, InvalidRequestError, UnavailableError, _exchange
from tests.conftest import Awaited


@pytest.fixture
def proxy(http):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            fault = front.faults.pop(0) if front.faults and self.command == "POST" else None
            front.posts += self.command == "POST"
            status, content = 503, b"busy"
            if fault != "busy":
                headers = {"content-type": "application/json"}
                reply = http.request(self.command, self.path, content=body, headers=headers)
                status, content = reply.status_code, reply.content
            if fault != "lose the reply":
                if fault == "hint":
                    self.wfile.write(b"HTTP/1.1 103 Early Hints\r\n\r\n")
                self.send_response(status)
                self.send_header("retry-after", "2")
                self.end_headers()
                self.wfile.write(content)

        do_GET = do_POST  # noqa: N815

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as front:
        front.faults, front.posts, front.url = [], 0, f"http://127.0.0.1:{front.server_port}"
        threading.Thread(target=front.serve_forever, args=[0.01]).start()
        yield front
        front.shutdown()


@pytest.fixture(params=["blocking", "async"])
def client(request, proxy):
    with asyncio.Runner() as runner:
        blocking = request.param == "blocking"
        client = Client(proxy.url) if blocking else Awaited(AsyncClient(proxy.url), runner)
        yield client
        client.close()


def test_an_add_whose_reply_is_lost_is_repeated_without_duplicates(proxy, client):
    collection = client.create_collection("c", dim=3)
    proxy.faults += ["lose the reply"] * 2
    added = collection.add(bases=[[1, 0, 0], [0, 1, 0]])
    assert proxy.posts == 4
    assert [item.id for item in collection.items()] == added.ids


def test_a_create_whose_outcome_is_unknown_is_not_repeated(proxy, client):
    proxy.faults.append("lose the reply")
    with pytest.raises(UnavailableError):
        client.create_collection("c", dim=3)
    assert proxy.posts == 1


def test_retry_after_is_honoured(proxy, monkeypatch):
    pauses = []
    monkeypatch.setattr(time, "sleep", pauses.append)
    proxy.faults += ["busy"] * 2
    with Client(proxy.url) as client:
        assert client.create_collection("c", dim=3).count() == 0
    assert [2 <= pause <= 3 for pause in pauses] == [True, True]


def test_a_refusal_is_not_repeated(proxy, client):
    collection = client.create_collection("c", dim=3)
    with pytest.raises(InvalidRequestError) as caught:
        collection.add(bases=[[0, 0, 0]])
    assert (caught.value.code, caught.value.status, proxy.posts) == ("zero_matrix", 422, 2)


def test_no_server_is_a_clear_error():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        with Client(url, retries=1) as client, pytest.raises(UnavailableError, match=url):
            client.list_collections()


@pytest.mark.parametrize("fault", ["busy", "lose the reply"])
def test_a_search_is_repeated(proxy, client, fault, monkeypatch):
    monkeypatch.setattr(_exchange, "_LONGEST_PAUSE", 0)
    collection = client.create_collection("c", dim=3)
    collection.add(bases=[[1, 0, 0]], ids=["x"])
    proxy.faults += [fault] * 2
    assert collection.query(basis=[1, 1, 0]).hits[0].id == "x"
    assert proxy.posts == 5


def test_a_search_reads_past_early_hints(proxy, client):
    collection = client.create_collection("c", dim=3)
    collection.add(bases=[[1, 0, 0]], ids=["x"])
    proxy.faults += ["hint"] * 2
    assert collection.query(basis=[1, 1, 0]).hits[0].id == "x"


def test_a_search_survives_a_socket_that_was_closed_while_idle(server, remote):
    remote.create_collection("c", dim=3).add(bases=[[1, 0, 0]], ids=["x"])
    with Client(server.url, retries=0) as client:
        collection = client.collection("c")
        first = collection.query(basis=[1, 1, 0])
        ((stream, _),) = client._transport._connections.get().direct._idle
        stream.get_extra_info("socket").shutdown(socket.SHUT_RDWR)
        assert collection.query(basis=[1, 1, 0]) == first


@pytest.mark.parametrize(("listens", "cause"), [(False, "spanseek serve"), (True, "timed out")])
def test_a_search_that_gets_no_answer_says_why(listens, cause):
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        if listens:
            mute.listen()
        with (
            Client(f"http://127.0.0.1:{mute.getsockname()[1]}", timeout=0.2, retries=0) as client,
            pytest.raises(UnavailableError, match=cause),
        ):
            client.collection().query(basis=[1, 0, 0])
