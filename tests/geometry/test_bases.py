import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spanseek.geometry.bases import decompose, span_of
from spanseek_client import InvalidRequestError
from tests import oracle


def leading_directions(*arguments, **options):
    return decompose(*arguments, **options).basis


@given(st.integers(0, 999), st.integers(1, 40), st.integers(1, 6), st.integers(0, 4))
def test_any_spanning_set_at_any_scales_gives_the_span(seed, dim, rank, spare):
    random, rank = np.random.default_rng(seed), min(rank, dim)
    basis = oracle.random_basis(random, dim, rank)
    columns = basis @ np.hstack([np.eye(rank) + 0.3, random.standard_normal((rank, spare))])
    found = span_of(columns * 10.0 ** random.integers(-200, 30, rank + spare))
    assert np.allclose(found @ found.T, np.eye(rank), atol=1e-12)
    assert oracle.same_span(found.T, basis, 1e-10)


@given(st.integers(0, 999), st.integers(2, 30), st.integers(2, 30), st.booleans())
def test_samples_give_the_leading_singular_directions(seed, count, dim, center):
    random = np.random.default_rng(seed)
    samples = random.standard_normal((count, dim)) + 3
    rank = int(random.integers(1, min(count - center, dim) + 1))
    expected = oracle.leading(samples - center * samples.mean(axis=0), rank)
    assert oracle.same_span(leading_directions(samples, rank, center=center).T, expected, 1e-8)


@pytest.mark.parametrize("spoil", [lambda x: x.round(6), lambda x: x.astype(np.float32)])
def test_rounding_noise_is_not_rank(random, spoil):
    data = spoil(random.standard_normal((8, 2)) @ random.standard_normal((2, 20)))
    assert len(leading_directions(data)) == len(span_of(data.T)) == 2
    assert len(leading_directions(data, tolerance=1e-12)) == 8


@pytest.mark.parametrize(("tolerance", "rank"), [(1e-5, 3), (1e-3, 2), (0.5, 1)])
def test_the_tolerance_decides_the_rank(random, tolerance, rank):
    samples = oracle.random_basis(random, 9, 3).T * [[1], [1e-2], [1e-4]]
    assert len(leading_directions(samples, tolerance=tolerance)) == rank


def test_a_default_rank_is_capped_but_an_explicit_one_is_refused(random):
    samples = random.standard_normal((3, 10))
    assert len(leading_directions(samples, at_most=5)) == 3
    with pytest.raises(InvalidRequestError, match="numerical rank is 3"):
        leading_directions(samples, 5)
    with pytest.raises(InvalidRequestError, match="numerical rank is 3"):
        span_of(samples.T, 4)


@pytest.mark.parametrize("columns", [[0, 1, 2, 3], [0, 0, 1, 1, 2]])
def test_a_lower_rank_keeps_the_first_independent_columns(random, columns):
    basis = oracle.random_basis(random, 12, 4)
    scaled = basis[:, columns] * np.arange(1, len(columns) + 1)
    assert oracle.same_span(span_of(scaled, 2).T, basis[:, :2])


@pytest.mark.parametrize("make", [span_of, leading_directions])
@pytest.mark.parametrize("value", [np.inf, -np.inf, np.nan, 1e39])
def test_values_that_are_not_finite_in_float32_are_refused_by_place(make, value):
    matrix = np.ones((4, 3)) + np.eye(4, 3)
    matrix[2, 1] = value
    with pytest.raises(InvalidRequestError, match=r"finite.*\[2\]\[1\]"):
        make(matrix)


def test_matrices_that_span_nothing_are_refused():
    with pytest.raises(InvalidRequestError, match="all zeros"):
        span_of(np.zeros((4, 2)))
    for samples in (np.ones((1, 4)), np.full((3, 4), 0.1)):
        with pytest.raises(InvalidRequestError, match="center"):
            leading_directions(samples, center=True)


def test_the_slow_driver_takes_over_when_the_fast_one_does_not_converge(random, monkeypatch):
    basis = oracle.random_basis(random, 10, 2)

    def fail(*_, **__):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(np.linalg, "svd", fail)
    assert oracle.same_span(span_of(np.hstack([basis, basis])).T, basis)
    assert oracle.same_span(span_of(np.hstack([basis, basis]), 1).T, basis[:, :1])


def test_input_is_left_as_it_was(random):
    matrix = np.asfortranarray(random.standard_normal((9, 3)))
    before = matrix.copy()
    span_of(matrix)
    leading_directions(matrix.T, center=True)
    assert (matrix == before).all()


@pytest.mark.parametrize("columns", [[0, 1, 2, 3], [0, 0, 1, 0, 2, 1, 3], [0, 1, 2, 3] * 5])
def test_the_first_vectors_of_a_basis_span_its_first_columns(random, columns):
    close = random.normal(size=(12, 1)) + 1e-3 * random.normal(size=(12, 4))
    basis = span_of(close[:, columns])
    for rank in range(1, 5):
        assert oracle.same_span(basis[:rank].T, np.linalg.qr(close[:, :rank])[0])
