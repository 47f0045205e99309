import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spanseek.geometry.angles import principal_angles
from spanseek.geometry.cross import cross_products
from spanseek.geometry.metrics import Measure
from spanseek.geometry.spectra import squared_cosines
from tests import oracle


@pytest.mark.parametrize("angles", [[1e-9, 1.2], [0, 0.3, np.pi / 2], [0.5, np.pi / 2 - 1e-9]])
@pytest.mark.parametrize("extra", [0, 2])
def test_constructed_angles_come_back_in_both_orders(random, angles, extra):
    first, second = oracle.pair_at(random, 30, np.array(angles), extra)
    for a, b in ((first, second), (second, first)):
        assert principal_angles(a.T, b.T[None])[0] == pytest.approx(angles, abs=1e-14)


@pytest.mark.parametrize("metric", oracle.METRICS)
@pytest.mark.parametrize("gap", [0, 3])
def test_metrics_follow_their_formulas_from_angles_and_from_products(random, metric, gap):
    angles, measure = np.array([0.2, 0.7, 1.3]), Measure(metric, omega=0.6)
    first, second = oracle.pair_at(random, 20, angles, gap)
    expected = oracle.distance_from(angles, gap, metric, 0.6)
    cross = (first.T @ second)[None]
    for found in (measure.of_angles(angles[None], gap), *map(measure.of_cross, (cross, cross.mT))):
        assert measure.distances(found)[0] == pytest.approx(expected, abs=1e-12)
        assert measure.surrogate(expected) == pytest.approx(found[0])


def test_projection_distance_is_the_distance_between_projectors(random):
    first, second = oracle.random_basis(random, 9, 2), oracle.random_basis(random, 9, 5)
    expected = np.linalg.norm(first @ first.T - second @ second.T) / 2**0.5
    assert Measure("projection").of_cross((first.T @ second)[None]) == pytest.approx([expected])


def test_binet_cauchy_keeps_its_order_where_the_distance_rounds_to_one():
    measure = Measure("binet_cauchy")
    nearer, farther = measure.of_angles(np.array([[1.5] * 9, [1.51] * 9]), 0)
    assert measure.distances(np.array([nearer, farther])).tolist() == [1, 1]
    assert nearer < farther


@given(st.sampled_from([1, 3, 16, 50, 64, 2100, 5000]), st.integers(1, 7), st.integers(1, 7))
def test_the_compiled_products_match_numpy(dim, own, rank):
    random = np.random.default_rng(dim)
    basis = random.standard_normal((own, dim)) / dim**0.5
    stored = (random.standard_normal((5, rank, dim)) / dim**0.5).astype(np.float32)
    order = np.array([4, 0, 2])
    found = cross_products(basis, stored.ravel(), order * rank * dim, rank)
    assert np.allclose(found, basis @ stored[order].mT, atol=1e-6)


@pytest.mark.parametrize(("rank", "other"), [(1, 1), (2, 5), (6, 6), (20, 16), (17, 17)])
def test_squared_cosines_are_right_when_spread_repeated_or_zero(random, rank, other):
    size = min(rank, other)
    left, right = (np.linalg.qr(random.standard_normal((150, n, size)))[0] for n in (rank, other))
    cosines = 10.0 ** random.integers(-6, 1, (150, size)) * random.integers(0, 2, (150, size))
    found = squared_cosines(left * cosines[:, None] @ right.mT)
    assert found == pytest.approx(np.sort(cosines**2), abs=1e-13)
