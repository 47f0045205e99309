"""Changing settings on Milvus, beside other replicas and after a dead one."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from spanseek.backends.milvus import rebuilding
from spanseek.backends.milvus.catalog import MilvusCatalog
from spanseek.backends.milvus.rebuilding import MilvusRebuild
from spanseek.backends.milvus.tables import stem_of
from spanseek.engine.engine import Engine
from spanseek_client import Client, ConflictError
from tests.backends.milvus.places import address_of
from tests.engine.test_configure import Load

pytestmark = pytest.mark.filterwarnings("ignore::spanseek_client.AccuracyWarning")


@pytest.fixture
def other(milvus_uri, catalog):
    """A second replica."""
    with closing(MilvusCatalog(address_of(milvus_uri))) as second:
        yield Client._over(Engine(second))


@pytest.fixture
def collection(direct, random):
    collection = direct.create_collection("c", 8)
    collection.add(samples=random.normal(size=(20, 4, 8)), ids=range(20))
    return collection


def endings(catalog):
    tables = catalog._connection.tables()
    return sorted(table.rsplit("_", 1)[1] for table in tables if table.startswith(stem_of("c")))


@pytest.mark.slow
def test_reads_and_writes_go_on_through_both_replicas(direct, other, catalog):
    Load().run([direct, other], changes=4)
    assert endings(catalog) == ["g4blobs", "g4items", "g4verdict", "head"]
    other.delete_collection("c")
    assert endings(catalog) == []


def test_a_replica_never_misses_items_that_another_is_replacing(collection, other, random):
    """A rebuild would take them for deleted. Milvus Lite deletes a row and then inserts it."""

    def replace():
        for _ in range(15):
            collection.add(samples=random.normal(size=(20, 4, 8)), ids=range(20))

    tables, counts = other._transport.catalog.get("c")._stored.tables, set()
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(replace)
        while not writing.done():
            counts.add(tables.count(""))
        writing.result()
    assert counts == {20}


def pause_at(monkeypatch, call):
    """Hold a rebuild before its `call`-th round of catching up, the second of which is sealed."""
    reached, resume, calls, catch_up = (
        threading.Event(),
        threading.Event(),
        [],
        MilvusRebuild._catch_up,
    )

    def held(self, new):
        calls.append(self)
        if len(calls) == call:
            reached.set()
            resume.wait(60)
        return catch_up(self, new)

    monkeypatch.setattr(MilvusRebuild, "_catch_up", held)
    return reached, resume


def test_a_write_that_began_before_the_seal_and_ends_after_the_switch_is_made_again(
    collection, other, monkeypatch
):
    connection, rebuilt = other._transport.catalog._connection, []
    call = connection.call
    monkeypatch.setattr(MilvusRebuild, "_end", lambda *_: None)  # so the old tables take it

    def late(method, *arguments, **options):
        if method == "upsert" and not rebuilt:
            rebuilt.append(collection.configure(rank=2))
        return call(method, *arguments, **options)

    monkeypatch.setattr(connection, "call", late)
    other.collection("c").add(samples=[np.eye(4, 8)], ids=["late"])
    assert (rebuilt[0].count, collection.get("late").rank) == (20, 2)


def test_another_replica_sees_the_progress_and_can_cancel(collection, other, catalog, monkeypatch):
    reached, resume = pause_at(monkeypatch, 2)
    with ThreadPoolExecutor(1) as pool:
        change = pool.submit(collection.configure, rank=2)
        reached.wait(60)
        assert other.collection("c").info().rebuild.total == 20
        assert other.collection("c").cancel_rebuild()
        resume.set()
        with pytest.raises(ConflictError, match="another replica"):
            change.result()
    info = other.collection("c").info()
    assert (info.rank, info.count, info.rebuild) == (None, 20, None)
    assert endings(catalog) == ["blobs", "g1verdict", "head", "items", "settings1"]


class Killed(BaseException):
    pass


@pytest.mark.parametrize("cure", ["a write", "a change", "sweeps"])
def test_a_replica_that_dies_with_the_seal_set_holds_nothing_up_for_long(
    collection, other, catalog, monkeypatch, cure
):
    def die(*_):
        raise Killed

    with monkeypatch.context() as patch:
        patch.setattr(rebuilding, "_LEAST_PATIENCE", 0.2)
        patch.setattr(rebuilding.Stored, "amend", die)
        patch.setattr(MilvusRebuild, "_end", lambda *_: None)
        with pytest.raises(Killed):
            collection.configure(rank=2)
    assert "g1seal" in endings(catalog)
    survivor = other.collection("c")
    assert survivor.query(id=0).rank == 4
    if cure == "a write":
        survivor.update(0, label="written")
    elif cure == "a change":
        survivor.configure(rank=3)
    for _ in range(3 if cure == "sweeps" else 1):
        catalog.sweep()
    assert not {"g1items", "g1seal"} & set(endings(catalog))
    assert collection.facets("rank") == {3 if cure == "a change" else 4: 20}


def test_the_samples_of_a_deleted_item_are_swept_away(collection, catalog):
    collection.configure(rank=2)
    collection.delete(range(5))
    for _ in range(3):
        catalog.sweep()
    assert len(catalog.get("c")._stored.blobs.names("k")) == 15


@pytest.mark.parametrize("method", ["delete", "upsert"])
def test_a_write_that_a_rebuild_took_over_reports_what_it_did(
    collection, other, monkeypatch, random, method
):
    connection, rebuilt = other._transport.catalog._connection, []
    call = connection.call

    def then_rebuild(name, *arguments, **options):
        reply = call(name, *arguments, **options)
        if name == method and arguments[0].endswith("items") and not rebuilt:
            rebuilt.append(collection.configure(rank=2))
        return reply

    monkeypatch.setattr(connection, "call", then_rebuild)
    if method == "delete":
        assert (other.collection("c").delete([1, 2, 3]), collection.count()) == (3, 17)
    else:
        added = other.collection("c").add(
            samples=random.normal(size=(1, 3, 8)), ids=[5], append=True
        )
        assert (added.repeated, len(collection.samples(5))) == ([], 7)
    assert rebuilt
