"""Orthonormal bases from spanning sets and from samples.

Well-conditioned input goes through its small Gram matrix. That squares the condition number, so
anything doubtful, including every decision about numerical rank, takes the SVD.
"""

import bisect
import math
from typing import Any, NamedTuple

import numpy as np
from numba import float64
from numpy.typing import NDArray

from spanseek.geometry.lapack import Doubles, singular_directions, singular_values
from spanseek.geometry.realform import complex_form, is_complex, real_form
from spanseek.native.jit import inlined, kernel, reads, writes
from spanseek_client import InvalidRequestError

DEFAULT_TOLERANCE = 1e-5

_LARGEST = float(np.finfo(np.float32).max)
_EPSILON = float(np.finfo(np.float64).eps)
_CHOLESKY_CONDITION = 1e4  # of the Gram matrix; leaves rows orthonormal to about 1e-12
_EIGH_CONDITION = 1e7
_STRETCH = 256  # of every vector at once, to stay in the first-level cache


@inlined
def _inverse_cholesky(factor: Doubles, tolerance: float) -> Doubles:
    """L⁻¹ for a Gram matrix LLᵀ, which is overwritten. Empty if it is not safely invertible."""
    count = len(factor)
    inverse = np.zeros((count, count + 2))  # columns are read in threes
    lengths = np.empty(count)
    condition = 0.0  # the squared norm that L⁻¹ would have for vectors of length 1
    for i in range(count):
        lengths[i] = factor[i, i]
        if not 1e-200 < lengths[i] < _LARGEST**2:  # also NaN
            return inverse[:0]
        for j in range(i + 1):
            rest = factor[i, j]
            for at in range(j):
                rest -= factor[i, at] * factor[j, at]
            factor[i, j] = rest / factor[j, j] if j < i else np.sqrt(rest)
        inverse[i, i] = 1.0
        for j in range(i):
            for at in range(j + 1):
                inverse[i, at] -= factor[i, j] * inverse[j, at]
        for at in range(i + 1):
            inverse[i, at] /= factor[i, i]
            condition += inverse[i, at] ** 2 * lengths[at]
    safe = condition < _CHOLESKY_CONDITION + count and condition * count * tolerance**2 < 1
    return inverse if safe else inverse[:0]


@inlined
def _three(vectors: Doubles, first: int, start: int) -> tuple[Doubles, Doubles, Doubles]:
    """A stretch of three rows, repeating the last where they run out."""
    last, end = len(vectors) - 1, start + _STRETCH
    second, third = min(first + 1, last), min(first + 2, last)
    return vectors[first, start:end], vectors[second, start:end], vectors[third, start:end]


@kernel(reads(float64, 2), float64)
def gram_schmidt(vectors: Doubles, tolerance: float) -> Doubles:
    """The rows made orthonormal in order, or no rows if they are ill-conditioned or not finite.

    Plain loops, as BLAS takes longer to set up than to multiply matrices this small.
    """
    count, dim = vectors.shape
    gram = np.zeros((count, count + 2))
    for start in range(0, dim, _STRETCH):
        for j in range(0, count, 3):
            a, b, c = _three(vectors, j, start)
            for i in range(j, count):
                u, with_a, with_b, with_c = vectors[i, start : start + _STRETCH], 0.0, 0.0, 0.0
                for at in range(len(u)):
                    with_a += u[at] * a[at]
                    with_b += u[at] * b[at]
                    with_c += u[at] * c[at]
                gram[i, j] += with_a
                gram[i, j + 1] += with_b
                gram[i, j + 2] += with_c
    inverse = _inverse_cholesky(gram, tolerance)
    basis = np.empty((len(inverse), dim))
    for start in range(0, dim, _STRETCH):
        for j in range(0, len(inverse), 3):
            a, b, c = _three(vectors, j, start)
            for i in range(j, count):
                u = basis[i, start : start + _STRETCH]
                of_a, of_b, of_c = inverse[i, j], inverse[i, j + 1], inverse[i, j + 2]
                for at in range(len(u)):
                    u[at] = (u[at] if j else 0.0) + of_a * a[at] + of_b * b[at] + of_c * c[at]
    return basis


@kernel(writes(float64, 3), float64)
def orthonormalise_each(stack: Doubles, tolerance: float) -> bool:
    """`gram_schmidt` in place, for each of a stack. False if that gives no rows for one."""
    for item in range(len(stack)):
        basis, flat = gram_schmidt(stack[item], tolerance).reshape(-1), stack[item].reshape(-1)
        if not len(basis):
            return False
        for at in range(len(basis)):
            flat[at] = basis[at]
    return True


def check_finite(matrix: NDArray[Any], peak: float) -> None:
    """LAPACK can hang on infinities, and bases are stored as float32."""
    if peak <= _LARGEST:
        return
    place = np.argwhere(~(np.abs(matrix).astype(np.float64) <= _LARGEST))[0]
    value = matrix[tuple(place)].item()
    raise InvalidRequestError(
        f"expected finite values within float32's range of ±3.4e38, got "
        f"{'NaN' if np.isnan(value) else value} at {''.join(f'[{at}]' for at in place)}",
        code="not_finite",
    )


def widened(rows: NDArray[Any]) -> NDArray[Any]:
    """A copy in double precision, with two axes."""
    return np.array(rows, np.complex128 if is_complex(rows) else np.float64, order="C", ndmin=2)


def peak_of(rows: NDArray[Any]) -> float:
    """The largest magnitude, or NaN."""
    return float(np.abs(rows).max() if is_complex(rows) else max(rows.max(), -rows.min()))


def _all_zero(reason: str = "the matrix is all zeros") -> InvalidRequestError:
    return InvalidRequestError(f"{reason}, so it spans nothing (rank 0)", code="zero_matrix")


def _numerical_rank(values: Doubles, tolerance: float, size: int) -> int:
    return int(np.count_nonzero(values > max(tolerance, size * _EPSILON) * values[0]))


def check_rank(rank: int | None, available: int, tolerance: float) -> None:
    if rank is not None and rank > available:
        raise InvalidRequestError(
            f"rank {rank} was asked for, but the numerical rank is {available} at tolerance "
            f"{tolerance:g}; leave rank out, or lower it",
            code="rank_too_high",
        )


def _in_order(vectors: Doubles, basis: Doubles, tolerance: float) -> Doubles:
    """The basis, turned so that its first j rows span the first j independent unit vectors.

    A copy with a lower rank can then keep the first rows.
    """
    found, count = np.zeros((len(basis), len(basis))), 0
    for rest in vectors @ basis.T:
        for _ in range(2):  # one pass leaves rounding errors along the earlier directions
            rest = rest - (found[:count] @ rest) @ found[:count]
        if (length := np.linalg.norm(rest)) > max(tolerance, max(vectors.shape) * _EPSILON):
            found[count], count = rest / length, count + 1
        if count == len(basis):
            break
    turn = np.linalg.qr(found.T)[0]  # completes the rows, should too few have passed
    return np.ascontiguousarray(turn.T @ basis)


def _complex_span(columns: NDArray[Any], rank: int | None, tolerance: float) -> NDArray[Any]:
    """The rows of a real basis come in order, so every other one is a complex basis."""
    vectors = widened(columns.T)
    check_finite(columns, peak_of(vectors))
    doubled = span_of(real_form(vectors).T, None, tolerance)
    available = (len(doubled) + 1) // 2  # rounding may put one of a pair below the tolerance
    check_rank(rank, available, tolerance)
    turned, triangle = np.linalg.qr(complex_form(doubled)[: rank or available].T)
    return np.ascontiguousarray((turned * np.copysign(1, triangle.diagonal().real)).T)


def span_of(
    columns: NDArray[Any], rank: int | None = None, tolerance: float = DEFAULT_TOLERANCE
) -> NDArray[Any]:
    """A basis of the span of a dim x k matrix's columns, whatever their scales.

    A lower `rank` keeps the first independent columns: singular directions would be arbitrary for
    an orthonormal matrix, and would otherwise depend on the scales.
    """
    if is_complex(columns):
        return _complex_span(columns, rank, tolerance)
    vectors = widened(columns.T)
    if len(vectors) <= len(columns) and len(basis := gram_schmidt(vectors, tolerance)):
        check_rank(rank, len(basis), tolerance)
        return basis[:rank]

    peaks = np.abs(vectors).max(axis=1)
    check_finite(columns, peaks.max())
    if not peaks.any():
        raise _all_zero()
    vectors = vectors[peaks > 0] / peaks[peaks > 0, None]  # so that no square underflows
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    values, directions = singular_directions(vectors)
    available = _numerical_rank(values, tolerance, max(vectors.shape))
    check_rank(rank, available, tolerance)
    if rank is not None and rank < available:

        def rank_of_first(count: int) -> int:
            values = singular_values(vectors[None, :count])[0]
            return _numerical_rank(values, tolerance, max(vectors.shape))

        needed = bisect.bisect_left(range(len(vectors)), rank, lo=rank, key=rank_of_first)
        _, directions = singular_directions(vectors[:needed])
    return _in_order(vectors, directions[: rank or available], tolerance)


class Decomposition(NamedTuple):
    """The leading singular directions of some samples."""

    basis: NDArray[Any]
    values: Doubles
    length: float
    """The Frobenius norm of the samples."""


def _leading_by_gram(
    samples: Doubles, count: int, tolerance: float
) -> tuple[Doubles, Doubles] | None:
    """All the singular values, and the first directions."""
    wide = len(samples) < samples.shape[1]
    try:
        squares, axes = np.linalg.eigh(samples @ samples.T if wide else samples.T @ samples)
    except np.linalg.LinAlgError:
        return None
    if squares[-count] <= squares[-1] * max(1 / _EIGH_CONDITION, (1.01 * tolerance) ** 2):
        return None
    leading = np.ascontiguousarray(axes.T[::-1][:count])
    basis = gram_schmidt(leading @ samples if wide else leading, 0.0)
    return (np.sqrt(np.abs(squares[::-1])), basis) if len(basis) else None


def decompose(
    samples: NDArray[Any],
    rank: int | None = None,
    *,
    at_most: int | None = None,
    center: bool = False,
    tolerance: float = DEFAULT_TOLERANCE,
) -> Decomposition:
    """The leading singular directions of an s x dim matrix.

    There are exactly `rank` if that is given, and otherwise the numerical rank, capped by
    `at_most`.
    """
    rows = widened(samples)
    peak = peak_of(rows)
    check_finite(samples, peak)
    if peak == 0:
        raise _all_zero()
    if center:
        rows -= rows[0].copy()  # makes equal samples exactly zero, which a rounded mean does not
        rows -= rows.mean(axis=0)
        peak = peak_of(rows)
        if peak == 0:
            raise _all_zero("center leaves all zeros of a single sample, or of equal ones")
    rows /= peak

    possible = min(len(rows) - center, rows.shape[1])
    wanted = rank or min(at_most or possible, possible)
    by_gram = wanted <= possible and not is_complex(rows)
    if by_gram and (found := _leading_by_gram(rows, wanted, tolerance)):
        values, basis = found
    else:
        values, directions = singular_directions(rows)
        available = min(_numerical_rank(values, tolerance, max(rows.shape)), possible)
        check_rank(rank, available, tolerance)
        basis = np.ascontiguousarray(directions[: min(wanted, available)])
    return Decomposition(basis, peak * values[: len(basis)], peak * math.sqrt(values @ values))
