"""Independent answers in plain NumPy. Bases here have their vectors in columns."""

import numpy as np
from scipy.linalg import hadamard, subspace_angles

METRICS = ["projection", "containment", "geodesic", "binet_cauchy", "min_angle", "periodic"]


def random_basis(random, dim, rank):
    return np.linalg.qr(random.standard_normal((dim, rank)))[0]


def near(random, basis, noise):
    """A basis of a subspace that is close to another."""
    return np.linalg.qr(basis + noise * random.standard_normal(basis.shape) / len(basis) ** 0.5)[0]


def clustered(random, count, dim, rank, clusters=10):
    """Bases scattered, each by its own amount, about a few centres."""
    centres = np.array([random_basis(random, dim, rank) for _ in range(clusters)])
    noise = random.standard_normal((count, dim, rank)) * random.uniform(0.1, 0.8, (count, 1, 1))
    return np.linalg.qr(centres[random.integers(clusters, size=count)] + noise / dim**0.5)[0]


def pair_at(random, dim, angles, extra=0):
    """Two bases with exactly these principal angles. The second has `extra` more columns."""
    rank = len(angles)
    frame = random_basis(random, dim, 2 * rank + extra)
    first, away, rest = np.split(frame, [rank, 2 * rank], axis=1)
    return first, np.hstack([first * np.cos(angles) + away * np.sin(angles), rest])


def leading(samples, rank):
    return np.linalg.svd(np.asarray(samples, float), full_matrices=False)[2][:rank].T


def angles(first, second):
    """Good to about 1e-8. `second` may be a stack."""
    return np.arccos(np.clip(np.linalg.svd(first.T @ second, compute_uv=False), 0, 1))


def precise_angles(first, second):
    """Good to about 1e-15, from sines as well as cosines. `second` is a stack."""
    small, large = (first, second) if first.shape[1] <= second.shape[2] else (second, first)
    cosines = np.linalg.svd(large.mT @ small, compute_uv=False)
    sines = np.linalg.svd(small - large @ (large.mT @ small), compute_uv=False)
    return np.arctan2(sines[:, ::-1], cosines)


def distance_from(theta, gap, metric, omega=1.0):
    sines = np.sin(theta) ** 2
    kernel = np.prod(1 / (1 + omega**2 * sines), axis=-1) * (1 + omega**2) ** (-gap / 2)
    return {
        "projection": np.sqrt(sines.sum(-1) + gap / 2),
        "containment": np.sqrt(sines.sum(-1)),
        "geodesic": np.sqrt((theta**2).sum(-1) + gap * np.pi**2 / 4),
        "binet_cauchy": np.sqrt(1 - np.prod(np.cos(theta) ** 2, axis=-1)),
        "min_angle": theta.min(-1),
        "periodic": np.sqrt(np.abs(np.log(kernel))),
    }[metric]


def distance(first, second, metric="projection", omega=1.0):
    gap = abs(first.shape[-1] - second.shape[-1])
    return distance_from(angles(first, second), gap, metric, omega)


def draw(random, field, *shape):
    """Gaussian numbers of a field."""
    real = random.standard_normal(shape)
    return real + 1j * random.standard_normal(shape) if field == "complex" else real


def table_by_scipy(bases, others, metric, omega=1.0):
    """For real or complex spanning sets of full rank."""

    def one(first, second):
        ranks = first.shape[1], second.shape[1]
        theta = np.sort(subspace_angles(first, second))
        if metric == "weighted":
            return np.sqrt(max(0, 1 - (np.cos(theta) ** 2).sum() / np.sqrt(np.prod(ranks))))
        return distance_from(theta, abs(ranks[0] - ranks[1]), metric, omega)

    return np.array([[one(first, second) for second in others] for first in bases])


def weighted_matrix(samples, weighting, rank=None):
    """M for some samples, as a dense matrix."""
    _, values, directions = np.linalg.svd(np.atleast_2d(samples) * 1.0, False)
    matrix = directions[:rank].T * values[:rank] ** weighting @ directions[:rank].conj()
    return matrix / np.linalg.norm(matrix)


def weighted_distance(first, second):
    """Between such matrices. `second` may be a stack."""
    return np.linalg.norm(first - second, axis=(-2, -1)) / np.sqrt(2)


def same_span(first, second, tolerance=1e-6):
    return np.abs(first @ first.conj().T - second @ second.conj().T).max() < tolerance


def dense_probes(diagonals, dim):
    """The a and b vectors, as rows, that structured probes stand for."""
    size = diagonals.shape[-1]
    matrix = np.eye(size)[:dim, None, None, :]
    for turn in range(diagonals.shape[2]):
        matrix = np.tensordot(matrix * diagonals[:, :, turn], hadamard(size, float), 1)
    return matrix[:, :, 0].reshape(dim, -1).T, matrix[:, :, 1].reshape(dim, -1).T


def projections(a, b, basis):
    return np.einsum("mi,ij,mj->m", a, basis @ basis.T, b, optimize=True)
