"""Queries and votes against NumPy, through every kind of client."""

import numpy as np
import pytest

from spanseek_client import InvalidRequestError, NotFoundError
from tests import oracle

X, Y, Z = np.eye(3)


def ids(result):
    return [hit.id for hit in result.hits]


def line(angle):
    return [np.cos(angle), np.sin(angle), 0]


@pytest.mark.parametrize("feature_map", ["binary", "periodic", "linear"])
def test_every_metric_over_mixed_ranks_matches_numpy(create, random, feature_map):
    collection = create(24, feature_map=feature_map, omega=0.7)
    bases = [
        basis[:, : 2 + at % 3] for at, basis in enumerate(oracle.clustered(random, 450, 24, 4))
    ]
    collection.add(bases=bases, ids=range(len(bases)))
    query = oracle.near(random, bases[1], 0.2)
    for metric in oracle.METRICS:
        truth = np.array([oracle.distance(query, basis, metric, 0.7) for basis in bases])
        best = np.argsort(truth)[:5]
        for mode in ("rerank", "exact"):
            result = collection.query(basis=query, limit=5, metric=metric, mode=mode)
            assert (ids(result), result.rank, result.mode) == (list(map(str, best)), 3, mode)
            assert [hit.distance for hit in result.hits] == pytest.approx(truth[best], abs=1e-5)
    for hit in collection.query(basis=query, angles=True).hits:
        assert hit.angles == pytest.approx(oracle.angles(query, bases[int(hit.id)]), abs=1e-6)


@pytest.mark.parametrize("probes", ["structured", "gaussian"])
@pytest.mark.parametrize("mode", ["rerank", "sketch", "exact"])
def test_another_basis_of_the_same_span_gives_the_same_hits(create, random, probes, mode):
    collection, bases = create(30, probes=probes), oracle.clustered(random, 301, 30, 3)
    collection.add(bases=bases[1:])
    other = bases[0] @ random.standard_normal((3, 5)) * [1, 1e-6, 1e6, -1, 3]
    first, second = (collection.query(basis=basis, mode=mode) for basis in (bases[0], other))
    assert ids(first) == ids(second)
    for hit in first.hits:
        assert (hit.distance is None, hit.estimate is None) == (mode == "sketch", mode == "exact")


def test_a_float32_basis_is_at_no_distance_from_itself(create, random):
    collection, basis = create(1024), oracle.random_basis(random, 1024, 9).astype(np.float32)
    collection.add(bases=[basis])
    for metric in oracle.METRICS:
        assert collection.query(basis=basis, metric=metric, max_distance=0).hits[0].distance < 1e-6


def test_tiny_and_right_angles_are_exact(create):
    collection = create(3)
    collection.add(bases=[X, Y], ids=["x", "y"])
    hits = collection.query(basis=line(1e-9), metric="geodesic", angles=True).hits
    assert [hit.angles[0] for hit in hits] == pytest.approx([1e-9, np.pi / 2])


@pytest.mark.parametrize("mode", ["rerank", "sketch", "exact"])
def test_ties_break_by_id_and_a_stored_query_leaves_itself_out(create, random, mode):
    collection, names = create(3), [f"{number:03}" for number in random.permutation(300)]
    collection.add(bases=[[1, 2, 3]] * 300, ids=names)
    assert ids(collection.query(basis=[1, 2, 4], limit=3, mode=mode)) == ["000", "001", "002"]
    assert ids(collection.query(id="001", limit=3, mode=mode)) == ["000", "002", "003"]
    assert len(collection.query(id="299", limit=1000, mode=mode).hits) == 299


def test_an_empty_collection_and_an_unknown_id(create):
    collection = create(3)
    for mode in ("rerank", "sketch", "exact"):
        assert collection.query(basis=X, mode=mode, candidates=5).hits == []
    assert collection.classify(basis=X).label is None
    with pytest.raises(NotFoundError, match="'ghost'"):
        collection.query(id="ghost")


@pytest.mark.parametrize("metric", ["geodesic", "binet_cauchy"])
def test_max_distance_cuts_the_hits(create, metric):
    collection = create(3)
    collection.add(bases=[line(0.01 * step) for step in range(150)], ids=range(150))
    result = collection.query(basis=X, metric=metric, max_distance=0.035)
    assert ids(result) == ["0", "1", "2", "3"]


def test_explicit_candidates_are_honoured(create, random):
    collection, bases = create(16), oracle.clustered(random, 400, 16, 3)
    collection.add(bases=[basis[:, : 2 + at % 2] for at, basis in enumerate(bases)])
    counts = [collection.query(basis=bases[0], candidates=n).candidates for n in (3, 57, 9000)]
    assert counts == [10, 57, 400]


def test_samples_take_the_collections_rank_unless_they_name_one(create, random):
    collection, samples = create(10, rank=2), random.standard_normal((6, 10)) + 5
    assert collection.add(samples=[samples, samples[:1]], ids=["a", "b"]).ranks == [2, 1]
    assert collection.query(basis=oracle.leading(samples, 2)).hits[0].distance < 1e-6
    collection.add(samples=[samples], ids=["c"], rank=4, center=True)
    hit = collection.query(basis=oracle.leading(samples - samples.mean(axis=0), 4)).hits[0]
    assert (hit.id, round(hit.distance, 5)) == ("c", 0)


def test_without_bases_only_sketches_are_possible(create):
    collection = create(3, keep_bases=False)
    collection.add(bases=[X, line(0.2), Z], ids=list("abc"), labels=list("xxz"))
    result = collection.query(id="a")
    assert (result.mode, ids(result)) == ("sketch", ["b", "c"])
    assert collection.classify(basis=Z).label == "z"
    for mode in ("rerank", "exact"):
        with pytest.raises(InvalidRequestError, match="keep_bases"):
            collection.query(basis=X, mode=mode)
    with pytest.raises(InvalidRequestError, match="keep_bases"):
        collection.get("a", basis=True)
    with pytest.raises(InvalidRequestError, match="features only"):
        collection.query(basis=X, max_distance=1)


def test_votes_are_weighted_and_skip_unlabelled_items(create):
    collection = create(3, metric="geodesic")
    lines = [line(angle) for angle in (0.01, 0.1, 0.4, 0.5, 1.5)]
    collection.add(bases=lines, labels=[None, 1, "1", "1", "far"])
    weighted = collection.classify(basis=X, neighbors=3)
    assert [score.label for score in weighted.scores] == [1, "1"]
    assert [score.score for score in weighted.scores] == pytest.approx([10 / 14.5, 4.5 / 14.5])
    assert collection.classify(basis=X, neighbors=3, weights="uniform").label == "1"
    assert collection.classify(basis=X, neighbors=2, weights="uniform").label == 1
    assert collection.classify(basis=lines[4]).scores[0].model_dump() == {
        "label": "far",
        "score": 1,
    }


def test_batches_answer_as_single_requests_do(create, random):
    collection, bases = create(16), oracle.clustered(random, 220, 16, 3)
    collection.add(bases=bases[20:], ids=range(200), labels=np.arange(200) % 3)
    queries = bases[:20]
    assert collection.query_batch(bases=queries) == [collection.query(basis=q) for q in queries]
    votes = collection.classify_batch(ids=[5, 6], neighbors=3)
    assert votes == [collection.classify(id=id, neighbors=3) for id in (5, 6)]
    with pytest.raises(InvalidRequestError, match=r"queries\[2\]\.basis"):
        collection.query_batch(bases=[*queries[:2], np.eye(5)])


def test_codes_too_wide_for_faiss_are_compared_directly(embedded, random):
    collection = embedded.create_collection("wide", 8, feature_map="periodic", features=2**17)
    bases = oracle.clustered(random, 60, 8, 2)
    collection.add(bases=bases, ids=range(60))
    assert ids(collection.query(basis=bases[9], mode="sketch", limit=1)) == ["9"]
