"""The usual walk through codes, in its one compiled call, beside NumPy."""

import time

import numpy as np
import pytest

import spanseek
from benchmarks.measure import settle
from spanseek.backends.local.indexes import bounds as bound_files
from spanseek.index.bounds import resident as bounds
from spanseek.index.codes.resident import ResidentCodeIndex
from spanseek.search import plan
from spanseek_client import DamagedDataError
from tests import oracle
from tests.backends.local.test_damage import flip

DIM, RANK, COUNT = 20, 3, 9000
BASES = oracle.clustered(np.random.default_rng(2), COUNT + 25, DIM, RANK, clusters=30)
QUERIES = BASES[COUNT:]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("resident")


@pytest.fixture(scope="module")
def collection(folder):
    with spanseek.open(folder) as db:
        collection = db.create_collection("c", DIM, rank=RANK, seed=0)
        collection.add(bases=BASES[:COUNT], ids=range(COUNT), labels=np.arange(COUNT) % 8)
        collection.add(bases=BASES[[5, 5, 5]], ids=["c", "a", "b"], labels=[0] * 3)
        collection.delete(range(100, 400))
        settle(collection)
        yield collection


@pytest.fixture
def finished(monkeypatch):
    """For each walk that the compiled call was asked for, whether it finished there."""
    seen, leaders = [], ResidentCodeIndex.leaders

    def watched(index, queries, *rest):
        found = leaders(index, queries, *rest)
        places = range(len(queries.bases))
        seen.extend(bool(found) and found.hard.get(at, True) is not None for at in places)
        return found

    monkeypatch.setattr(ResidentCodeIndex, "leaders", watched)
    return seen


@pytest.mark.parametrize(
    "options",
    [{}, {"limit": 1}, {"limit": 40}, {"filter": {"label": {"ne": 1}}}, {"metric": "containment"}],
)
def test_the_compiled_walk_finds_what_numpy_finds(collection, finished, options):
    rows = np.setdiff1d(np.arange(COUNT), range(100, 400))
    rows = rows[rows % 8 != 1] if "filter" in options else rows
    found, limit = [], options.get("limit", 10)
    for query, result in zip(
        QUERIES, collection.query_batch(bases=QUERIES, **options), strict=True
    ):
        ids = [5 if hit.id.isalpha() else int(hit.id) for hit in result.hits]
        exact = oracle.distance(query, BASES[ids])
        assert [hit.distance for hit in result.hits] == pytest.approx(exact, abs=1e-5)
        assert np.isin(ids, rows).all()
        overlaps = ((query.T @ BASES[rows]) ** 2).sum(axis=(1, 2))
        found += np.isin(rows[np.argsort(-overlaps)[:limit]], ids).tolist()
    assert np.mean(finished) > 0.8
    assert np.mean(found) >= 0.98


def test_bounds_thin_the_shortlist_before_bases_are_read(embedded, random, finished):
    inside = oracle.random_basis(random, 512, 40)
    bases = np.linalg.qr(inside @ oracle.clustered(random, 6030, 40, 2, clusters=30))[0]
    collection = embedded.create_collection("c", 512, rank=2, seed=0)
    collection.add(bases=[bases[0, :, :1], *bases[30:]], ids=["line", *range(6000)])
    settle(collection)
    results = collection.query_batch(bases=bases[:30])
    nearest = [np.argsort(-((query.T @ bases[30:]) ** 2).sum(axis=(1, 2))) for query in bases[:30]]
    found = [
        str(row) in [hit.id for hit in result.hits]
        for result, rows in zip(results, nearest, strict=True)
        for row in rows[:9]
    ]
    assert (np.mean(finished) > 0.8, np.mean(found) >= 0.99) == (True, True)
    assert np.median([result.candidates for result in results]) < 25


def test_equal_items_come_in_order_of_id(collection):
    near = oracle.near(np.random.default_rng(0), BASES[5], 0.1)
    assert [hit.id for hit in collection.query(basis=near, limit=3).hits] == ["5", "a", "b"]


def test_a_hit_that_is_damaged_while_open_is_not_served(collection, folder, finished):
    best = collection.query(basis=QUERIES[0]).hits[0].id
    assert finished == [True]
    place = folder / "collections" / "c" / "bases.0", int(best) * DIM * RANK * 4
    flip(*place)
    try:
        with pytest.raises(DamagedDataError, match=best):
            collection.query(basis=QUERIES[0])
    finally:
        flip(*place)


def test_a_plan_is_made_once_and_never_outlives_a_write(tmp_path, monkeypatch):
    made, make = [], plan.SearchPlan.__init__
    monkeypatch.setattr(plan.SearchPlan, "__init__", lambda *given: made.append(1) or make(*given))
    with spanseek.open(tmp_path) as db:
        collection = db.create_collection("c", DIM, rank=RANK, seed=0)
        collection.add(bases=BASES[:50], ids=range(50))
        first = [collection.query(basis=query).hits[0].id for query in QUERIES[::-1]].pop()
        assert len(made) == 1
        collection.delete([first])
        assert first not in collection.nearest(bases=QUERIES[:1], limit=50).ids[0]
        collection.add(bases=QUERIES[:1, :, :2], ids=["plane"])
        assert collection.query(basis=QUERIES[0], metric="containment").hits[0].id == "plane"


def test_an_index_that_is_built_after_a_plan_is_taken_up(tmp_path, monkeypatch):
    monkeypatch.setattr(bound_files, "WORTH_BOUNDING", 10**9)
    with spanseek.open(tmp_path) as db, spanseek.open(tmp_path, read_only=True) as reading:
        collection = db.create_collection("c", DIM, rank=RANK, seed=0)
        collection.add(bases=BASES[:2000])
        both = collection, reading.collection("c")

        def compared():
            return [each.query(basis=QUERIES[0], mode="exact").candidates for each in both]

        assert compared() == [2000, 2000]
        monkeypatch.undo()
        db._transport.catalog.get("c")._background.wake()
        settle(collection)
        time.sleep(0.3)
        assert max(compared()) < 1000


def test_parts_of_the_bounds_find_together_what_one_scan_finds(collection, monkeypatch):
    monkeypatch.setattr(bounds, "_LONGEST_PART", 1 << 17)
    rows = np.setdiff1d(np.arange(COUNT), range(100, 400))
    for metric, queries in (("projection", QUERIES[:6, :, :1]), ("min_angle", QUERIES[:6])):
        for query in queries:
            result = collection.query(basis=query, metric=metric)
            exact = np.sort(oracle.distance(query, BASES[[5, 5, 5, *rows]], metric))[:10]
            assert [hit.distance for hit in result.hits] == pytest.approx(exact, abs=1e-5)
            assert (result.proven, result.candidates < COUNT / 4) == (True, True)


def test_a_collection_with_no_inverted_file_is_walked_whole_too(embedded, finished):
    collection = embedded.create_collection("c", DIM, rank=RANK, seed=0)
    collection.add(bases=BASES[:1000], ids=range(1000))
    found = collection.nearest(bases=QUERIES).ids.astype(int)
    exact = [oracle.distance(query, BASES[:1000]).argsort()[:10] for query in QUERIES]
    assert (np.mean(finished) > 0.8, np.mean(found == exact) > 0.97) == (True, True)
