"""What Milvus Lite cannot show, on a server that these tests start under `make test-milvus`."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from benchmarks.milvus_server import HASTY, VARIABLE, MilvusServer
from benchmarks.server import Replica
from spanseek.backends.milvus.address import Address
from spanseek.backends.milvus.catalog import MilvusCatalog
from spanseek.backends.milvus.connection import Connection
from spanseek.engine.engine import Engine
from spanseek_client import Client, UnavailableError
from tests import oracle

pytestmark = pytest.mark.skipif(
    VARIABLE not in os.environ or "SPANSEEK_TEST_MILVUS" in os.environ,
    reason="they start a Milvus server of their own, under `make test-milvus`",
)


@pytest.fixture(scope="module")
def milvus():
    """It has the usual time tick, so that a read which failed to wait for it would be stale."""
    with MilvusServer({**HASTY, "proxy.timeTickInterval": 200}) as server:
        yield server


@pytest.fixture
def admin(milvus):
    """Every table is dropped afterwards."""
    with closing(Connection(Address(milvus.uri, milvus.token))) as connection:
        yield connection
        for table in connection.tables():
            connection.call("drop_collection", table)


@pytest.fixture
def connect(milvus, admin):
    """Each call gives a client of another replica."""
    catalogs = []

    def new(token=milvus.token, database=None, **options):
        catalogs.append(MilvusCatalog(Address(milvus.uri, token, database), **options))
        return Client._over(Engine(catalogs[-1]))

    yield new
    for catalog in catalogs:
        catalog.close()


def table(admin, ending):
    (name,) = (name for name in admin.tables() if name.endswith(ending))
    return name


def eventually(attempt):
    """The first result that is true, where Milvus may be unavailable for a while."""
    deadline = time.monotonic() + 180
    while True:
        try:
            if result := attempt():
                return result
        except UnavailableError:
            if time.monotonic() > deadline:
                raise
        assert time.monotonic() < deadline + 10
        time.sleep(0.2)


def recall(collection, queries, items, **options):
    results = collection.query_batch(bases=queries, **options)
    truths = (np.argsort(oracle.distance(query, items))[:10] for query in queries)
    pairs = zip(results, truths, strict=True)
    return np.mean([np.isin(truth, [int(hit.id) for hit in got.hits]) for got, truth in pairs])


def test_a_binary_inverted_file_is_built_and_finds_the_neighbours(connect, admin, random):
    bases = oracle.clustered(random, 3010, 16, 3)
    collection = connect(nprobe=256).create_collection("c", 16, features=512, seed=1)
    collection.add(bases=bases[10:], ids=range(3000), labels=np.arange(3000) % 20)
    items = table(admin, "_items")
    admin.call("flush", items)
    eventually(lambda: admin.call("describe_index", items, "code")["indexed_rows"] == 3000)
    admin.call("release_collection", items)
    admin.call("load_collection", items)  # so that no segment is still searched without it
    assert admin.call("describe_index", items, "code")["index_type"] == "BIN_IVF_FLAT"
    assert recall(collection, bases[:10], bases[10:]) >= 0.95
    one_list = connect(nprobe=1).collection("c")
    hits = one_list.query(basis=bases[0], filter={"label": 7}, mode="sketch").hits
    assert [hit.label for hit in hits] == [7] * 10  # far more than one list holds


def test_items_in_several_shards_are_listed_found_and_replaced(connect, admin, random):
    bases = oracle.clustered(random, 405, 16, 3)
    collection = connect(shards=3).create_collection("c", 16, seed=1)
    assert admin.call("describe_collection", table(admin, "_items"))["num_shards"] == 3
    collection.add(bases=bases[:400], ids=range(400))
    collection.add(bases=bases[5:], ids=range(400), labels=np.arange(400) % 2)
    assert recall(collection, bases[:5], bases[5:]) >= 0.98
    assert recall(collection, bases[:5], bases[5:], mode="exact") == 1
    assert collection.delete(filter={"label": {"ne": 0}}) == 200
    listed = [item.id for item in collection.items()]
    assert listed == sorted(map(str, range(0, 400, 2)))


@pytest.mark.parametrize("ending", ["_items", "_blobs"])
def test_a_released_table_is_loaded_again(connect, admin, ending):
    collection = connect().create_collection("c", 2)
    collection.add(bases=[[1, 0], [0, 1]], ids=["a", "b"])
    admin.call("release_collection", table(admin, ending))
    with pytest.raises(UnavailableError, match="is loading the collection"):
        collection.query(basis=[0, 1])
    assert [hit.id for hit in eventually(lambda: collection.query(basis=[0, 1]).hits)] == ["b", "a"]


def test_a_write_shows_through_another_replica_at_once(connect, admin):
    ours, theirs = connect().create_collection("c", 2), connect().collection("c")
    assert admin.now()  # so the reads here share timestamps
    for turn in range(8):
        ours.add(bases=[[1, turn], [turn, -1]], ids=["a", turn], labels=[turn, turn])
        hit = theirs.query(basis=[1, turn]).hits[0]
        assert (hit.id, hit.label, hit.distance) == ("a", turn, pytest.approx(0, abs=1e-6))
        theirs.delete(turn)
        assert ours.count() == 1


def test_requests_for_what_is_missing_leave_no_warnings_in_the_log(connect, milvus):
    db = connect()
    collection = db.create_collection("quiet", 2)
    collection.add(bases=[[1, 0]])
    start = len(milvus.log)
    collection.query(basis=[1, 0])
    with pytest.raises(LookupError):
        db.collection("quiet2")
    assert "spanseek_quiet" not in milvus.log[start:]


def test_a_user_can_do_only_what_milvus_grants(connect, admin):
    for token in (None, "root:wrong-secret"):
        with pytest.raises(UnavailableError, match="--milvus-token") as refusal:
            connect(token).list_collections()
        assert "wrong-secret" not in str(refusal.value)
    connect().create_collection("c", 2).add(bases=[[1, 0]], ids=["a"])
    admin.call("create_user", "guest", "guest-secret")
    admin.call("create_role", "readers")
    admin.call("grant_role", "guest", "readers")
    for privilege in ("Query", "Search"):
        admin.call("grant_privilege", "readers", "Collection", privilege, "*", "default")
    for privilege in ("DescribeCollection", "ShowCollections"):
        admin.call("grant_privilege", "readers", "Global", privilege, "*", "default")
    guest = eventually(lambda: connect("guest:guest-secret").collection("c"))
    assert guest.query(basis=[1, 0]).hits[0].id == "a"
    with pytest.raises(UnavailableError, match=r"denies.*Insert"):
        guest.add(bases=[[0, 1]])
    assert guest.count() == 1


def test_killing_milvus_during_writes_loses_nothing_acknowledged(
    milvus, admin, random, monkeypatch
):
    """Each writer replaces, adds and deletes items of its own. A label names its item's basis."""
    monkeypatch.setenv("SPANSEEK_MILVUS_TOKEN", milvus.token)
    bases, busy = oracle.clustered(random, 1000, 8, 2), threading.Barrier(3, timeout=120)

    def write(writer):
        """What was acknowledged, and what the call that failed would have made of it."""
        before = {}
        for turn in range(1000):
            ids = [f"{writer}-{(5 * turn + at) % 400}" for at in range(10)]
            labels = [(37 * turn + at) % 1000 for at in range(10)]
            try:
                if turn == 20:
                    busy.wait()
                if turn % 5 == 4:
                    after = {id: label for id, label in before.items() if id not in ids}
                    collection.delete(ids)
                else:
                    after = before | dict(zip(ids, labels, strict=True))
                    collection.add(bases=bases[labels], ids=ids, labels=labels)
            except UnavailableError:
                return before, after
            before = after
        raise AssertionError("Milvus was never missed")

    with (
        Replica(milvus.uri, "--milvus-shards", "2") as replica,
        Client(replica.url, retries=0) as db,
    ):
        collection = db.create_collection("c", 8)
        with ThreadPoolExecutor(2) as pool:
            writes = pool.map(write, "ab")
            busy.wait()
            time.sleep(random.uniform(0.1, 0.5))
            milvus.kill()
            before, after = (one | other for one, other in zip(*writes, strict=True))
        milvus.start()
        hits = eventually(lambda: collection.query(basis=bases[0], mode="exact", limit=1000).hits)
        stored = {hit.id: hit.label for hit in hits}
        assert len(stored) == len(hits) == collection.count() > 100
        for id in before | after | stored:
            assert stored.get(id) in (before.get(id), after.get(id)), id
        expected = oracle.distance(bases[0], bases[[hit.label for hit in hits]])
        assert [hit.distance for hit in hits] == pytest.approx(expected, abs=1e-4)
        eventually(lambda: collection.add(bases=bases[:1], ids=["later"]))
        assert collection.count() == len(stored) + 1
        assert "Traceback" not in replica.log
