"""The squared cosines of many small products C = UᵀV, without a call to LAPACK for each.

They are the eigenvalues of the smaller of CCᵀ and CᵀC. Those matrices are worked on in groups, as
work[i, j, item] with i ≤ j, so that every step is one loop over the items and is vectorised.
"""

import math

import numpy as np
from numba import float64
from numpy.typing import NDArray

from spanseek.geometry.lapack import Doubles
from spanseek.native.jit import bare, inlined, kernel, reads

_GROUP, _GROUP_FLOATS = 64, 1 << 16  # the most items in a group, and the most entries
LARGEST_BY_ROTATIONS = 16  # beyond this size, LAPACK's fewer operations outweigh its overhead
_MOST_SWEEPS = 30  # five to seven are usual


@inlined
def _room(cross: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    """For a group's products, its matrices, and two numbers for each item."""
    _, rank, other = cross.shape
    size, group = min(rank, other), max(1, min(_GROUP, _GROUP_FLOATS // (rank * other)))
    products = np.empty((size, max(rank, other), group))
    return products, np.empty((size, size, group)), np.empty((2, group))


@bare
def _load(some: Doubles, constant: float, weight: float, products: Doubles, work: Doubles) -> None:
    """Set work to constant I + weight CCᵀ, or CᵀC, for some products."""
    count, rank, other = some.shape
    for i in range(rank):
        for j in range(other):
            plane = products[i, j] if rank <= other else products[j, i]
            for at in range(count):
                plane[at] = some[at, i, j]
    for j in range(len(work)):
        for i in range(j + 1):
            entry = work[i, j]
            for at in range(count):
                entry[at] = constant if i == j else 0.0
            for inner in range(products.shape[1]):
                u, v = products[i, inner], products[j, inner]
                for at in range(count):
                    entry[at] += weight * u[at] * v[at]


@bare
def _rotate(work: Doubles, p: int, q: int, count: int, cosines: Doubles, sines: Doubles) -> None:
    """One of Jacobi's rotations, which clears the entry (p, q)."""
    first, second, between = work[p, p], work[q, q], work[p, q]
    for at in range(count):
        half, off = (second[at] - first[at]) / 2, between[at]
        tangent = off / (half + np.copysign(np.sqrt(half * half + off * off) + 1e-100, half))
        cosines[at] = 1 / np.sqrt(1 + tangent * tangent)
        sines[at] = tangent * cosines[at]
        first[at], second[at] = first[at] - tangent * off, second[at] + tangent * off
        between[at] = 0.0
    for other in range(len(work)):
        if other != p and other != q:
            x, y = work[min(other, p), max(other, p)], work[min(other, q), max(other, q)]
            for at in range(count):
                a, b = x[at], y[at]
                x[at], y[at] = cosines[at] * a - sines[at] * b, sines[at] * a + cosines[at] * b


@bare
def _diagonal(work: Doubles, count: int) -> bool:
    """Whether every entry off the diagonals is below float64's precision. None on them passes 1."""
    large = 0
    for j in range(len(work)):
        for i in range(j):
            entry = work[i, j]
            for at in range(count):
                large += abs(entry[at]) > 1e-16
    return not large


@kernel(reads(float64, 3))
def _by_rotations(cross: Doubles) -> Doubles:
    products, work, spare = _room(cross)
    size, _, group = work.shape
    values = np.empty((len(cross), size))
    for start in range(0, len(cross), group):
        count = min(group, len(cross) - start)
        _load(cross[start : start + count], 0.0, 1.0, products, work)
        for _ in range(_MOST_SWEEPS):
            if _diagonal(work, count):
                break
            for p in range(size):
                for q in range(p + 1, size):
                    _rotate(work, p, q, count, spare[0], spare[1])
        for at in range(count):
            for i in range(size):
                values[start + at, i] = work[i, i, at]
    return values


def squared_cosines(cross: Doubles) -> Doubles:
    """Ascending, for each product of a C-ordered stack. Rounding may take them just past 0 or 1."""
    _, rank, other = cross.shape
    if min(rank, other) > LARGEST_BY_ROTATIONS:
        grams = cross @ cross.mT if rank <= other else cross.mT @ cross
        return np.linalg.eigvalsh(grams).astype(np.float64)
    values = _by_rotations(cross)
    values.sort(axis=1)
    return values


@bare
def _eliminate(work: Doubles, j: int, count: int, factors: Doubles, pivot: Doubles) -> None:
    """Copy out the j-th pivots, and clear their rows. One that is about zero is passed over."""
    for at in range(count):
        pivot[at] = work[j, j, at]
    for i in range(j + 1, len(work)):
        for at in range(count):
            factors[at] = work[j, i, at] / pivot[at] if pivot[at] > 1e-30 else 0.0
        for later in range(i, len(work)):
            entry, above = work[i, later], work[j, later]
            for at in range(count):
                entry[at] -= factors[at] * above[at]


@kernel(reads(float64, 3), float64, float64)
def pivots(cross: Doubles, constant: float, weight: float) -> Doubles:
    """Those of an elimination in constant I + weight CCᵀ, as (min(k, k′), count).

    Their product is Π (constant + weight cos²θ). All are positive just if every factor is.
    """
    products, work, spare = _room(cross)
    (size, _, group), factors = work.shape, spare[0]
    found = np.empty((size, len(cross)))
    for start in range(0, len(cross), group):
        count = min(group, len(cross) - start)
        _load(cross[start : start + count], constant, weight, products, work)
        for j in range(size):
            _eliminate(work, j, count, factors, found[j, start:])
    return found


@kernel(reads(float64, 3), float64)
def may_be_within(cross: Doubles, angle: float) -> NDArray[np.bool_]:
    """Whether each product's smallest angle may be. Not if cos² I − CCᵀ is positive definite."""
    level = math.cos(angle) ** 2 if angle < math.pi / 2 else 0.0
    signs, within = pivots(cross, level, -1.0), np.zeros(len(cross), np.bool_)
    for at in range(len(signs)):
        for item in range(len(cross)):
            within[item] |= not signs[at, item] > 0
    return within


@kernel(reads(float64, 3), float64)
def smallest_angles(cross: Doubles, beyond: float) -> Doubles:
    """Of each product, up to LARGEST_BY_ROTATIONS in size. Those past `beyond` may be infinite."""
    within, angles = may_be_within(cross, beyond), np.full(len(cross), np.inf)
    near, places, count = np.empty(cross.shape), np.empty(len(cross), np.int64), 0
    for item in range(len(cross)):
        if within[item]:
            for i in range(cross.shape[1]):
                for j in range(cross.shape[2]):
                    near[count, i, j] = cross[item, i, j]
            places[count], count = item, count + 1
    squares = _by_rotations(near[:count])
    for item in range(count):
        largest = 0.0
        for at in range(squares.shape[1]):
            largest = max(largest, squares[item, at])
        angles[places[item]] = math.acos(math.sqrt(min(largest, 1.0)))
    return angles
