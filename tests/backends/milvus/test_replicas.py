"""Several service processes on one Milvus."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest

from benchmarks.server import MilvusLite, Replica
from spanseek_client import Client, ConflictError, NotFoundError, UnavailableError
from tests import oracle


@pytest.fixture(scope="module")
def second_replica(milvus_uri):
    with Replica(milvus_uri) as running:
        yield running


@pytest.fixture
def pair(on_milvus, second_replica):
    with Client(second_replica.url, retries=0) as other:
        yield on_milvus, other


def at_once(work, clients):
    """Each client's result or error."""
    start = threading.Barrier(len(clients))

    def run(number):
        start.wait()
        return work(clients[number], number)

    with ThreadPoolExecutor(len(clients)) as pool:
        futures = [pool.submit(run, number) for number in range(len(clients))]
    return [future.exception() or future.result() for future in futures]


def test_each_sees_the_others_writes_and_gives_the_same_hits(pair, random):
    bases = oracle.clustered(random, 620, 16, 3)
    one, other = pair[0].create_collection("c", 16, rank=3), pair[1].collection("c")
    one.add(bases=bases[:300], ids=range(300))
    other.add(bases=bases[300:600], ids=range(300, 600))
    one.update(400, label="moved")
    assert other.get(400).label == "moved"
    other.delete(range(10))
    assert one.count() == 590
    results = one.query_batch(bases=bases[600:], limit=3)
    assert results == other.query_batch(bases=bases[600:], limit=3)
    for query, result in zip(bases[600:], results, strict=True):
        nearest = 10 + np.argsort(oracle.distance(query, bases[10:600]))[:3]
        assert [int(hit.id) for hit in result.hits] == nearest.tolist()

    pair[1].delete_collection("c")
    with pytest.raises(NotFoundError):
        one.count()
    pair[1].create_collection("c", 16).add(bases=bases[:1])
    assert one.query(basis=bases[0]).hits[0].estimate == 1  # so it has taken up the new probes


def test_replicas_that_create_at_once_end_with_one_set_of_probes(pair):
    for name in "abc":
        outcomes = at_once(lambda db, _, name=name: db.create_collection(name, 8), pair)
        assert sum(isinstance(outcome, ConflictError) for outcome in outcomes) == 1, outcomes
        rows = [db.collection(name).embed(bases=[np.eye(8, 2)]) for db in pair]
        assert np.array_equal(*rows)


def test_first_items_that_arrive_at_once_agree_on_omega(pair):
    pair[0].create_collection("c", 16, feature_map="periodic", features=64)
    bases = [np.eye(16, 1), np.eye(16, 4)]
    at_once(lambda db, at: db.collection("c").add(bases=[bases[at]], ids=[at]), pair)
    for db in pair:
        for at, basis in enumerate(bases):
            hit = db.collection("c").query(basis=basis).hits[0]
            assert (hit.id, hit.estimate) == (str(at), 1)


def test_a_reader_never_pairs_a_record_with_another_versions_basis(pair):
    """A line's label is its angle from the query."""
    writer, reader = pair[0].create_collection("c", 2), pair[1].collection("c")

    def write(turn):
        steps = (np.arange(40) + 7 * turn) % 150
        lines = np.c_[np.cos(steps / 100), np.sin(steps / 100)]
        writer.add(bases=lines, ids=range(40), labels=steps)
        writer.delete(range(turn % 20, turn % 20 + 10))

    write(0)
    with ThreadPoolExecutor(1) as pool:
        writes, checked = [pool.submit(write, turn) for turn in range(1, 16)], 0
        while not writes[-1].done():
            hits = reader.query(basis=[1, 0], metric="geodesic", limit=40).hits
            assert len({hit.id for hit in hits}) == len(hits)
            assert [hit.distance for hit in hits] == pytest.approx(
                [hit.label / 100 for hit in hits], abs=1e-5
            )
            checked += len(hits)
    assert checked
    assert not any(write.exception() for write in writes)


@pytest.mark.slow
def test_killing_a_replica_during_an_upload_loses_nothing_acknowledged(
    milvus_uri, on_milvus, random
):
    bases, survivor = oracle.clustered(random, 5000, 8, 2), on_milvus.create_collection("c", 8)
    with Replica(milvus_uri) as doomed, Client(doomed.url, retries=0) as db:
        collection, acknowledged = db.collection("c"), 0
        with pytest.raises(UnavailableError):  # noqa: PT012
            for start in range(0, len(bases), 50):
                if start == 150:
                    threading.Timer(random.uniform(0.02, 0.1), doomed.process.kill).start()
                collection.add(bases=bases[start : start + 50], ids=range(start, start + 50))
                acknowledged = start + 50
    stored = {int(item.id) for item in survivor.items()}
    assert set(range(acknowledged)) <= stored <= set(range(acknowledged + 50))
    for id in sorted(stored)[-55:]:
        assert oracle.same_span(survivor.get(id, basis=True).basis, bases[id])
    survivor.add(bases=bases[: acknowledged + 50], ids=range(acknowledged + 50))
    assert survivor.count() == acknowledged + 50


@pytest.mark.slow
def test_without_milvus_requests_get_503_until_it_returns():
    def await_ready():
        deadline = time.monotonic() + 60
        while http.get("/readyz").status_code != 200:
            assert time.monotonic() < deadline
            time.sleep(0.05)

    with MilvusLite() as lite:
        lite.stop()
        with (
            Replica(lite.uri) as server,
            Client(server.url) as db,
            httpx.Client(base_url=server.url, trust_env=False, timeout=30) as http,
        ):
            assert http.get("/readyz").status_code == 503
            lite.start()
            await_ready()
            db.collection().add(bases=[[1, 0]], ids=["a"])
            lite.stop()
            line = {"basis": [1, 0]}
            for reply in (
                http.get("/readyz"),
                http.get("/collections"),
                http.post("/query", json=line),
                http.post("/subspaces", json={"items": [line]}),
            ):
                assert (reply.status_code, reply.headers["retry-after"]) == (503, "1")
                assert reply.json()["error"]["code"] == "milvus_unavailable"
            assert http.get("/healthz").is_success
            assert http.get("/metrics").is_success
            lite.start()
            await_ready()
            assert [hit.id for hit in db.collection().query(**line).hits] == ["a"]
            assert "Traceback" not in server.log
