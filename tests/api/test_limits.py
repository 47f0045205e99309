import json
import resource
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import numpy as np
import psutil
import pytest

import spanseek
from benchmarks.server import Server
from spanseek_client import Client, LimitError, Limits
from tests.api.test_requests import encoded

JSON = {"content-type": "application/json"}
LINE = {"basis": [1, 0, 0]}


def nested(depth, key="a"):
    return {key: nested(depth - 1, key)} if depth else {"label": 1}


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    """Default limits, in a process that the system stops at 1 GiB more data or 60 s more CPU."""
    with (
        Server(tmp_path_factory.mktemp("capped")) as server,
        httpx.Client(base_url=server.url, headers=JSON, timeout=60, trust_env=False) as http,
    ):
        http.post("/subspaces", json={"items": [LINE] * 1000})
        http.post("/collections", json={"name": "wide", "dim": 5000})
        if sys.platform == "linux":
            process = psutil.Process(server.process.pid)
            process.rlimit(resource.RLIMIT_DATA, (process.memory_info().data + (1 << 30),) * 2)
            process.rlimit(resource.RLIMIT_CPU, (int(sum(process.cpu_times()[:2])) + 60,) * 2)
        yield http


def settings(**fields):
    return "/collections", lambda: {"name": "x", "dim": 3, **fields}


CASES = {
    "dim": ("max_dim", *settings(dim=2**18 + 1)),
    "first dim": ("max_dim", "/collections", lambda: {"name": "x", "dim": 10**15}),
    "rank": ("max_rank", *settings(dim=5000, rank=2000)),
    "features": ("max_features", *settings(features=10**12)),
    "probes": ("max_probe_bytes", *settings(dim=2**18, probes="gaussian")),
    "items": ("max_batch", "/subspaces", lambda: {"items": [LINE] * 300_000}),
    "ids": ("max_batch", "/subspaces/delete", lambda: {"ids": list(range(10_001))}),
    "limit": ("max_limit", "/query", lambda: {**LINE, "limit": 10**9}),
    "neighbors": ("max_limit", "/classify", lambda: {**LINE, "neighbors": 10**9}),
    "metadata": (
        *("max_metadata_bytes", "/subspaces"),
        lambda: {"items": [{**LINE, "metadata": {"a": "x" * 10**6}}]},
    ),
    "deep metadata": (
        *("max_metadata_depth", "/subspaces"),
        lambda: {"items": [{**LINE, "metadata": nested(20)}]},
    ),
    "deep filter": ("max_filter_depth", "/query", lambda: {**LINE, "filter": nested(30, "not")}),
    "wide filter": (
        *("max_filter_terms", "/subspaces/delete"),
        lambda: {"filter": {"or": [{"label": 1}] * 1000}},
    ),
    "long filter": (
        "max_filter_bytes",
        "/query",
        lambda: {**LINE, "filter": {"label": "x" * 2**21}},
    ),
    "containers": (
        "max_json_values",
        "/query",
        lambda: b'{"basis": [' + b"[]," * 2 * 10**7 + b"[]]}",
    ),
    "numbers": ("max_json_values", "/query", lambda: b'{"basis": [' + b"1," * 3 * 10**7 + b"1]}"),
    "body": ("max_body_bytes", "/query", lambda: b" " * (2**26 + 1)),
    "chunked body": ("max_body_bytes", "/query", lambda: (b" " * 2**20 for _ in range(80))),
    "decomposition": (
        *("max_work", "/collections/wide/query"),
        lambda: {"samples": encoded(np.ones((5000, 5000), np.uint8)), "rank": 2},
    ),
    "hits": ("max_work", "/query/batch", lambda: {"queries": [{**LINE, "limit": 1000}] * 5000}),
    "embedding": ("max_work", "/embed", lambda: {"items": [LINE] * 10_000}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_request_past_a_limit_is_refused_by_name_within_the_caps(capped, case):
    limit, path, make = CASES[case]
    body = make()
    reply = capped.post(path, content=json.dumps(body) if isinstance(body, dict) else body)
    assert reply.status_code == (413 if limit in ("max_body_bytes", "max_json_values") else 422)
    assert limit in reply.json()["error"]["message"]
    assert capped.get("/collections/default").json()["count"] == 1000


def test_the_largest_dim_works(remote):
    collection = remote.create_collection("largest", dim=2**18)
    basis = np.random.default_rng(0).standard_normal((2**18, 3), np.float32)
    collection.add(bases=[basis])
    assert collection.query(basis=basis[:, ::-1]).hits[0].distance < 1e-6


@pytest.fixture(scope="module")
def tight(tmp_path_factory):
    limits = {"SPANSEEK_MAX_BODY_BYTES": "20000", "SPANSEEK_MAX_WORK": "200000000"}
    flags = "--max-batch", "7", "--max-pending", "2", "--max-limit", "20"
    with Server(tmp_path_factory.mktemp("tight"), *flags, environment=limits) as server:
        yield server


def test_the_sdk_splits_by_the_limits_that_it_reads(tight, random):
    with Client(tight.url) as db:
        assert (db.limits().max_batch, db.limits().max_body_bytes) == (7, 20000)
        collection = db.create_collection("c", 100)
        bases = [random.standard_normal((100, 1 + 5 * (at > 30))) for at in range(60)]
        collection.add(bases=bases, ids=range(60))
        assert len(list(collection.items())) == 60
        results = collection.query_batch(bases=iter(bases), limit=20)  # two fit the limit on work
        assert [result.hits[0].id for result in results] == list(map(str, range(60)))
        with pytest.raises(LimitError, match=r"subspace 1 .*max_body_bytes"):
            collection.add(samples=[np.ones((1, 100)), np.ones((50, 100))])
        assert collection.delete(range(60)) == 60


def test_a_widening_search_is_stopped_by_the_limit_on_work(tmp_path, random):
    with spanseek.open(tmp_path, limits=Limits(max_work=10**7)) as db:
        collection = db.create_collection("c", 300, features=8)  # no frame fits, so no bounds
        for lines in random.standard_normal((30, 100, 300)):
            collection.add(bases=lines)
        assert collection.query(basis=np.ones(300), limit=1, candidates=100).candidates == 100
        with pytest.raises(LimitError, match="max_work"):
            collection.query(basis=np.ones(300), limit=1, target_recall=1)


def test_overload_gives_429_with_retry_after_while_health_answers(tight):
    head = b"POST /query HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\n"
    with httpx.Client(base_url=tight.url, trust_env=False) as http:
        with ExitStack() as stalled:
            for _ in range(2):
                address = ("127.0.0.1", http.base_url.port)
                wire = stalled.enter_context(socket.create_connection(address))
                wire.sendall(head + b"expect: 100-continue\r\ncontent-length: 99\r\n\r\n")
                assert b"100" in wire.recv(100)
            reply = http.get("/collections")
            assert (reply.status_code, reply.headers["retry-after"]) == (429, "1")
            assert http.get("/healthz").status_code == 200
        with Client(tight.url) as db:
            assert db.limits().max_pending == 2


def test_metadata_counts_towards_a_replys_work(http):
    items = [{**LINE, "id": id, "metadata": {"text": "x" * 60_000}} for id in range(11)]
    http.post("/subspaces", json={"items": items})
    reply = http.post("/query/batch", json={"queries": [{"id": 0}] * 5000})
    assert reply.json()["error"]["code"] == "too_much_work"


def test_a_default_recall_shrinks_its_sample_to_fit(tmp_path, random):
    with spanseek.open(tmp_path, limits=Limits(max_work=10**9)) as db:
        db.collection().add(bases=random.standard_normal((2000, 256, 9)))
        assert 1 <= db.collection().recall().queries < 30


@pytest.mark.slow
def test_many_uploaders_get_through_a_small_budget_for_bodies(tmp_path, random):
    bases = random.standard_normal((150, 1024, 9), np.float32)
    with Server(tmp_path, "--max-body-bytes", "2000000") as server, Client(server.url) as db:
        collection = db.create_collection("c", 1024)
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(lambda _: collection.add(bases=bases), range(8)))
        assert collection.count() == 8 * 150


def test_scans_of_codes_count_as_work(tmp_path, random):
    lines = random.standard_normal((2000, 8))
    with spanseek.open(tmp_path) as db:
        db.create_collection("c", 8, rank=1, feature_map="periodic").add(bases=lines)
    with spanseek.open(tmp_path, limits=Limits(max_work=3 * 10**7)) as db:
        narrow = {"id": db.collection("c").page(limit=1).items[0].id}
        assert db.collection("c").query(basis=lines[0], mode="sketch", limit=1, filter=narrow).hits
        with pytest.raises(LimitError, match="max_work"):
            db.collection("c").query(basis=lines[0], mode="sketch", limit=1)


@pytest.mark.parametrize("mode", ["rerank", "sketch", "exact"])
def test_the_metadata_of_ties_that_are_not_hits_is_not_loaded(tmp_path, mode):
    with spanseek.open(tmp_path) as db:
        notes = [{"text": "x" * 20_000}] * 200
        db.collection().add(bases=np.ones((200, 8, 1)), ids=range(999, 799, -1), metadata=notes)
    with spanseek.open(tmp_path, limits=Limits(max_work=10**9)) as db:  # a dozen such records
        (hit,) = db.collection().query(basis=np.ones(8), limit=1, mode=mode).hits
        assert (hit.id, hit.metadata) == ("800", notes[0])
