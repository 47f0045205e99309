"""Principal vectors and geodesics."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import subspace_angles

from spanseek.geometry import geodesic, principal_angles, principal_vectors
from tests import oracle

FIELDS = st.sampled_from(["real", "complex"])


@given(st.integers(0, 999), FIELDS, st.integers(1, 4), st.integers(1, 4))
def test_principal_vectors_are_orthonormal_and_meet_only_in_pairs(seed, field, rank, other):
    random = np.random.default_rng(seed)
    basis, second = oracle.draw(random, field, 9, rank), oracle.draw(random, "real", 9, other)
    found = principal_vectors(basis, second)
    assert found.angles == pytest.approx(np.sort(subspace_angles(basis, second)), abs=1e-9)
    assert found.first.conj().T @ found.second == pytest.approx(np.diag(np.cos(found.angles)))
    for vectors, within in ((found.first, basis), (found.second, second)):
        assert vectors.conj().T @ vectors == pytest.approx(np.eye(min(rank, other)))
        assert subspace_angles(vectors, within).max() < 1e-7


@given(st.integers(0, 999), FIELDS, st.floats(0, 1), st.sampled_from([0, 1e-9, 1e-4, 1, 99]))
def test_a_geodesic_divides_every_angle_by_its_fraction(seed, field, fraction, noise):
    random = np.random.default_rng(seed)
    start = oracle.draw(random, field, 5, 3)  # so that one angle is always zero
    end = start + noise * oracle.draw(random, field, 5, 3)
    point, angles = geodesic(start, end, fraction), principal_angles(start, end)
    assert point.conj().T @ point == pytest.approx(np.eye(3), abs=1e-7)
    assert principal_angles(start, point) == pytest.approx(fraction * angles, abs=1e-7)
    assert principal_angles(point, end) == pytest.approx((1 - fraction) * angles, abs=1e-7)


def test_a_geodesic_goes_on_past_its_ends_and_needs_equal_ranks():
    assert oracle.same_span(geodesic([1, 0], [1, 1], -1), np.array([[1], [-1]]) / 2**0.5)
    assert principal_angles([1, 0], geodesic([1, 0], [0, 1], 0.5)) == pytest.approx([np.pi / 4])
    with pytest.raises(ValueError, match="these have 1 and 2"):
        geodesic([1, 0], np.eye(2), 0.5)
    with pytest.raises(ValueError, match="finite"):
        geodesic([1, 0], [1, 1], np.nan)
