"""A proven answer is that of a float64 scan, whatever the data, the metric and the ranks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spanseek
from benchmarks.measure import settle
from tests import oracle

DIM, EACH, RANKS, OMEGA = 48, 1100, (1, 3, 6), 1.5


def spectrum(random, *shape):
    """Vectors whose energy falls off along the axes, as real data's does in some basis."""
    return random.standard_normal((*shape[:-1], DIM, shape[-1])) * 0.85 ** np.arange(DIM)[:, None]


def uniform(random, rank):
    return random.standard_normal((EACH, DIM, rank))


def clustered(random, rank):
    centres = spectrum(np.random.default_rng(0), 12, 6)[random.integers(12, size=EACH), :, :rank]
    return centres + 0.2 * spectrum(random, EACH, rank)


def degenerate(random, rank):
    """Axes, copies, and items that reach directions which the frame has hardly seen."""
    axes = np.argsort(random.random((EACH, 9)), axis=1)[:, :rank]
    axes[::50, 0] = random.integers(9, DIM, len(axes[::50]))
    return np.eye(DIM)[axes].mT


def near_tied(random, rank):
    scales = 10.0 ** random.uniform(-7, -2, (EACH, 1, 1))
    centres = spectrum(np.random.default_rng(0), 4, 6)[random.integers(4, size=EACH), :, :rank]
    return centres + scales * spectrum(random, EACH, rank)


@pytest.fixture(scope="module", params=[uniform, clustered, degenerate, near_tied])
def filled(request, tmp_path_factory):
    random = np.random.default_rng(5)
    stacks = [np.linalg.qr(request.param(random, rank))[0] for rank in RANKS]
    with spanseek.open(tmp_path_factory.mktemp("proof")) as db:
        collection = db.create_collection("c", DIM, omega=OMEGA, seed=0)
        count = EACH * len(RANKS)
        bases = [basis for stack in stacks for basis in stack]
        collection.add(bases=bases, ids=range(count), labels=np.arange(count) % 3)
        settle(collection)
        assert len(list(db._transport.catalog.folder.path.glob("*/c/bounds.*.head"))) == len(RANKS)
        yield collection, stacks


def scan(query, stacks, metric):
    angles = [oracle.precise_angles(query, stack) for stack in stacks]
    differences = [abs(query.shape[1] - rank) for rank in RANKS]
    pairs = zip(angles, differences, strict=True)
    return np.concatenate([oracle.distance_from(*pair, metric, OMEGA) for pair in pairs])


@pytest.mark.parametrize("metric", oracle.METRICS)
@settings(max_examples=10)
@given(
    seed=st.integers(0, 1000),
    rank=st.sampled_from([1, 2, 3, 6, 8]),
    noise=st.sampled_from([0, 1e-4, 0.05, 3]),
    limit=st.sampled_from([1, 10, 150]),
    how=st.sampled_from(["exact", "default", "radius", "filtered"]),
)
def test_a_proven_answer_equals_a_float64_scan(filled, metric, seed, rank, noise, limit, how):
    (collection, stacks), random = filled, np.random.default_rng(seed)
    start = np.hstack([stacks[-1][random.integers(EACH)], random.standard_normal((DIM, 2))])
    query = oracle.near(random, np.linalg.qr(start)[0][:, :rank], noise)
    truth, options = scan(query, stacks, metric), {}
    if how == "filtered":
        options, truth = (
            {"filter": {"label": 1}},
            np.where(np.arange(len(truth)) % 3 == 1, truth, 9),
        )
    if how == "radius":
        options = {"max_distance": np.sort(truth)[20] + 1e-5}
    mode = "exact" if how in ("exact", "filtered") else None
    result = collection.query(basis=query, metric=metric, limit=limit, mode=mode, **options)
    assert result.proven or (how == "default" and metric != "min_angle")

    distances, ids = [hit.distance for hit in result.hits], [int(hit.id) for hit in result.hits]
    assert len(set(ids)) == len(ids)
    assert distances == pytest.approx(truth[ids], abs=5e-6)
    if result.proven:
        assert distances == pytest.approx(np.sort(truth)[: len(ids)], abs=5e-6)
        within = np.count_nonzero(truth <= options.get("max_distance", np.inf) - 5e-6)
        assert min(limit, within) <= len(ids) <= limit


@pytest.mark.parametrize("options", [{"metric": "min_angle"}, {"mode": "exact"}, {}])
def test_a_batch_of_mixed_ranks_answers_as_its_single_queries_do(filled, options):
    collection, stacks = filled
    queries = [stack[at] for at in range(7) for stack in stacks]
    singles = [collection.query(basis=query, **options) for query in queries]
    assert collection.query_batch(bases=queries, **options) == singles


def test_an_item_that_shares_one_direction_and_nothing_else_is_found(embedded, random):
    bases = oracle.clustered(random, 1520, 64, 6, clusters=30)
    queries, collection = bases[:20], embedded.create_collection("c", 64, rank=6)
    planted = np.concatenate([queries[:, :, :1], bases[20:40, :, 1:]], axis=2)
    collection.add(bases=[*planted, *bases[20:]], ids=range(1520))
    for _ in ("perhaps before the bounds are built", "and after"):
        for asked, metric in ((queries, "min_angle"), (queries[:, :, :1], "containment")):
            results = collection.query_batch(bases=asked, metric=metric)
            assert [(each.hits[0].id, each.proven) for each in results] == [
                (str(at), True) for at in range(20)
            ]
        settle(collection)


def test_answers_by_codes_alone_do_not_claim_a_proof(embedded, random):
    bases = oracle.clustered(random, 3001, 32, 3, clusters=30)
    collection = embedded.create_collection("c", 32, rank=3)
    collection.add(bases=bases[1:], labels=[0] * 3000)
    for options in ({}, {"mode": "sketch"}, {"candidates": 2999}):
        assert not collection.query(basis=bases[0], **options).proven
        assert not collection.classify(basis=bases[0], **options).proven
    for options in ({"target_recall": 1}, {"mode": "exact"}, {"candidates": 3000}):
        assert collection.query(basis=bases[0], **options).proven
        assert collection.classify(basis=bases[0], **options).proven
