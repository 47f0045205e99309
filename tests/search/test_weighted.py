"""The weighted metric, beside its definition on dense matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spanseek
from benchmarks.measure import settle
from spanseek_client import InvalidRequestError
from tests import oracle

DIM, COUNT, RANK = 40, 4000, 5


def sample_sets(random, count, size=8):
    """Sets about a few centres, with singular values that fall off."""
    centres = np.random.default_rng(0).standard_normal((12, size, DIM))
    sets = centres[random.integers(12, size=count)] + 0.3 * random.normal(size=(count, size, DIM))
    return sets * 0.85 ** np.arange(DIM) * random.uniform(0.05, 1, (count, size, 1))


@pytest.mark.parametrize("weighting", [0, 0.5, 2])
def test_distances_equal_the_definition_at_mixed_ranks(create, random, weighting):
    sets = [each[: 1 + at % 7] for at, each in enumerate(sample_sets(random, 21))]
    basis = oracle.random_basis(random, DIM, 3)
    collection = create(DIM, rank=RANK, weighting=weighting, metric="weighted")
    collection.add(samples=sets, ids=range(21))
    collection.add(bases=[basis * [5, 1, 0.1]], ids=[21])
    matrices = [oracle.weighted_matrix(each, weighting, RANK) for each in [*sets, basis.T]]
    for asked, own in (({"samples": 3 * sets[6]}, 6), ({"id": 4}, 4), ({"basis": basis}, 21)):
        hits = collection.query(**asked, limit=30).hits
        truth = oracle.weighted_distance(matrices[own], np.array(matrices))
        assert len(hits) == 22 - ("id" in asked)
        assert [hit.distance for hit in hits] == pytest.approx(
            np.sort(truth)["id" in asked :], abs=1e-6
        )
        assert [hit.distance for hit in hits] == pytest.approx(
            truth[[int(hit.id) for hit in hits]], abs=1e-6
        )


def test_a_weighting_makes_the_metric_weighted_and_leaves_the_others_alone(create, random):
    sets, collection = sample_sets(random, 2), create(DIM, rank=3, weighting=1)
    collection.add(samples=sets[:1])
    assert collection.info().metric == "weighted"
    bases = [oracle.leading(each, 3) for each in sets]
    (hit,) = collection.query(samples=sets[1], metric="projection").hits
    assert hit.distance == pytest.approx(oracle.distance(*bases), abs=1e-6)
    (hit,) = collection.query(samples=sets[1], angles=True).hits
    assert hit.angles == pytest.approx(oracle.angles(*bases), abs=1e-5)
    with pytest.raises(InvalidRequestError, match="weighting"):
        create(DIM, weighting=2.5)


def test_an_item_shows_its_singular_values_and_what_was_cut(create, random):
    (samples,), collection = sample_sets(random, 1), create(DIM, rank=3)
    collection.add(samples=[samples], ids=["set"])
    collection.add(bases=[samples.T], ids=["basis"])
    item, values = collection.get("set", basis=True), np.linalg.svd(samples)[1]
    assert (item.samples, item.singular_values) == (8, pytest.approx(values[:3]))
    assert item.retained == pytest.approx((values[:3] ** 2).sum() / (values**2).sum())
    assert collection.get("basis", basis=True).singular_values is None


@pytest.fixture(scope="module", params=[0.5, 2])
def filled(request, tmp_path_factory):
    sets = sample_sets(np.random.default_rng(3), COUNT)
    with spanseek.open(tmp_path_factory.mktemp("weighted")) as db:
        collection = db.create_collection("c", DIM, rank=RANK, weighting=request.param, seed=0)
        collection.add(samples=sets, ids=range(COUNT))
        settle(collection)
        assert list(db._transport.catalog.folder.path.glob("*/c/bounds.*.head"))
        matrices = np.array([oracle.weighted_matrix(each, request.param, RANK) for each in sets])
        yield collection, matrices, request.param


@settings(max_examples=12)
@given(seed=st.integers(0, 1000), size=st.sampled_from([1, 2, 8]), limit=st.sampled_from([1, 60]))
def test_an_exact_search_equals_a_dense_scan(filled, seed, size, limit):
    collection, matrices, weighting = filled
    query = sample_sets(np.random.default_rng(seed), 1)[0, :size]
    truth = oracle.weighted_distance(oracle.weighted_matrix(query, weighting, RANK), matrices)
    result = collection.query(samples=query, mode="exact", limit=limit)
    assert result.proven
    assert result.candidates < COUNT / 2
    assert [hit.distance for hit in result.hits] == pytest.approx(np.sort(truth)[:limit], abs=2e-6)


def test_the_codes_find_the_nearest(filled, random):
    (collection, matrices, weighting), found = filled, 0
    queries = sample_sets(random, 40)
    for query, result in zip(queries, collection.query_batch(samples=queries), strict=True):
        truth = oracle.weighted_distance(oracle.weighted_matrix(query, weighting, RANK), matrices)
        found += sum(hit.distance <= np.sort(truth)[9] + 1e-6 for hit in result.hits)
        assert result.candidates < COUNT / 2
    assert found >= 0.99 * 400
