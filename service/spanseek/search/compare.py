"""Exact comparison of queries with stored bases: quick in float32, and precise where it matters."""

import math
import time
from collections.abc import Sequence

import numpy as np
from numba import float32, int64, intp

from spanseek.features.hadamard import Floats
from spanseek.geometry.angles import principal_angles, summed_squared_sines
from spanseek.geometry.bases import gram_schmidt
from spanseek.geometry.cross import cross_products
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import Measure
from spanseek.geometry.spectra import LARGEST_BY_ROTATIONS
from spanseek.geometry.weights import weighted_distances
from spanseek.index.comparing import scales_in
from spanseek.model.backend import Reader
from spanseek.model.meter import PER_ANGLE, comparison_work
from spanseek.model.rows import Bases, Integers
from spanseek.model.search import Queries
from spanseek.model.summaries import HEAD, SAMPLES, Span
from spanseek.native.jit import kernel, reads
from spanseek.native.pool import spread

_FLOATS_PER_TASK = 1 << 20  # few enough to stay in the cache from one query of a batch to the next
_PRECISE_COST = 20  # times a quick comparison
_MANY_TIES = 256  # so many are mostly copies of a few bases
_LOST_IN_COSINES = 1e-4  # times the quick error: smaller squares need the sines even in float64


def scan_work(measure: Measure, count: int, dim: int, own: int, rank: int) -> float:
    """The work of comparing a query quickly with `count` bases."""
    angles = count * min(own, rank) if measure.max_overlap(own, rank) is None else 0
    return comparison_work(count, dim, own, rank) + PER_ANGLE * angles


@kernel(reads(float32), reads(int64), intp, intp)
def _in_float64(floats: Floats, offsets: Integers, rank: int, dim: int) -> Doubles:
    bases = np.empty((len(offsets), rank, dim))
    for item, offset in enumerate(offsets):
        basis, stored = bases[item].reshape(-1), floats[offset:]
        for at in range(len(basis)):
            basis[at] = stored[at]
        orthonormal = gram_schmidt(bases[item], 0.0).reshape(-1)
        for at in range(len(orthonormal)):
            basis[at] = orthonormal[at]
    return bases


def stored_bases(reader: Reader, rows: Integers, rank: int, dim: int) -> Doubles:
    """Stored bases of one rank, orthonormal to float64's precision."""
    return _in_float64(*reader.bases(rows)[:2], rank, dim)


def stored_span(reader: Reader, row: Integers, rank: int, dim: int) -> Span:
    """The same for an array of one row, with its summary."""
    bases = reader.bases(row)
    (start,) = bases.summary_starts(dim)
    summary = bases.summaries[start : start + HEAD + rank].copy()
    basis = _in_float64(bases.floats, bases.offsets, rank, dim)[0]
    return Span(basis, summary if summary[SAMPLES] else None)


def _distinct(bases: Bases, scales: Doubles, size: int) -> tuple[Integers, Integers]:
    """The places of the bases that differ, and for each basis its place among those."""
    firsts: dict[bytes, int] = {}
    same = [
        firsts.setdefault(bases.floats[at : at + size].tobytes() + scales[place].tobytes(), place)
        for place, at in enumerate(bases.offsets.tolist())
    ]
    return np.unique(same, return_inverse=True)


class Comparer:
    """Measures a batch's queries against rows of one rank at a time."""

    def __init__(self, reader: Reader, queries: Queries) -> None:
        self._reader, self._bases = reader, queries.bases
        self._measure, self._meter = queries.measure, queries.meter
        _, self._own, self._dim = queries.bases.shape
        self.error = queries.measure.quick_error(self._own)
        """How far the square of a quick distance can be from the precise one."""

    def _grain(self, rank: int) -> int:
        return max(1, _FLOATS_PER_TASK // (max(rank, self._own) * self._dim))

    def quickly(
        self, rows: Integers, rank: int, askers: list[tuple[int, float]]
    ) -> Sequence[Doubles]:
        """The rows' surrogate distances from some queries, in one pass over their bases.

        Each asker is a query's number, and a distance beyond which infinity is as good an answer.
        """
        measure, meter = self._measure, self._meter

        def compare(part: slice) -> list[Doubles]:
            meter.checkpoint()
            bases, found = self._reader.bases(rows[part]), []
            scales = scales_in(bases, self._measure, rank, self._dim)
            for number, beyond in askers:
                cross = cross_products(self._bases[number], bases.floats, bases.offsets, rank)
                if measure.weighted:
                    cross *= scales[:, None]
                found.append(measure.of_cross(cross, math.sqrt(beyond * beyond + 2 * self.error)))
            return found

        meter.charge(scan_work(measure, len(rows) * len(askers), self._dim, self._own, rank))
        start = time.perf_counter()
        parts = spread(
            compare,
            len(rows),
            self._grain(rank),
            uses_blas=min(rank, self._own) > LARGEST_BY_ROTATIONS,
        )
        meter.lap("rerank", start)
        return parts[0] if len(parts) == 1 else list(map(np.concatenate, zip(*parts, strict=True)))

    def _in_full(
        self, basis: Doubles, others: Doubles, scales: Doubles, with_angles: bool
    ) -> Doubles:
        """Rows of a surrogate distance, and then the angles if they are wanted."""
        measure, own, rank = self._measure, self._own, others.shape[1]
        if measure.weighted:
            distances = weighted_distances(basis, others * scales[:, :, None])[:, None]
            if not with_angles:
                return distances
            unit = basis / np.linalg.norm(basis, axis=1, keepdims=True)
            return np.hstack([distances, principal_angles(unit, others)])
        if with_angles:
            angles = principal_angles(basis, others)
            return np.column_stack([measure.of_angles(angles, abs(rank - own)), angles])
        if measure.max_overlap(own, rank) is not None:
            least = measure.least(abs(rank - own))
            return np.sqrt(summed_squared_sines(basis, others) + least**2)[:, None]
        distances = measure.of_cross(gram_schmidt(basis, 0.0) @ others.mT)
        if (tiny := distances**2 < _LOST_IN_COSINES * self.error).any():
            angles = principal_angles(basis, others[tiny])
            distances[tiny] = measure.of_angles(angles, abs(rank - own))
        return distances[:, None]

    def precisely(
        self, number: int, rows: Integers, rank: int, with_angles: bool
    ) -> tuple[Doubles, Doubles | None]:
        """One query's surrogate distances in float64, and if wanted the principal angles."""
        basis, dim = self._bases[number], self._dim

        def compare(part: slice) -> Doubles:
            bases = self._reader.bases(rows[part])
            scales = scales_in(bases, self._measure, rank, self._dim)
            firsts = places = np.arange(len(scales))
            if len(rows) > _MANY_TIES:
                firsts, places = _distinct(bases, scales, rank * dim)
            self._meter.charge(_PRECISE_COST * comparison_work(len(firsts), dim, self._own, rank))
            others = _in_float64(bases.floats, bases.offsets[firsts], rank, dim)
            return self._in_full(basis, others, scales[firsts], with_angles)[places]

        found = np.concatenate(spread(compare, len(rows), self._grain(rank) // 8 + 1))
        return found[:, 0], found[:, 1:] if with_angles else None
