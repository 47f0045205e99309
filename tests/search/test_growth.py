"""Collections large enough for an inverted file and an adaptive shortlist."""

import numpy as np
import pytest

import spanseek
from benchmarks.measure import settle
from spanseek.features.probes import StructuredProbes
from spanseek.index.codes import table as codeindex
from spanseek_client import InvalidRequestError
from tests import oracle

DIM, RANK, COUNT = 32, 3, 6000


@pytest.fixture(scope="module")
def bases():
    return oracle.clustered(np.random.default_rng(1), COUNT + 30, DIM, RANK, clusters=30)


def filled(db, bases, **settings):
    collection = db.create_collection("big", DIM, rank=RANK, seed=0, **settings)
    collection.add(bases=bases[:COUNT], ids=range(COUNT), labels=np.arange(COUNT) % 100)
    settle(collection)
    return collection


def recall(collection, queries, items, allowed=slice(None), **options):
    found, ids = [], np.arange(len(items))[allowed]
    for query, result in zip(
        queries, collection.query_batch(bases=queries, **options), strict=True
    ):
        distances = oracle.distance(query, items[ids], options.get("metric", "projection"), 3**-0.5)
        found += np.isin(ids[distances.argsort()[:10]], [int(h.id) for h in result.hits]).tolist()
    return np.mean(found)


@pytest.mark.parametrize("feature_map", ["binary", "periodic", "linear"])
@pytest.mark.slow
def test_a_grown_collection_stays_right_through_writes(embedded, bases, feature_map):
    collection, queries = filled(embedded, bases, feature_map=feature_map), bases[COUNT:]
    items = bases[:COUNT].copy()
    assert collection.info().index == "ivf"
    assert recall(collection, queries, items) >= 0.99
    assert np.median([each.candidates for each in collection.query_batch(bases=queries)]) < 300

    for labels in (50, 1):
        allowed = np.arange(COUNT) % 100 < labels
        assert recall(collection, queries, items, allowed, filter={"label": {"lt": labels}}) >= 0.98

    items[:30] = queries
    collection.add(bases=queries, ids=range(30))
    firsts = [result.hits[0].id for result in collection.query_batch(bases=queries)]
    assert firsts == list(map(str, range(30)))
    gone = oracle.distance(queries[0], items).argsort()[:500]
    collection.delete(gone)
    assert recall(collection, queries, items, ~np.isin(np.arange(COUNT), gone)) >= 0.98


def test_other_metrics_and_ranks_widen_the_shortlist_as_needed(embedded, bases):
    collection, queries = filled(embedded, bases), bases[COUNT : COUNT + 12]
    for metric in oracle.METRICS:
        assert recall(collection, queries, bases[:COUNT], metric=metric) >= 0.99
    lines = queries[:, :, :1]
    assert recall(collection, lines, bases[:COUNT]) == 1
    assert recall(collection, lines, bases[:COUNT], candidates=20) < 0.8


def test_the_target_recall_steers_the_effort(embedded, bases):
    collection = filled(embedded, bases, features=256, target_recall=0.5)

    def effort(**options):
        return np.mean(
            [r.candidates for r in collection.query_batch(bases=bases[COUNT:], **options)]
        )

    assert effort() < effort(target_recall=0.99)
    assert recall(collection, bases[COUNT:], bases[:COUNT], target_recall=1) == 1


def test_features_that_say_nothing_end_in_an_exact_scan(embedded, random):
    items = np.linalg.qr(random.standard_normal((1500, 200, 2)))[0]
    collection = embedded.create_collection("noise", 200, features=64)
    collection.add(bases=items[10:], ids=range(1490))
    assert recall(collection, items[:10], items[10:]) == 1


def test_a_restart_neither_encodes_nor_trains_again(tmp_path, bases, monkeypatch):
    with spanseek.open(tmp_path) as db:
        collection = filled(db, bases)
        collection.add(bases=bases[COUNT:])
        before = collection.query_batch(ids=range(20))
    monkeypatch.setattr(codeindex, "train", None)
    monkeypatch.setattr(StructuredProbes, "signs", None)
    with spanseek.open(tmp_path) as db:
        info = db.collection("big").info()
        assert (info.index, info.indexing) == ("ivf", False)
        assert db.collection("big").query_batch(ids=range(20)) == before


def test_drift_retrains_and_more_of_the_same_does_not(embedded, bases, random, monkeypatch):
    collection, trainings, train = filled(embedded, bases), [], codeindex.train
    monkeypatch.setattr(codeindex, "train", lambda *given: trainings.append(1) or train(*given))
    collection.add(bases=bases[:2000])
    settle(collection)
    assert not trainings
    collection.add(bases=oracle.clustered(random, 1000, DIM, RANK))
    settle(collection)
    assert len(trainings) == 1


@pytest.mark.parametrize("options", [{}, {"candidates": 10}, {"mode": "sketch"}])
def test_the_recall_report_agrees_with_numpy(create, bases, options):
    collection, queries = create(DIM, features=256), bases[COUNT:]
    collection.add(bases=bases[:800], ids=range(800))
    report = collection.recall(bases=queries, **options)
    assert report.recall == pytest.approx(recall(collection, queries, bases[:800], **options))
    assert (report.recall < 0.95) == bool(options)
    assert (report.queries, report.worst <= report.recall) == (30, True)
    assert collection.recall(sample=7, mode="exact").model_dump(include={"recall", "queries"}) == {
        "recall": 1,
        "queries": 7,
    }


def test_recall_needs_items_and_bases(create):
    with pytest.raises(InvalidRequestError, match="nothing to measure"):
        create(3).recall()
    with pytest.raises(InvalidRequestError, match="keep_bases"):
        create(3, keep_bases=False).recall()
