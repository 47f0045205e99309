"""Restarts, threads and forks."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import spanseek
from benchmarks.server import Server
from spanseek_client import Client, SpanseekError
from tests import oracle

SETTINGS = {
    "binary": {},
    "periodic": {"feature_map": "periodic", "probes": "gaussian", "features": 300},
    "linear": {"feature_map": "linear", "features": 461},
    "features-only": {"keep_bases": False},
}


def answers(db, queries):
    found = [db.list_collections()]
    for name in SETTINGS:
        collection = db.collection(name)
        found += [list(collection.items()), collection.classify_batch(bases=queries)]
        found.append(collection.query_batch(ids=[60, 61], filter={"label": {"ne": 2}}))
        for mode in ("sketch",) if name == "features-only" else ("sketch", "rerank", "exact"):
            found.append(collection.query_batch(bases=queries, mode=mode))
    return found


@pytest.mark.slow
def test_every_answer_is_the_same_after_a_restart_and_when_embedded(tmp_path, random):
    bases = oracle.clustered(random, 405, 20, 3)
    with Server(tmp_path) as server, Client(server.url) as db:
        for name, settings in SETTINGS.items():
            collection = db.create_collection(name, dim=20, **settings)
            collection.add(bases=bases[:350], ids=range(350), labels=np.arange(350) % 4)
            collection.add(bases=bases[350:400, :, :2], ids=range(50))
            collection.delete(range(100, 130))
            collection.update(200, label="changed", metadata={"x": 1})
        before = answers(db, bases[400:])
        server.process.kill()
    with Server(tmp_path) as server, Client(server.url) as db:
        assert answers(db, bases[400:]) == before
    with spanseek.open(tmp_path) as db:
        assert answers(db, bases[400:]) == before


@pytest.mark.parametrize("kind", ["remote", "embedded"])
@pytest.mark.slow
def test_queries_during_writes_see_whole_batches(request, kind, random):
    collection = request.getfixturevalue(kind).create_collection("busy", dim=16)
    collection.add(bases=oracle.clustered(random, 500, 16, 2))
    centre, done = oracle.random_basis(random, 16, 2), threading.Event()

    def write(turn):
        bases = [oracle.near(random, centre, 0.01) for _ in range(8)]
        collection.add(bases=bases, ids=range(8), labels=[turn] * 8)

    def read(mode):
        turns = set()
        while not done.is_set():
            hits = collection.query(basis=centre, limit=8, mode=mode).hits
            assert sorted(hit.id for hit in hits) == list("01234567")
            (turn,) = {hit.label for hit in hits}
            turns.add(turn)
        return turns

    write(0)
    with ThreadPoolExecutor() as pool:
        readers = [pool.submit(read, mode) for mode in ("rerank", "sketch", "exact")]
        try:
            for turn in range(1, 100):
                write(turn)
        finally:
            done.set()
    assert all(len(reader.result()) > 1 for reader in readers)


def test_racing_first_adds_share_one_default_collection(remote):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: remote.collection().add(bases=[[1, n, 0]]), range(8)))
    assert remote.collection().count() == 8


def _use_a_folder(path):
    with spanseek.open(path) as db:
        bases = oracle.clustered(np.random.default_rng(0), 300, 16, 2)
        db.collection().add(bases=bases, ids=range(300))
        assert db.collection().query_batch(bases=bases[:20])[3].hits[0].id == "3"


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_can_open_its_own_folder(tmp_path):
    _use_a_folder(tmp_path / "parent")
    child = multiprocessing.get_context("fork").Process(target=_use_a_folder, args=[tmp_path / "c"])
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


def test_a_closed_engine_says_so(tmp_path):
    with spanseek.open(tmp_path) as db:
        collection = db.create_collection("c", dim=3)
    with pytest.raises(SpanseekError, match="closed"):
        collection.count()
