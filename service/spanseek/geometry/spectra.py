"""Eigenvalues of many small symmetric matrices, without a call to LAPACK for each."""

import numpy as np
from numba import float64
from numpy.typing import NDArray

from spanseek.geometry.lapack import Doubles
from spanseek.native.jit import inlined, kernel, reads

_TOGETHER = 64  # matrices whose like entries lie side by side, so that each step is vectorised
_LARGEST_BY_ROTATIONS = 16  # beyond this size, LAPACK's fewer operations outweigh its overhead
_MOST_SWEEPS = 30  # five to seven are usual


@inlined
def _rotate(work: Doubles, p: int, q: int, count: int, cosines: Doubles, sines: Doubles) -> None:
    """One of Jacobi's rotations, which clears the entry (p, q) of the upper triangles."""
    first, second, between = work[p, p], work[q, q], work[p, q]
    for at in range(count):
        half, off = (second[at] - first[at]) / 2, between[at]
        tangent = off / (half + np.copysign(np.sqrt(half * half + off * off) + 1e-300, half))
        cosines[at] = 1 / np.sqrt(1 + tangent * tangent)
        sines[at] = tangent * cosines[at]
        first[at], second[at] = first[at] - tangent * off, second[at] + tangent * off
        between[at] = 0.0
    for other in range(len(work)):
        if other not in (p, q):
            x, y = work[min(other, p), max(other, p)], work[min(other, q), max(other, q)]
            for at in range(count):
                a, b = x[at], y[at]
                x[at], y[at] = cosines[at] * a - sines[at] * b, sines[at] * a + cosines[at] * b


@inlined
def _diagonal(work: Doubles, count: int) -> bool:
    """Whether each matrix's remaining entries are below float64's precision beside its trace."""
    for at in range(count):
        trace = rest = 0.0
        for i in range(len(work)):
            trace += abs(work[i, i, at])
            for j in range(i):
                rest += abs(work[j, i, at])
        if rest > 1e-15 * trace:
            return False
    return True


@kernel(reads(float64, 3))
def _by_rotations(matrices: Doubles) -> Doubles:
    size = matrices.shape[1]
    values, work = np.empty((len(matrices), size)), np.empty((size, size, _TOGETHER))
    cosines, sines = np.empty(_TOGETHER), np.empty(_TOGETHER)
    for start in range(0, len(matrices), _TOGETHER):
        count = min(_TOGETHER, len(matrices) - start)
        for at in range(count):
            for i in range(size):
                for j in range(i, size):
                    work[i, j, at] = matrices[start + at, i, j]
        for _ in range(_MOST_SWEEPS):
            if _diagonal(work, count):
                break
            for p in range(size):
                for q in range(p + 1, size):
                    _rotate(work, p, q, count, cosines, sines)
        for at in range(count):
            for i in range(size):
                values[start + at, i] = work[i, i, at]
    return values


def eigenvalues(matrices: Doubles) -> Doubles:
    """Those of each finite symmetric matrix in a C-ordered stack, ascending."""
    if matrices.shape[1] > _LARGEST_BY_ROTATIONS:
        return np.linalg.eigvalsh(matrices).astype(np.float64)
    values = _by_rotations(matrices)
    values.sort(axis=1)
    return values


@kernel(reads(float64, 3))
def small_grams(cross: Doubles) -> Doubles:
    """For each C of a stack, the smaller of CCᵀ and CᵀC."""
    count, rank, other = cross.shape
    size = min(rank, other)
    grams = np.empty((count, size, size))
    rows, (across, along) = cross.reshape(-1), (other, 1) if rank <= other else (1, other)
    for item in range(count):
        for i in range(size):
            for j in range(i + 1):
                u, v, product = (
                    item * rank * other + i * across,
                    item * rank * other + j * across,
                    0.0,
                )
                for at in range(max(rank, other)):
                    product += rows[np.uint64(u + at * along)] * rows[np.uint64(v + at * along)]
                grams[item, i, j] = grams[item, j, i] = product
    return grams


@inlined
def _pivots(gram: Doubles, constant: float, weight: float, work: Doubles) -> bool:
    """Eliminate in constant I + weight gram. True if its pivots, work[j, j], are all positive."""
    size, definite = len(gram), True
    for i in range(size):
        for j in range(i + 1):
            work[i, j] = weight * gram[i, j] + (constant if i == j else 0.0)
    for j in range(size):
        definite &= work[j, j] > 0
        for i in range(j + 1, size if work[j, j] > 1e-30 else 0):
            factor = work[i, j] / work[j, j]
            for at in range(j + 1, i + 1):
                work[i, at] -= factor * work[at, j]
    return definite


@kernel(reads(float64, 3), float64, float64, float64)
def log_determinants(grams: Doubles, constant: float, weight: float, least: float) -> Doubles:
    """log det(constant I + weight G) for each G, with no pivot taken as less than `least`."""
    logs, work = np.zeros(len(grams)), np.empty(grams.shape[1:])
    for item in range(len(grams)):
        _pivots(grams[item], constant, weight, work)
        for j in range(len(work)):
            logs[item] += np.log(max(work[j, j], least))
    return logs


@kernel(reads(float64, 3), float64)
def reaching(grams: Doubles, value: float) -> NDArray[np.bool_]:
    """Which have an eigenvalue of at least `value`: value I − G has no Cholesky factor then."""
    reach, work = np.empty(len(grams), np.bool_), np.empty(grams.shape[1:])
    for item in range(len(grams)):
        reach[item] = not _pivots(grams[item], value, -1.0, work)
    return reach
