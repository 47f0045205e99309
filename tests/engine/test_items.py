"""Collections and their items, through every kind of client."""

import numpy as np
import pytest

from spanseek_client import ConflictError, InvalidRequestError, NotFoundError
from tests import oracle

LINES = list(np.eye(4))
AWKWARD_IDS = [
    *["a/b", "/", "a//b/", "50%", "%2F", "two words", "?x=1#y", ".", "..", "../x", "delete"],
    *["日本語", "😀", "line\nbreak\n", 'it\'s "quoted"', "x'; DROP TABLE items; --", "a\\b", "007"],
]


def test_a_collection_reports_its_settings_and_can_be_deleted(db):
    db.create_collection("objects", dim=10, rank=4, feature_map="periodic").add(bases=[np.eye(10)])
    info = db.collection("objects").info()
    assert (info.dim, info.rank, info.features, info.omega, info.count) == (10, 4, 2048, 0.5, 1)
    assert db.list_collections() == [info]
    with pytest.raises(ConflictError, match="already exists"):
        db.create_collection("objects", dim=3)
    db.delete_collection("objects")
    with pytest.raises(NotFoundError, match="objects"):
        db.collection("objects")
    assert db.create_collection("objects", dim=3).count() == 0


def test_the_first_add_creates_the_default_collection_unless_it_is_refused(db):
    default = db.collection()
    with pytest.raises(InvalidRequestError, match=r"\(2, 9\).*\(9, 2\).*transposed"):
        default.add(bases=[np.eye(2, 9)])
    with pytest.raises(InvalidRequestError, match=r"items\[1\]"):
        default.add(bases=[np.eye(9, 2), np.zeros((9, 2))])
    assert db.list_collections() == []
    default.add(samples=[np.eye(2, 9)])
    assert (default.info().dim, default.count()) == (9, 1)


def test_omega_follows_the_first_items_where_no_rank_is_set(create, random):
    collection = create(20, feature_map="periodic")
    assert collection.info().omega is None
    collection.add(bases=[oracle.random_basis(random, 20, 4)])
    collection.add(bases=[oracle.random_basis(random, 20, 9)])
    assert collection.info().omega == 0.5


def test_items_come_back_as_they_went_in(create, random):
    collection, basis = create(12), oracle.random_basis(random, 12, 3)
    metadata = {"big": 2**70, "nested": {"list": [1, 2.5, None, True]}, "text": "é\x00"}
    added = collection.add(
        bases=[5 * basis, basis[:, 0], basis],
        ids=[np.int64(7), "b", None],
        labels=[3, "3", None],
        metadata=[metadata, None, {}],
    )
    assert (added.ids[:2], added.ranks) == (["7", "b"], [3, 1, 3])
    item = collection.get(7, basis=True)
    assert (item.id, item.rank, item.label, item.metadata) == ("7", 3, 3, metadata)
    assert oracle.same_span(item.basis, basis)
    assert (collection.get("b").label, collection.get("b").basis) == ("3", None)
    assert collection.get(added.ids[2]).label is None


def test_any_text_is_an_id(create):
    collection = create(4)
    collection.add(bases=[LINES[0]] * len(AWKWARD_IDS), ids=AWKWARD_IDS)
    assert [item.id for item in collection.items()] == sorted(AWKWARD_IDS)
    for id in AWKWARD_IDS:
        assert collection.update(id, label=id).id == collection.get(id).label == id
        assert collection.delete(filter={"label": id}) == 1


def test_an_upsert_replaces_the_whole_item(create):
    collection = create(4)
    collection.add(bases=LINES[:2], ids=["a", "b"], labels=["old", "old"], metadata=[{"x": 1}] * 2)
    collection.add(bases=[np.eye(4)[:, 2:]], ids=["a"])
    assert collection.get("a").model_dump() == {"id": "a", "rank": 2, "label": None, "metadata": {}}
    hits = collection.query(basis=LINES[0], metric="min_angle").hits
    assert [hit.distance for hit in hits] == pytest.approx([np.pi / 2] * 2)
    assert [hit.id for hit in collection.query(id="a", filter={"label": "old"}).hits] == ["b"]


def test_an_update_changes_only_what_it_names(create):
    collection = create(4)
    collection.add(bases=LINES[:1], ids=["a"], labels=["cup"], metadata=[{"x": 1}])
    assert collection.update("a", metadata={"y": 2}).label == "cup"
    assert collection.update("a", label=None).metadata == {"y": 2}
    assert collection.get("a").label is None
    assert collection.delete(filter={"metadata.x": 1}) == 0
    assert collection.delete(filter={"metadata.y": 2}) == 1
    with pytest.raises(NotFoundError, match="'a'"):
        collection.update("a", label=1)


def test_pages_cover_every_item_once_while_items_come_and_go(create):
    collection = create(4)
    collection.add(bases=[LINES[0]] * 9, ids=range(9))
    first = collection.page(limit=4)
    collection.delete(["3", "0"])
    collection.add(bases=LINES[:1], ids=[1])
    second = collection.page(limit=5, cursor=first.next_cursor)
    assert [item.id for item in first.items + second.items] == list("012345678")
    assert second.next_cursor is None
    with pytest.raises(InvalidRequestError, match="cursor"):
        collection.page(cursor="not a cursor")


def test_deleted_items_are_counted_and_gone(create):
    collection = create(4)
    collection.add(bases=LINES, ids=list("abcd"))
    assert collection.delete(["a", "a", "missing"]) == 1
    assert collection.delete("b") == 1
    for mode in ("rerank", "sketch", "exact"):
        assert {hit.id for hit in collection.query(basis=LINES[0], mode=mode).hits} == {"c", "d"}
    with pytest.raises(NotFoundError):
        collection.get("a")
    with pytest.raises(InvalidRequestError, match="every item"):
        collection.delete(filter={})


@pytest.mark.parametrize("dtype", ["u1", "<i2", ">i4", "u8", "f2", ">f4", "f8", "g", "?"])
def test_arrays_of_any_real_type_and_layout_are_read_alike(create, dtype):
    collection, samples = create(4), np.array([[1, 0, 1, 0], [0, 1, 1, 1]])
    collection.add(samples=[np.asfortranarray(samples.astype(dtype))], ids=["a"])
    assert collection.query(samples=samples.tolist()).hits[0].distance < 1e-6


@pytest.mark.parametrize(
    ("basis", "cause"),
    [
        (np.eye(5, 2), r"\(5, 2\).*\(4, k\)"),
        (np.eye(2, 4), "transposed"),
        (np.full((4, 2), np.nan), "NaN"),
        ([[1, 2], [3], [4, 5], [6, 7]], "ragged"),
        (np.zeros((4, 2)), "zeros"),
        (np.eye(4, 2) * 1j, "complex"),
        (np.ones((4, 2, 2)), "flatten"),
        (np.ma.masked_equal(np.eye(4), 0), "masked"),
    ],
)
def test_a_bad_item_is_named_and_nothing_of_its_batch_is_stored(create, basis, cause):
    collection = create(4)
    with pytest.raises(InvalidRequestError, match=rf"items\[1\]\.basis.*{cause}"):
        collection.add(bases=[LINES[0], basis])
    assert collection.count() == 0


def test_embedding_gives_the_features_behind_the_estimates(create, random):
    bases = oracle.clustered(random, 2, 16, 3, clusters=1)
    for name, width in (("binary", 100), ("periodic", 200), ("linear", 100)):
        collection = create(16, rank=3, feature_map=name, features=100)
        rows = collection.embed(bases=bases)
        assert (rows.shape, collection.count()) == ((2, width), 0)
        collection.add(bases=bases[:1])
        estimate = collection.query(basis=bases[1]).hits[0].estimate
        assert estimate == pytest.approx(rows[0] @ rows[1] / 100, rel=0.01)
    binary = create(16, feature_map="binary", features=100)
    bits = np.unpackbits(binary.embed(bases=bases, packed=True), 1, 100, "little")
    assert (bits == (binary.embed(bases=bases) > 0)).all()
