"""Batches as arrays, on every client and backend."""

import numpy as np
import pytest

import spanseek
from spanseek_client import InvalidRequestError, LimitError, Limits, NotFoundError
from spanseek_client.protocol import requests, routes
from tests import oracle

DIM, COUNT = 12, 40


@pytest.fixture
def bases(random):
    return oracle.clustered(random, COUNT + 7, DIM, 3)


def filled(collection, bases):
    collection.add(bases=bases[:COUNT], ids=range(COUNT), labels=np.arange(COUNT) % 10)
    return collection


def assert_nearest(found, queries, items, metric="projection"):
    exact = np.array([oracle.distance(query, items, metric) for query in queries])
    limit = found.ids.shape[1]
    assert found.ids.astype(int).tolist() == exact.argsort(axis=1)[:, :limit].tolist()
    assert found.distances == pytest.approx(np.sort(exact)[:, :limit], abs=1e-5)


def test_every_form_of_a_batch_gives_the_exact_hits(create, bases, random):
    collection, items, queries = filled(create(DIM), bases), bases[:COUNT], bases[COUNT:]
    skewed = queries @ random.standard_normal((3, 3))
    for given in (skewed, skewed.astype("f4"), list(skewed), iter(skewed), skewed.tolist()):
        assert_nearest(collection.nearest(bases=given, limit=4), queries, items)
    assert_nearest(collection.nearest(samples=skewed.mT), queries, items)
    assert_nearest(collection.nearest(bases=skewed, metric="geodesic"), queries, items, "geodesic")
    assert_nearest(collection.nearest(bases=queries, rank=2), queries[..., :2], items)
    ragged = [query[:, : 1 + at % 3] for at, query in enumerate(queries)]
    assert_nearest(collection.nearest(bases=ragged, mode="exact"), ragged, items)
    dependent = np.concatenate([queries, queries[..., :1]], axis=2)
    assert_nearest(collection.nearest(bases=dependent), queries, items)


def test_short_rows_are_padded(create, bases):
    collection = create(DIM)
    nothing = collection.nearest(bases=bases[:2], limit=3)
    assert (nothing.ids.tolist(), nothing.distances.tolist()) == (
        [[None] * 3] * 2,
        [[np.inf] * 3] * 2,
    )
    found = filled(collection, bases).nearest(bases=bases[[3, 4]], filter={"label": 3}, limit=6)
    assert set(found.ids[0, :4]) == set(found.ids[1, :4]) == {"3", "13", "23", "33"}
    assert found.ids[:, 4:].tolist() == [[None] * 2] * 2
    assert np.isinf(found.distances).tolist() == [[False] * 4 + [True] * 2] * 2
    within = collection.nearest(bases=bases[[COUNT, 5]], max_distance=1e-3, limit=2)
    assert within.ids.tolist() == [[None, None], ["5", None]]
    assert within.to_pandas()[["query", "id"]].values.tolist() == [[1, "5"]]
    for empty in ([], bases[:0]):
        none = collection.nearest(bases=empty, limit=3)
        assert none.ids.shape == none.distances.shape == (0, 3)


@pytest.mark.parametrize(
    "settings",
    [
        {"weighting": 1.0},
        {"field": "complex"},
        {"weighting": 0.5, "transform": {"matrix": np.arange(60.0).reshape(DIM, 5) ** 2 % 7}},
    ],
)
def test_it_agrees_with_single_queries_under_any_settings(embedded, random, settings):
    sets = oracle.draw(random, settings.get("field", "real"), 30, 4, DIM)
    collection = embedded.create_collection("c", DIM, rank=3, **settings)
    collection.add(samples=sets[5:])
    for name, field, queries in (("samples", "samples", sets[:5]), ("bases", "basis", sets[:5].mT)):
        found = collection.nearest(**{name: queries})
        singly = [collection.query(**{field: query}).hits for query in queries]
        assert found.ids.tolist() == [[hit.id for hit in hits] for hits in singly]
        assert found.distances.tolist() == [[hit.distance for hit in hits] for hits in singly]


def test_a_long_batch_is_split_and_a_fault_keeps_its_place(tmp_path, bases):
    with spanseek.open(tmp_path) as db:
        filled(db.create_collection("c", DIM), bases)
    for limits in (Limits(max_batch=3), Limits(max_work=10**8), Limits(max_body_bytes=2000)):
        with spanseek.open(tmp_path, limits=limits) as db:
            queries, collection = bases[COUNT:].copy(), db.collection("c")
            assert_nearest(collection.nearest(bases=queries), queries, bases[:COUNT])
            queries[5, 2, 1] = np.nan
            with pytest.raises(InvalidRequestError, match=r"queries\[5\].basis: .*NaN at \[2\]"):
                collection.nearest(bases=queries)


def test_what_it_cannot_answer_is_refused_by_name(embedded, bases):
    collection = filled(embedded.create_collection("c", DIM), bases)
    for arguments, cause in (
        ({"bases": bases.mT}, "transposed"),
        ({"bases": bases[0]}, "single matrix"),
        ({"bases": bases, "samples": bases}, "exactly one"),
        ({"bases": bases, "center": True}, "samples only"),
        ({"bases": bases, "mode": "sketch"}, "mode"),
        ({"bases": bases, "angles": True}, "angles"),
        ({"basis": bases[0]}, "did you mean 'bases'"),
        ({"bases": [], "limit": -1}, "limit"),
        ({"bases": [], "filter": {"colour": 1}}, "filter"),
        ({"bases": 1j * bases}, "complex"),
    ):
        with pytest.raises(InvalidRequestError, match=cause):
            collection.nearest(**arguments)
    with pytest.raises(LimitError, match="max_limit"):
        collection.nearest(bases=bases, limit=10**9)
    with pytest.raises(InvalidRequestError, match="keep_bases"):
        embedded.create_collection("d", DIM, keep_bases=False).nearest(bases=bases)


def test_the_route_takes_lists_and_pads_with_null(http, remote):
    remote.create_collection("c", 3).add(bases=[[1, 0, 0], [0, 1, 0]], ids=["x", "y"])
    reply = http.post("/collections/c/nearest", json={"bases": [[0, 2, 0]], "limit": 3})
    assert reply.json() == {"ids": [["y", "x", None]], "distances": [[0, 1, None]]}
    assert http.post("/collections/c/nearest", json={"bases": []}).json()["ids"] == []
    for body, cause in (
        ({"samples": [[1, 0, 0], [0, 1, 0]]}, "flat list"),
        ({"bases": [[1, 0, 0], "x"]}, "matrix 1"),
        ({"bases": {"dtype": "uint8", "shape": [3], "data": "AQAA"}}, "three"),
        ({"queries": [{"basis": [1, 0, 0]}], "rank": 1}, "in each"),
        ({"bases": [[1, 0, 0]] * 10_001}, "max_batch"),
    ):
        refused = http.post("/collections/c/nearest", json=body)
        assert (refused.status_code, cause in refused.text) == (422, True), refused.text


def test_a_batch_reports_its_first_fault(embedded, bases):
    filled(embedded.create_collection("c", DIM), bases)
    faulty = [
        {"basis": bases[0]},
        {"id": "nobody"},
        {"basis": [1, 0]},
        {"id": 1, "filter": {"x": 1}},
    ]
    request = requests.QueryBatch.parse({"queries": faulty + [{"id": 1}] * 40})
    with pytest.raises(NotFoundError, match=r"queries\[1\].id"):
        embedded._carry_out(routes.Call(routes.QUERY_BATCH, request, "c"))
