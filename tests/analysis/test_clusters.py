"""Clusters and means."""

import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn.metrics import adjusted_rand_score

from spanseek.analysis import clusters
from spanseek_client import InvalidRequestError
from tests import oracle


def planted(random, sizes, dim=24, rank=3, field="real"):
    truth = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    centres = oracle.draw(random, field, len(sizes), dim, rank)
    return centres[truth] + 0.1 * oracle.draw(random, field, len(truth), dim, rank), truth


@pytest.mark.parametrize("method", [None, "average", "complete", "single"])
def test_clusters_are_scipys_on_the_exact_table(embedded, random, method):
    bases = oracle.clustered(random, 40, 9, 2)
    collection = embedded.collection()
    collection.add(bases=bases, ids=range(40))
    table = oracle.table_by_scipy(bases, bases, "projection")
    for stop, default, criterion in ((6, "ward", "maxclust"), (0.7, "average", "distance")):
        merges = linkage(squareform(table, checks=False), method or default)
        asked = {"n_clusters": stop} if stop > 1 else {"max_distance": stop}
        found = collection.cluster(**asked, ids=range(40), linkage=method)
        assert adjusted_rand_score(found.clusters, fcluster(merges, stop, criterion)) == 1
        assert found.exact
        for number, id in enumerate(found.central):
            members = np.flatnonzero(np.equal(found.clusters, number))
            sums = table[:, members].sum(axis=1)
            assert sums[int(id)] == pytest.approx(sums[members].min(), abs=1e-5)


def test_clusters_are_numbered_by_size_and_can_be_stored(create, random):
    (bases, truth), collection = planted(random, [3, 9, 5]), create(24)
    collection.add(bases=bases, ids=range(17), metadata=[{"kept": at} for at in range(17)])
    found = collection.cluster(n_clusters=3, store_as="group")
    assert found.sizes == [9, 5, 3]
    assert found.clusters == [[2, 0, 1][truth[int(id)]] for id in found.ids]
    assert [item.metadata for item in collection.items()] == [
        {"kept": int(id), "group": number}
        for id, number in zip(found.ids, found.clusters, strict=True)
    ]
    assert collection.count(filter={"metadata.group": 1}) == 5
    assert collection.query(basis=bases[0], limit=1).hits[0].id == "0"


@pytest.mark.parametrize("metric", ["projection", "min_angle"])
@pytest.mark.parametrize("field", ["real", "complex"])
def test_beyond_the_exact_size_the_rest_join_a_sample(embedded, random, monkeypatch, metric, field):
    monkeypatch.setattr(clusters, "MOST_EXACT", 60)
    bases, truth = planted(random, [200, 150, 100, 1, 1, 2], field=field)
    collection = embedded.create_collection("c", 24, metric=metric, field=field, seed=0)
    collection.add(bases=bases, ids=range(len(truth)), labels=truth)
    by_count = collection.cluster(3, filter={"label": {"lt": 3}})
    by_distance = collection.cluster(max_distance=0.6)
    for found in (by_count, by_distance):
        assert not found.exact
        assert adjusted_rand_score(found.clusters, truth[[*map(int, found.ids)]]) == 1
        assert [found.clusters[found.ids.index(id)] for id in found.central] == [
            *range(len(found.sizes))
        ]


def test_many_small_clusters_come_exactly_from_the_near_pairs(embedded, random, monkeypatch):
    collection, bases = embedded.collection(), planted(random, [1, 2, 3, 7] * 30)[0]
    collection.add(bases=bases)
    whole = collection.cluster(max_distance=0.23)
    monkeypatch.setattr(clusters, "MOST_EXACT", 20)
    assert collection.cluster(max_distance=0.23) == whole
    assert 120 < len(whole.sizes) < 300  # so that some groups of near pairs are split


def test_ties_and_single_items_give_the_number_asked_for(embedded):
    collection = embedded.collection()
    collection.add(bases=[[1, 0]] * 4, ids=range(4))
    assert [len(collection.cluster(count).sizes) for count in (1, 3, 4)] == [1, 3, 4]
    assert collection.cluster(max_distance=0).sizes == [4]
    assert collection.cluster(1, ids=[2]).central == ["2"]
    for arguments, cause in (
        ({"n_clusters": 5}, "at most the number of items"),
        ({}, "exactly one of n_clusters, max_distance"),
        ({"max_distance": 1, "linkage": "ward"}, "needs n_clusters"),
        ({"n_clusters": 2, "store_as": ""}, "key"),
    ):
        with pytest.raises(InvalidRequestError, match=cause):
            collection.cluster(**arguments)


@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("count", [3, 30])
def test_the_mean_is_the_leading_eigenvectors_of_the_sum(remote, random, field, count):
    sets = [oracle.draw(random, field, 2 + at % 2, 10) for at in range(count + 1)]
    collection = remote.create_collection("c", 10, field=field, weighting=1)
    collection.add(samples=sets, labels=[0] * count + [1])
    projectors = [np.sqrt(len(each)) * oracle.weighted_matrix(each, 0) for each in sets[:count]]
    weighted = [oracle.weighted_matrix(each, 1) for each in sets[:count]]
    for matrices, options in ((projectors, {}), (weighted, {"metric": "weighted", "rank": 4})):
        found, rank = collection.mean(filter={"label": 0}, **options), options.get("rank", 2)
        values, vectors = np.linalg.eigh(np.mean(matrices, axis=0))
        assert oracle.same_span(found.basis, vectors[:, -rank:], 1e-4)
        assert (found.count, found.shares) == (count, pytest.approx(values[::-1][:rank], abs=1e-6))


def test_a_mean_has_no_more_directions_than_its_items(create):
    collection = create(4)
    collection.add(bases=[[1, 0, 0, 0], [1, 1, 0, 0]], ids=["a", "b"])
    halfway = np.array([[np.cos(np.pi / 8)], [np.sin(np.pi / 8)], [0], [0]])
    assert oracle.same_span(collection.mean(["a", "b"]).basis, halfway)
    with pytest.raises(InvalidRequestError, match="span only 2 directions"):
        collection.mean(rank=3)
