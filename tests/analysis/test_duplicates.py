"""Groups of duplicates, beside the connected components of the whole table."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import spanseek
from benchmarks.measure import settle
from spanseek.analysis import duplicates, sketches
from spanseek.geometry import pairwise_distances
from spanseek_client import Limits
from tests import oracle

DIM, EACH = 40, 1050


def components(table, most):
    numbers = connected_components(table <= most, directed=False)[1]
    groups = (np.flatnonzero(numbers == number) for number in np.unique(numbers))
    return {frozenset(map(str, group)) for group in groups if len(group) > 1}


def test_chains_join_and_lone_items_are_left_out(create):
    turns = np.radians([0, 4, 8, 40, 41, 80])
    collection = create(3, metric="min_angle")
    lines = np.c_[np.cos(turns), np.sin(turns), np.zeros(6)]
    collection.add(bases=[*lines, -2 * lines[5]], ids=[*"abcdefg"], labels=[0, 1, 0, 0, 0, 0, 0])
    assert collection.duplicates(np.radians(5)) == [["a", "b", "c"], ["d", "e"], ["f", "g"]]
    assert collection.duplicates(max_distance=0) == [["f", "g"]]
    assert collection.duplicates(np.radians(5), filter={"label": 0}) == [["d", "e"], ["f", "g"]]
    assert collection.duplicates(1, filter={"label": 7}) == []


@pytest.fixture(scope="module", params=["real", "complex"])
def filled(request, tmp_path_factory):
    """Two ranks about a few centres, in which a frame fits, with copies at all distances."""
    random, field = np.random.default_rng(4), request.param
    falling = 0.8 ** np.arange(DIM)[:, None]
    sets = oracle.draw(random, field, 6, DIM, 3)[random.integers(6, size=2 * EACH)] * falling
    sets += 0.5 * oracle.draw(random, field, 2 * EACH, DIM, 3) * falling
    scales = 10 ** random.uniform(-8, -1, (300, 1, 1))
    sets[:300] = sets[random.integers(300, 500, 300)] + scales * random.normal(size=(300, DIM, 3))
    bases = [each[:, : 2 + at % 2] for at, each in enumerate(sets)]
    with spanseek.open(tmp_path_factory.mktemp("duplicates")) as db:
        collection = db.create_collection("c", DIM, field=field, omega=2.0, weighting=1)
        collection.add(samples=[each.T for each in bases], ids=range(len(bases)))
        settle(collection)
        assert list(db._transport.catalog.folder.path.glob("*/c/bounds.*.head"))
        yield collection, bases


@pytest.mark.parametrize("metric", [*oracle.METRICS, "weighted"])
def test_no_pair_is_missed_under_any_metric(filled, metric, monkeypatch):
    monkeypatch.setattr(duplicates, "_SHORT_TABLE", 0)
    monkeypatch.setattr(sketches, "_LEAF", 100)
    (collection, bases), count = filled, 800
    weighting = 1 if metric == "weighted" else 0
    table = pairwise_distances(bases[:count], metric=metric, omega=2.0, weighting=weighting)
    ordered = np.sort(table[np.triu_indices(count, 1)])
    for pairs in (150, 400, 1500):
        widest = pairs + np.diff(ordered[pairs : pairs + 50]).argmax()  # clear of rounding
        most = max(1e-4, ordered[widest : widest + 2].mean())
        found = collection.duplicates(most, ids=range(count), metric=metric)
        assert set(map(frozenset, found)) == components(table, most)


@settings(max_examples=15)
@given(seed=st.integers(0, 999), dim=st.sampled_from([2, 7, 70]), rank=st.integers(1, 2))
def test_sketches_are_never_farther_apart_than_projectors(seed, dim, rank):
    bases = oracle.clustered(np.random.default_rng(seed), 60, dim, rank).mT.astype("f4")
    frame = oracle.random_basis(np.random.default_rng(seed), dim, min(dim, 32)).T.astype("f4")
    flat, projectors = sketches._flattened(bases, frame), bases.mT @ bases
    short = np.linalg.norm(flat[:, None] - flat, axis=2)
    true = np.linalg.norm(projectors[:, None] - projectors, axis=(2, 3))
    assert (short <= true + 1e-5).all()
    assert dim > 32 or short == pytest.approx(true, abs=1e-5)


def test_thousands_of_copies_cost_little(tmp_path, random):
    bases = [oracle.random_basis(random, 128, 4)] * 4000 + [oracle.random_basis(random, 128, 4)]
    with spanseek.open(tmp_path) as db:
        db.collection().add(bases=bases)
    with spanseek.open(tmp_path, limits=Limits(max_work=5 * 10**9)) as db:  # a table takes 1.3e10
        assert [len(group) for group in db.collection().duplicates(0)] == [4000]
