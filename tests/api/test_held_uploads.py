"""An upload whose last byte comes late is encoded early, and stored only once it is whole."""

import json
import time
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection

import pytest

from benchmarks.measure import anonymous_memory

ITEMS = json.dumps({"items": [{"basis": [1, 0, 0], "id": "x"}]}).encode()


@contextmanager
def held(server, most, path="/collections/c/subspaces"):
    """Send all but one byte. Gives a function that sends that one, and returns the reply."""
    with closing(HTTPConnection(server.url.removeprefix("http://"), timeout=30)) as wire:
        headers = {"content-type": "application/json", "content-length": len(most) + 1}
        wire.request("POST", path, most, headers)
        time.sleep(0.2)

        def finish(last):
            wire.send(last)
            reply = wire.getresponse()
            return reply.status, json.load(reply)

        yield finish


@pytest.mark.parametrize(
    ("most", "last", "status"),
    [
        (ITEMS, b"\n", 200),
        (ITEMS, b" ", 200),
        (ITEMS[:-1], b"}", 200),
        (ITEMS, b"x", 400),
        (ITEMS.replace(b"1", b"0"), b"\n", 422),
    ],
)
@pytest.mark.parametrize("rank", [1, None])
def test_the_last_byte_decides(server, remote, most, last, status, rank):
    collection = remote.create_collection("c", 3, rank=rank)
    before = collection.info()
    with held(server, most) as finish:
        assert collection.info() == before
        assert finish(last)[0] == status
    assert [item.id for item in collection.items()] == ["x"] * (status == 200)


def test_an_upload_that_is_given_up_leaves_nothing(server, remote):
    collection = remote.create_collection("c", 3, rank=1)
    with held(server, ITEMS), held(server, ITEMS, "/subspaces"):
        pass
    collection.add(bases=[[0, 1, 0]], ids=["y"])
    assert [(info.name, info.count) for info in remote.list_collections()] == [("c", 1)]


def test_codes_are_not_stored_in_a_collection_made_since(server, remote):
    remote.create_collection("c", 3, rank=1, seed=1)
    with held(server, ITEMS) as finish:
        remote.delete_collection("c")
        collection = remote.create_collection("c", 3, rank=1, seed=2)
        status, _ = finish(b"\n")
    estimates = [hit.estimate for hit in collection.query(basis=[1, 0, 0]).hits]
    assert (status, estimates) in [(404, []), (200, [1])]


@pytest.mark.slow
def test_waiting_uploads_do_not_pile_up_in_encoded_form(server, remote):
    remote.create_collection("c", 2, rank=1, feature_map="periodic", features=8192)
    batch = json.dumps({"items": [{"basis": [1, 0]}] * 1000}).encode()  # 16 MB of codes
    with ExitStack() as uploads:
        for _ in range(4):
            uploads.enter_context(held(server, batch))
        before = anonymous_memory(server.process.pid)
        for _ in range(12):
            uploads.enter_context(held(server, batch))
        assert anonymous_memory(server.process.pid) - before < 100e6
