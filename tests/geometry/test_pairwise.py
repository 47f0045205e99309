import tracemalloc

import numpy as np
import pytest

from spanseek.geometry import pairwise_distances, pairwise_kernel, principal_angles, tables
from tests import oracle


@pytest.fixture
def ragged(random, monkeypatch):
    monkeypatch.setattr(tables, "_BLOCK_VECTORS", 7)
    return [
        basis[:, : 1 + at % 3] for at, basis in enumerate(oracle.clustered(random, 25, 9, 3, 2))
    ]


def table(function, first, second):
    return np.array([[function(u, v) for v in second] for u in first])


@pytest.mark.parametrize("metric", oracle.METRICS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_distances_match_a_loop(ragged, metric, dtype):
    expected = table(lambda u, v: oracle.distance(u, v, metric, 0.7), ragged, ragged)
    scaled = [(3 * basis).astype(dtype) for basis in ragged]
    square = pairwise_distances(scaled, metric=metric, omega=0.7)
    assert square == pytest.approx(expected, abs=1e-5)
    assert (square == square.T).all()
    assert not square.diagonal().any()
    oblong = pairwise_distances(scaled[:8], iter(scaled), metric=metric, omega=0.7)
    assert oblong == pytest.approx(expected[:8], abs=1e-5)


KERNELS = {
    "projection": lambda u, v: np.trace(u @ u.T @ v @ v.T),
    "binet_cauchy": lambda u, v: np.prod(np.cos(oracle.angles(u, v)) ** 2),
    "periodic": lambda u, v: np.prod(1 + 0.49 * np.linalg.eigvalsh(u @ u.T - v @ v.T) ** 2) ** -0.5,
    "rbf": lambda u, v: np.exp(-0.3 * np.linalg.norm(u @ u.T - v @ v.T) ** 2),
}


@pytest.mark.parametrize("kernel", KERNELS)
def test_kernels_match_their_definitions(ragged, kernel):
    found = pairwise_kernel(ragged, kernel=kernel, omega=0.7, gamma=0.3)
    assert found == pytest.approx(table(KERNELS[kernel], ragged, ragged), abs=1e-10)


def test_the_binary_kernel_matches_its_closed_form_and_plain_sampling(ragged, random):
    angles = np.linspace(0, np.pi / 2, 30)
    found = pairwise_kernel(
        [[1, 0]], np.c_[np.cos(angles), np.sin(angles)].tolist(), kernel="binary"
    )
    assert found[0] == pytest.approx((1 - 2 * angles / np.pi) ** 2, abs=0.003)
    a, b = random.standard_normal((2, 400_000, 9))
    signs = np.sign([oracle.projections(a, b, basis) for basis in ragged[:6]])
    assert pairwise_kernel(ragged[:6], kernel="binary") == pytest.approx(
        signs @ signs.T / len(a), abs=0.008
    )


def test_principal_angles_of_any_spanning_sets(random):
    first, second = oracle.pair_at(random, 10, np.array([1e-9, 1.2]), extra=1)
    assert principal_angles(first @ [[1, 2], [0, 3]], second) == pytest.approx(
        [1e-9, 1.2], abs=1e-13
    )


def test_memory_stays_near_that_of_the_result(random):
    bases = oracle.clustered(random, 1200, 16, 9)
    tracemalloc.start()
    pairwise_kernel(bases)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (1200 * 9) ** 2 * 8 / 4  # a quarter of what one product of them all would take


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ([np.eye(3)], {}, "one matrix for each"),
        ([[np.eye(2, 5)]], {}, "transposed"),
        ([[np.eye(3, 1), np.eye(4, 1)]], {}, r"bases\[1\] has dim 4"),
        ([[np.eye(3, 1)], [np.eye(4, 1)]], {}, "dim 3 and dim 4"),
        ([[[1, np.nan]]], {}, r"bases\[0\].*NaN"),
        ([[]], {}, "empty"),
        ([[[1, 0]]], {"metric": "geodesik"}, "did you mean 'geodesic'"),
        ([[[1, 0]]], {"omega": 0}, "positive"),
    ],
)
def test_bad_input_is_named(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        pairwise_distances(*arguments, **options)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_complex_bases_give_the_complex_distances_and_kernels(random, dtype):
    bases = [oracle.draw(random, "complex", 8, 1 + at % 3).astype(dtype) for at in range(7)]
    others = [*bases[:2], np.eye(8, 2)]
    for metric in [*oracle.METRICS, "weighted"]:
        wide = [[each.astype(complex) for each in side] for side in (bases, others)]
        found = pairwise_distances(bases, others, metric=metric, omega=0.7)
        assert found == pytest.approx(oracle.table_by_scipy(*wide, metric, 0.7), abs=5e-6)
    squares = {
        metric: pairwise_distances(bases, metric=metric, omega=0.7) ** 2
        for metric in ("projection", "binet_cauchy", "periodic")
    }
    ranks = np.arange(7) % 3 + 1
    for kernel, expected in (
        ("projection", (ranks[:, None] + ranks) / 2 - squares["projection"]),
        ("binet_cauchy", 1 - squares["binet_cauchy"]),
        ("periodic", np.exp(-squares["periodic"])),
        ("rbf", np.exp(-0.49 * squares["projection"])),
    ):
        assert pairwise_kernel(bases, kernel=kernel, omega=0.7) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("field", ["real", "complex"])
def test_a_weighting_takes_the_singular_values_of_the_matrices(random, field):
    sets = [oracle.draw(random, field, 1 + at % 4, 8) for at in range(7)]
    matrices = np.array([oracle.weighted_matrix(each, 1.5) for each in sets])
    truth, columns = oracle.weighted_distance(matrices[:, None], matrices), [s.T for s in sets]
    assert pairwise_distances(columns, metric="weighted", weighting=1.5) == pytest.approx(truth)
    assert pairwise_kernel(columns, kernel="weighted", weighting=1.5) == pytest.approx(1 - truth**2)
    with pytest.raises(ValueError, match="applies only"):
        pairwise_distances(columns, weighting=1)
