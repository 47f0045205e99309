"""What is kept in Milvus, and Milvus's limits."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from benchmarks.server import MilvusLite
from spanseek.backends.milvus import blobs, boundcache, reader, tables
from spanseek.backends.milvus.address import Address
from spanseek.backends.milvus.catalog import MilvusCatalog
from spanseek.engine.engine import Engine
from spanseek.model.meter import unlimited
from spanseek_client import (
    Client,
    ConflictError,
    DamagedDataError,
    InvalidRequestError,
    LimitError,
    Limits,
    NotFoundError,
    UnavailableError,
)
from tests import oracle
from tests.backends.local.test_released_formats import FIXTURES, check, check_changed
from tests.backends.milvus.places import address_of


def blob_kinds(catalog, name):
    """How many bases, records and receipts are stored."""
    return [len(catalog.get(name)._stored.blobs.names(prefix)) for prefix in "brw"]


def test_values_larger_than_a_field_or_a_message_come_back_whole(
    direct, on_milvus, random, monkeypatch
):
    monkeypatch.setattr(blobs, "MESSAGE_BYTES", 200_000)
    made = direct.create_collection("wide", 3072, probes="gaussian", features=64)
    bases, id, metadata = oracle.clustered(random, 4, 3072, 9), "😀" * 1024, {"x": "é" * 32_000}
    made.add(bases=bases, ids=[id, 1, 2, 3], metadata=[metadata] * 4)
    found = on_milvus.collection("wide")
    hit = found.query(basis=bases[0]).hits[0]
    assert (hit.id, hit.metadata, hit.estimate) == (id, metadata, 1)
    assert np.allclose(oracle.angles(found.get(id, basis=True).basis, bases[0]), 0, atol=1e-3)


def test_searches_and_listings_go_past_the_caps_on_results(direct, random, monkeypatch):
    monkeypatch.setattr(reader, "MOST_RESULTS", 40)
    monkeypatch.setattr(tables, "_PAGE", 70)
    collection, bases = direct.create_collection("c", 8), oracle.clustered(random, 401, 8, 2)
    collection.add(bases=bases[1:], ids=range(400))
    nearest = np.argsort(oracle.distance(bases[0], bases[1:]))[:60]
    assert [int(hit.id) for hit in collection.query(basis=bases[0], limit=60).hits] == list(nearest)
    assert collection.recall(sample=20).queries == 20
    assert collection.delete(filter={"rank": 2}) == 400


def test_what_a_search_fetches_counts_as_work(catalog, random, monkeypatch):
    monkeypatch.setattr(boundcache, "MOST_BYTES", 0)
    collection = Client._over(Engine(catalog, Limits(max_work=10**9))).create_collection("c", 8)
    bases = oracle.clustered(random, 500, 8, 2)
    collection.add(bases=bases, ids=range(500))
    assert collection.query(basis=bases[7]).hits[0].id == "7"
    with pytest.raises(LimitError, match="max_work"):
        collection.query(basis=bases[7], mode="exact")


def test_features_beyond_a_vectors_length_are_refused_and_leave_nothing(direct, catalog):
    with pytest.raises(LimitError, match="16,384"):
        direct.create_collection("wide", 8, feature_map="periodic", features=20_000)
    assert catalog._tables("spanseek_wide.*") == []


def test_an_inverted_file_is_used_on_request(milvus_uri, on_milvus, random):
    with Client._over(Engine(MilvusCatalog(address_of(milvus_uri), nprobe=64))) as db:
        collection = db.create_collection("c", 8, feature_map="linear", features=256)
        bases = oracle.clustered(random, 400, 8, 2)
        collection.add(bases=bases, ids=range(400))
        assert (collection.info().index, collection.query(basis=bases[7]).hits[0].id) == (
            "ivf",
            "7",
        )
    assert on_milvus.collection("c").query(basis=bases[7]).hits[0].id == "7"


def test_old_versions_outlive_their_readers_and_are_then_reclaimed(direct, catalog):
    collection, lines = direct.create_collection("c", 4), list(np.eye(4))
    collection.add(bases=lines, ids=list("abcd"))
    early, late = (catalog.get("c").read(unlimited()) for _ in range(2))
    rows = early.find(["a"]), late.find(["a"])
    collection.add(bases=lines[1:2], ids=["a"])
    collection.update("b", label="new")
    collection.delete("c")
    catalog.sweep()
    catalog.sweep()
    assert blob_kinds(catalog, "c") == [6, 6, 4]
    assert np.abs(early.bases(rows[0])[0]).tolist() == [1, 0, 0, 0]
    catalog.sweep()
    assert blob_kinds(catalog, "c") == [3, 3, 0]
    with pytest.raises(UnavailableError, match=r"'a' was replaced.*again"):
        late.bases(rows[1])
    assert [hit.id for hit in collection.query(basis=lines[1]).hits] == ["a", "b", "d"]
    direct.delete_collection("c")
    assert catalog._tables("spanseek_c_.*") == []


def test_a_write_that_fails_half_way_says_so_and_is_swept_up(direct, catalog, monkeypatch):
    collection, call = direct.create_collection("c", 4, rank=1), catalog._connection.call

    def failing(method, *arguments, **options):
        if method == "upsert":
            raise UnavailableError("the connection was lost")
        return call(method, *arguments, **options)

    with monkeypatch.context() as patched:
        patched.setattr(catalog._connection, "call", failing)
        with pytest.raises(
            UnavailableError, match="partly done; adding the same ids again is safe"
        ):
            collection.add(bases=list(np.eye(4)))
    assert (collection.count(), blob_kinds(catalog, "c")) == (0, [4, 4, 1])
    for _ in range(3):
        catalog.sweep()
    assert blob_kinds(catalog, "c") == [0, 0, 0]


@pytest.mark.parametrize("interloper", ["delete", "add", "update"])
def test_a_patch_starts_over_if_its_item_changes_meanwhile(
    direct, on_milvus, monkeypatch, interloper
):
    ours, theirs = direct.create_collection("c", 2), on_milvus.collection("c")
    ours.add(bases=[[1, 0]], ids=["a"])
    interruptions = {
        "delete": lambda: theirs.delete("a"),
        "add": lambda: theirs.add(bases=[[0, 1]], ids=["a"]),
        "update": lambda: theirs.update("a", metadata={"x": 1}),
    }
    write, pending = blobs.Blobs.write, [interruptions[interloper]]

    def interrupted(self, contents):
        write(self, contents)
        if pending:
            pending.pop()()

    monkeypatch.setattr(blobs.Blobs, "write", interrupted)
    with suppress(NotFoundError):
        ours.update("a", label="new")
    hits = [(h.label, h.metadata, h.distance) for h in ours.query(basis=[1, 0]).hits]
    expected = {"delete": [], "add": [("new", {}, 1)], "update": [("new", {"x": 1}, 0)]}
    assert hits == expected[interloper]


def test_a_delete_spares_an_item_that_stops_matching(direct, on_milvus, monkeypatch):
    ours, theirs = direct.create_collection("c", 2), on_milvus.collection("c")
    ours.add(bases=[[1, 0]] * 2, ids=["a", "b"], labels=["old"] * 2)
    monkeypatch.setattr(blobs.Blobs, "write", lambda *_: theirs.update("a", label="new"))
    ours.delete(filter={"label": "old"})
    assert [item.id for item in ours.items()] == ["a"]


def test_a_deletion_that_was_cut_short_is_finished(direct, catalog, monkeypatch):
    direct.create_collection("c", 2)
    with monkeypatch.context() as patched:
        patched.setattr(catalog, "_finish_drops", lambda _: None)
        direct.delete_collection("c")
    assert catalog._tables("spanseek_c_.*")
    catalog.sweep()
    assert catalog._tables("spanseek_c_.*") == []


def test_a_damaged_basis_is_named_and_never_served(direct, catalog):
    collection = direct.create_collection("c", 4)
    collection.add(bases=[[1, 0, 0, 0]], ids=["a"])
    stored = catalog.get("c")._stored
    test = f'key == "{stored.blobs.names("b")[0]}.0"'
    (row,) = stored.tables.connection.query(stored.tables.blobs, test, ["pieces", "body"])
    changed = {**row, "body": "B" + row["body"][1:], "unused": [0.0, 0.0]}
    stored.tables.connection.call("upsert", stored.tables.blobs, [changed])
    with pytest.raises(DamagedDataError, match="basis of item 'a'"):
        collection.query(basis=[1, 0, 0, 0])
    collection.add(bases=[[1, 0, 0, 0]], ids=["a"])
    assert collection.query(basis=[1, 0, 0, 0]).hits[0].distance == 0


def test_a_newer_format_is_refused_untouched(direct, catalog):
    head = f"{tables.stem_of('future')}_head"
    tables.claim(catalog._connection, head, json.dumps({"format": 4, "name": "future"}))
    try:
        for attempt in (direct.collection, direct.delete_collection):
            with pytest.raises(ConflictError, match="upgrade"):
                attempt("future")
        assert catalog.names() == ["future"]
    finally:
        catalog._connection.call("drop_collection", head)


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_a_released_database_gives_the_same_answers(fixture):
    """It holds the collections of the released data folder. Never regenerate it."""
    with (
        MilvusLite(fixture / "milvus.db") as lite,
        Client._over(Engine(MilvusCatalog(Address(lite.uri)))) as db,
    ):
        for name, expected in json.loads((fixture / "answers.json").read_text()).items():
            check(db.collection(name), expected)
            check_changed(db.collection(name), expected)


def test_a_bad_address_is_named_without_its_password():
    for uri in (
        "x://u:secret@h",
        "http://u:secret@h:99999",
        "http://u:1/secret@h",
        "tcp://secret@h/a.db",
    ):
        with pytest.raises(InvalidRequestError, match=r"got \w+://h[^@]*$"):
            Address(uri)
    with pytest.raises(InvalidRequestError, match="36 ASCII"):
        Address("my data.db")
    with pytest.raises(InvalidRequestError, match="https://"):
        Address("http://127.0.0.1:1", ca_file=Path("ca.pem"))
