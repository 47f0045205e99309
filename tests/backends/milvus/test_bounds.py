"""Searches that features cannot guide, by the bounds that a replica keeps."""

import numpy as np
import pytest

from spanseek.backends.milvus import boundcache
from spanseek.backends.milvus.blobs import Blobs
from spanseek.backends.milvus.catalog import MilvusCatalog
from spanseek.engine.engine import Engine
from spanseek_client import Client, DamagedDataError, UnavailableError
from tests import oracle
from tests.backends.milvus.places import address_of

COUNT = 600


@pytest.fixture
def fetched(monkeypatch):
    """The names of the bases that this process asks Milvus for."""
    names, read = [], Blobs.read

    def counted(self, sizes):
        names.extend(name for name in sizes if name.startswith("b"))
        return read(self, sizes)

    monkeypatch.setattr(Blobs, "read", counted)
    return names


@pytest.fixture
def other(milvus_uri, direct):
    """A second replica, with its catalog."""
    catalog = MilvusCatalog(address_of(milvus_uri))
    with Client._over(Engine(catalog)) as db:
        yield db, catalog


@pytest.fixture
def filled(direct, random):
    """A collection whose bounds are made, its bases by id, and bases that it lacks."""
    bases = oracle.clustered(random, COUNT + 60, 16, 3)
    collection = direct.create_collection("c", 16, features=64)
    collection.add(bases=bases[:COUNT], ids=range(COUNT), labels=np.arange(COUNT) % 3)
    collection.query(basis=bases[-1][:, :1])
    return collection, dict(enumerate(bases[:COUNT])), bases[COUNT:]


def nearest(query, items):
    """The ids of the ten whose smallest angles to the query are least."""
    cosines = {id: np.linalg.norm(query.T @ basis, 2) for id, basis in items.items()}
    return sorted(items, key=cosines.get, reverse=True)[:10]


def found(collection, query, **options):
    result = collection.query(basis=query, metric="min_angle", **options)
    assert result.proven
    return [int(hit.id) for hit in result.hits]


def test_one_vector_and_min_angle_queries_fetch_few_bases(filled, fetched):
    collection, items, spare = filled
    some = {id: basis for id, basis in items.items() if id % 3 == 1}
    for query in spare[:3]:
        line = query[:, :1]
        assert [int(hit.id) for hit in collection.query(basis=line).hits] == nearest(line, items)
        assert found(collection, query) == nearest(query, items)
        assert found(collection, query, filter={"label": 1}) == nearest(query, some)
    assert 9 * 10 <= len(fetched) < 9 * COUNT / 10


def test_they_follow_another_replicas_writes_and_read_only_what_is_new(filled, other, fetched):
    (collection, items, spare), theirs = filled, other[0].collection("c")
    query = spare[0][:, :1]
    first, second, third, *_ = nearest(query, items)
    far = min(items, key=lambda id: np.linalg.norm(query.T @ items[id]))
    changes = {far: spare[0], first: items[far], **dict(enumerate(spare[1:40], COUNT))}
    theirs.add(bases=list(changes.values()), ids=list(changes))
    theirs.delete(second)
    theirs.update(third, label="twice in the bounds")
    items = {id: basis for id, basis in (items | changes).items() if id != second}
    assert found(collection, query) == nearest(query, items)
    assert len(fetched) < COUNT / 4


def test_they_catch_up_with_writes_whose_receipts_are_gone(filled, other, monkeypatch):
    collection, _, spare = filled
    other[0].collection("c").add(bases=spare[:20], ids=range(COUNT, COUNT + 20))
    for _ in range(3):
        other[1].sweep()
    monkeypatch.setattr(boundcache, "_TRUSTED_SECONDS", 0)  # as those rounds take ten minutes
    assert found(collection, spare[0][:, :1])[0] == COUNT


def test_a_write_that_is_under_way_shows_once_it_ends(filled, other, monkeypatch):
    (collection, items, spare), write = filled, Blobs.write
    query = spare[0][:, :1]

    def with_a_search_after_the_receipt(self, contents):
        receipt, *rest = contents
        write(self, [receipt])
        assert found(collection, query) == nearest(query, items)
        write(self, rest)

    monkeypatch.setattr(Blobs, "write", with_a_search_after_the_receipt)
    other[0].collection("c").add(bases=spare[:1], ids=[COUNT])
    assert found(collection, query)[0] == COUNT


def test_a_basis_that_cannot_be_read_is_reported_and_not_passed_over(filled, other):
    stored = other[1].get("c")._stored
    stored.blobs.delete(stored.blobs.names("b")[:1])
    stored.blobs.names("b")  # which waits until the deletion shows
    with pytest.raises(DamagedDataError, match="basis of item"):
        other[0].collection("c").query(basis=filled[2][0][:, :1])


def test_making_them_goes_on_after_an_interruption(filled, other, fetched, monkeypatch):
    _, items, spare = filled
    monkeypatch.setattr(boundcache, "sample_size", lambda *_: 100)
    monkeypatch.setattr(boundcache, "KEYS_AT_ONCE", 100)
    read, theirs = Blobs.read, other[0].collection("c")

    def failing(self, sizes):
        if len(fetched) >= 400:
            raise UnavailableError("the connection was lost")
        return read(self, sizes)

    with monkeypatch.context() as patched:
        patched.setattr(Blobs, "read", failing)
        with pytest.raises(UnavailableError):
            found(theirs, spare[0])
    assert found(theirs, spare[0]) == nearest(spare[0], items)
    assert len(fetched) < COUNT + 100


def test_their_memory_is_limited_and_given_back(filled, catalog, monkeypatch):
    collection, items, spare = filled
    before = catalog._bounds._size()
    collection.delete(range(450))
    for _ in range(5):  # the deleted versions go first
        catalog.sweep()
    assert 0 < catalog._bounds._size() < before
    items = {id: basis for id, basis in items.items() if id >= 450}
    assert found(collection, spare[0]) == nearest(spare[0], items)
    monkeypatch.setattr(boundcache, "MOST_BYTES", 1000)
    catalog.sweep()
    collection.add(bases=[spare[1]] * 300, ids=range(300))
    assert collection.query(basis=spare[1][:, :1]).candidates == 450
    assert catalog._bounds._size() == 0


def test_weighted_items_are_bounded_too(direct, embedded, random, fetched):
    sets = oracle.clustered(random, 401, 16, 3) * np.array([9, 3, 1])
    results = []
    for db in (direct, embedded):
        collection = db.create_collection("c", 16, features=64, weighting=1)
        collection.add(samples=sets[1:].mT, ids=range(400))
        results.append(collection.query(samples=sets[0].T, mode="exact"))
    assert [hit.id for hit in results[0].hits] == [hit.id for hit in results[1].hits]
    assert results[0].candidates < 200
