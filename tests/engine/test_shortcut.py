"""The usual search, in its one compiled call, beside the general search and NumPy."""

import numpy as np
import pytest

import spanseek
from benchmarks.measure import settle
from spanseek.search import searcher as search
from spanseek.search.ranking import _doubtful, clear_leaders
from spanseek.search.shortcut import Answer
from spanseek_client import DamagedDataError
from tests import oracle
from tests.backends.local.test_damage import flip

DIM, RANK, COUNT = 20, 3, 9000
BASES = oracle.clustered(np.random.default_rng(2), COUNT + 25, DIM, RANK, clusters=30)
QUERIES = BASES[COUNT:]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("shortcut")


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
def outcomes(monkeypatch):
    seen, take = [], search.take_shortcut
    monkeypatch.setattr(
        search, "take_shortcut", lambda *given: seen.append(take(*given)) or seen[-1]
    )
    return seen


@pytest.mark.parametrize(
    "options",
    [{}, {"limit": 1}, {"limit": 40}, {"filter": {"label": {"ne": 1}}}, {"metric": "containment"}],
)
def test_the_shortcut_gives_what_the_general_search_gives(
    collection, outcomes, monkeypatch, options
):
    queries = [*QUERIES, BASES[5], QUERIES[0][:, :1], QUERIES[1][:, :2]]
    results = collection.query_batch(bases=queries, **options)
    assert {type(each) for each in outcomes} == {Answer, tuple}
    monkeypatch.setattr(search, "take_shortcut", lambda *_: None)
    assert results == collection.query_batch(bases=queries, **options)
    for query, result in zip(QUERIES, results, strict=False):
        stored = BASES[[5 if hit.id.isalpha() else int(hit.id) for hit in result.hits]]
        exact = oracle.distance(query, stored)
        assert [hit.distance for hit in result.hits] == pytest.approx(exact, abs=1e-5)


def test_equal_items_come_in_order_of_id(collection):
    near = oracle.near(np.random.default_rng(0), BASES[5], 0.1)
    assert [hit.id for hit in collection.query(basis=near, limit=3).hits] == ["5", "a", "b"]


def test_a_hit_that_is_damaged_while_open_is_not_served(collection, folder, outcomes):
    best = collection.query(basis=QUERIES[0]).hits[0].id
    assert type(outcomes[0]) is Answer
    place = folder / "collections" / "c" / "bases.0", int(best) * DIM * RANK * 4
    flip(*place)
    try:
        with pytest.raises(DamagedDataError, match=best):
            collection.query(basis=QUERIES[0])
    finally:
        flip(*place)


def test_leaders_are_clear_exactly_when_none_is_doubtful(random):
    verdicts = set()
    for _ in range(300):
        scores, limit = random.uniform(0, 1, 30).round(3), random.integers(1, 8)
        places, best = np.empty(limit, np.int64), np.empty(limit)
        verdicts.add(clear := clear_leaders(scores, 1e-7, places, best))
        assert best.tolist() == scores[places].tolist() == sorted(scores)[:limit]
        assert clear == (_doubtful(np.sort(scores), 1e-7) >= limit).all()
    assert verdicts == {True, False}
