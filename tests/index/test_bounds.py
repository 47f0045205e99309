"""The kernels' bounds beside the definition in plain NumPy, and beside the true distances."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest

from spanseek.geometry.metrics import Measure
from spanseek.index.bounds.formulas import formula_for
from spanseek.index.bounds.frame import Frame, learn_frame, widths
from spanseek.index.bounds.packing import coarse_blocks, fine_records, pack_query
from spanseek.index.bounds.scanning import Levels, coarse_bounds, fine_bounds
from spanseek.index.selecting import kth_smallest, take_lowest
from spanseek.native.emit import FEATURES
from spanseek.native.jit import frozen
from spanseek.native.registers import WIDTH
from tests import oracle

DIM, COARSE, FINE, COUNT = 80, 18, 64, 101


def bounds_of(items, query, frame, measure, allowed=None, weights=None):
    """Both levels' bounds for (count, dim, rank) items."""
    coordinates, rank = (items.mT @ frame.directions.T).astype(np.float32), items.shape[2]
    coordinates = np.ascontiguousarray(coordinates)
    arrays = coarse_blocks(coordinates, frame.coarse), fine_records(coordinates)
    arrays += (np.empty((COUNT, 0), "f4") if weights is None else weights.astype("f4"),)
    levels = Levels(frame.directions, *map(frozen, arrays), frozen(np.arange(COUNT, dtype="u4")))
    formula = formula_for(measure, query.shape[1], rank)
    pairs, grams = pack_query(
        query.T.astype(float, "C"), frame.directions, frame.coarse, rank, formula
    )
    blocks = -(-COUNT // WIDTH)
    coarse, allowed = (
        np.empty((1, blocks * WIDTH), "f4"),
        np.ones(COUNT, bool) if allowed is None else allowed,
    )
    coarse_bounds(levels, allowed, pairs[None], grams[None], formula, 0, blocks, coarse)
    return coarse[0], fine_bounds(levels, np.arange(COUNT)[::-1].copy(), pairs, grams[1], formula)[
        ::-1
    ]


@pytest.fixture
def random():
    """Here, as the last test runs this file without the shared fixtures."""
    return np.random.default_rng(7)


@pytest.fixture
def frame(random):
    return Frame(oracle.random_basis(random, DIM, FINE).T.astype(np.float16), COARSE)


@pytest.mark.parametrize(("own", "rank"), [(1, 1), (1, 7), (2, 2), (4, 5), (7, 3), (9, 9), (5, 1)])
def test_a_sum_of_angles_is_bounded_by_the_trace_of_g(random, frame, own, rank):
    items, query = oracle.clustered(random, COUNT, DIM, rank), oracle.random_basis(random, DIM, own)
    found = bounds_of(items, query, frame, Measure("containment"))
    for bounds, width, count in zip(
        found, (COARSE, FINE), (COUNT // WIDTH * WIDTH, COUNT), strict=True
    ):
        directions = frame.directions[:width].astype(float)
        inside, spans = directions @ query, np.linalg.qr(directions @ items[:count])[0]
        trace = (inside**2).sum() - ((spans.mT @ inside) ** 2).sum(axis=(1, 2))
        expected = np.maximum(trace - max(0, own - rank), 0)
        assert (bounds[:count] <= expected).all()
        assert bounds[:count] == pytest.approx(expected, abs=0.006 * own)


@pytest.mark.parametrize("metric", oracle.METRICS)
@pytest.mark.parametrize("omega", [1e-4, 0.7, 1e4])
def test_no_bound_passes_the_distance_even_where_the_frame_loses_nothing(
    random, frame, metric, omega
):
    measure, tightness = Measure(metric, omega), []
    for own, rank in ((1, 4), (3, 3), (6, 2), (4, 9), (12, 12)):
        centre, scales = (
            random.standard_normal((COARSE, 12)),
            10 ** random.uniform(-5, 1, (COUNT, 1, 1)),
        )
        within = centre[:, :rank] + scales * random.standard_normal((COUNT, COARSE, rank))
        items, query = (
            np.linalg.qr(frame.directions[:COARSE].T @ each)[0]
            for each in (within, centre[:, :own])
        )
        truth = measure.of_angles(oracle.precise_angles(query, items), 0) ** 2
        for bounds in bounds_of(items, query, frame, measure):
            assert (bounds[:COUNT] <= truth).all()
            tightness.append((bounds[:COUNT] / truth).max())
    assert max(tightness) > 0.8 or (metric, omega) == ("periodic", 1e-4)


@pytest.mark.parametrize("weighting", [0, 0.5, 2])
@pytest.mark.parametrize("outside", [0, 0.02, 1])
def test_no_bound_passes_the_weighted_distance(random, frame, weighting, outside):
    def drawn(within):
        vectors = frame.directions[:COARSE].T @ within
        bases = np.linalg.qr(vectors + outside * random.standard_normal(vectors.shape))[0]
        values = -np.sort(-(10 ** random.uniform(-3, 0, bases[..., 0, :].shape)))
        weights = values**weighting
        return bases, weights / np.linalg.norm(weights, axis=-1, keepdims=True)

    tightness = []
    for own, rank in ((1, 4), (3, 3), (6, 2), (12, 12)):
        centre, scales = random.standard_normal((COARSE, 12)), 10 ** random.uniform(-5, 1, COUNT)
        noise = scales[:, None, None] * random.standard_normal((COUNT, COARSE, rank))
        (items, weights), (query, ours) = drawn(centre[:, :rank] + noise), drawn(centre[:, :own])
        truth = 1 - np.einsum("i,nj,nij->n", ours, weights, (query.T @ items) ** 2)
        measure = Measure("weighted", weighting=weighting)
        given = weights if weighting else None
        for bounds in bounds_of(items, query * np.sqrt(ours), frame, measure, weights=given):
            assert (bounds[:COUNT] <= truth + 1e-12).all()
            tightness.append((bounds[:COUNT] / truth).max())
    assert outside or max(tightness) > 0.95


def test_items_outside_the_frame_and_items_that_are_not_allowed(random, frame):
    outside = np.linalg.svd(frame.directions)[2][FINE:].T
    items = np.repeat(np.hstack([outside[:, :2], frame.directions[:1].T])[None], COUNT, axis=0)
    allowed = np.arange(COUNT) % 40 == 0
    coarse, fine = bounds_of(items, items[0], frame, Measure("projection"), allowed)
    assert (fine == 0).all()
    assert coarse.tolist() == [*np.where(allowed, 0, np.inf), *[np.inf] * (-COUNT % WIDTH)]


def test_a_frame_finds_the_leading_directions_or_says_that_none_fits(random):
    inside = oracle.random_basis(random, 300, 20)
    bases = np.linalg.qr(inside @ random.standard_normal((400, 20, 3)))[0].mT.astype("f4")
    frame, share = learn_frame(bases, 20, 64, lambda: None)
    assert oracle.same_span(frame.directions[:20].T, inside, 1e-3)
    assert share == pytest.approx(1, abs=1e-4)
    noise = np.linalg.qr(random.standard_normal((400, 300, 3)))[0].mT.astype("f4")
    assert learn_frame(noise, 20, 64, lambda: None) is None


@pytest.mark.parametrize("count", [1024, 10**6])
def test_bounds_take_at_most_a_quarter_of_the_bases_from_dim_256(count):
    for dim in (256, 257, 300, 384, 512, 1024, 3072):
        for rank in (1, 2, 6, 9, 20):
            coarse, fine = widths(dim, rank, count)
            assert count * (2 * rank * (coarse + fine) + 4) + 2 * dim * fine <= count * dim * rank


def test_the_lowest_values_are_found_without_a_sort(random):
    for size, count in ((5, 9), (96, 96), (1000, 10), (50_000, 96)):
        values = np.where(random.random(size) < 0.3, np.inf, random.random(size)).astype("f4")
        kth = np.sort(values)[count - 1] if count <= size else np.inf
        assert kth_smallest(values.astype(float), count) == kth
        left = values.copy()
        taken = take_lowest(left, 0.9, count)
        assert set(np.flatnonzero(values <= min(kth, 0.9))) <= set(taken)
        assert len(taken) <= 2 * count
        rest = take_lowest(left, 0.9, 0)
        assert sorted([*taken, *rest]) == np.flatnonzero(values <= 0.9).tolist()


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names x86 processors")
@pytest.mark.parametrize("features", ["+avx2,+fma", ""], ids=["avx2", "generic"])
@pytest.mark.slow
def test_the_same_holds_without_avx_512(features):
    environment = {**os.environ, "NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features}
    if features and "+avx2" not in FEATURES:
        pytest.skip("this processor has no AVX2")
    command = [sys.executable, "-m", "pytest", "-q", "--noconftest", __file__, "-k", "not avx"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
