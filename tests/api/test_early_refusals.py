"""A refusal that comes before the end of its request reaches a client that is still sending."""

import json
import socket
import time
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import pytest

BODY = bytes(24 << 20)  # more than the sockets' buffers hold


@pytest.mark.parametrize("connection", ["close", "keep-alive"])
@pytest.mark.parametrize(
    ("path", "media_type", "status"),
    [
        ("/collections/c/restore", "application/x-tar", 422),
        ("/collections/c/subspaces", "text/plain", 415),
        ("/nowhere", "application/json", 404),
    ],
)
def test_a_client_that_reads_only_after_sending_gets_it(
    server, remote, connection, path, media_type, status
):
    remote.create_collection("c", 3)
    with closing(HTTPConnection(urlsplit(server.url).netloc, timeout=30)) as wire:
        wire.request("POST", path, BODY, {"content-type": media_type, "connection": connection})
        reply = wire.getresponse()
        assert (reply.status, list(json.load(reply))) == (status, ["error"])


@pytest.fixture
def stalled(server):
    """A socket that has sent the head of a request that is refused, and none of its body."""
    url = urlsplit(server.url)
    with socket.create_connection((url.hostname, url.port), timeout=10) as wire:
        wire.sendall(b"POST /nowhere HTTP/1.0\r\nhost: localhost\r\ncontent-length: 9\r\n\r\n")
        yield wire


def test_a_client_that_sends_no_more_sees_the_end_of_the_reply(stalled):
    with stalled.makefile("rb") as reply:
        assert reply.read().startswith(b"HTTP/1.1 404")


def test_a_client_that_falls_silent_is_not_waited_for(server, stalled):
    assert stalled.recv(12) == b"HTTP/1.1 404"
    held = psutil.Process(server.process.pid).net_connections
    deadline = time.monotonic() + 20  # less than the longest that a sender is given
    while any(each.raddr == stalled.getsockname() for each in held()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
