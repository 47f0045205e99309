"""Exact comparison of queries with stored bases: quick in float32, and precise where it matters."""

import math
import time
from collections.abc import Sequence

import numpy as np
from numba import float32, int64, intp

from spanseek.features.hadamard import Floats
from spanseek.geometry.angles import angles_from_squares, principal_angles, summed_squared_sines
from spanseek.geometry.bases import gram_schmidt
from spanseek.geometry.cross import cross_products
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import Measure
from spanseek.model.backend import Reader
from spanseek.model.meter import PER_ANGLE, comparison_work
from spanseek.model.rows import Integers
from spanseek.model.search import Queries
from spanseek.native.jit import kernel, reads
from spanseek.native.pool import spread

_FLOATS_PER_TASK = 1 << 20  # few enough to stay in the cache from one query of a batch to the next
_PRECISE_COST = 20  # times a quick comparison
_MANY_TIES = 32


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
    return _in_float64(*reader.bases(rows), rank, dim)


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
            floats, offsets = self._reader.bases(rows[part])
            return [
                measure.of_cross(
                    cross_products(self._bases[number], floats, offsets, rank),
                    math.sqrt(beyond * beyond + 2 * self.error),
                )
                for number, beyond in askers
            ]

        meter.charge(scan_work(measure, len(rows) * len(askers), self._dim, self._own, rank))
        start = time.perf_counter()
        parts = spread(compare, len(rows), self._grain(rank))
        meter.lap("rerank", start)
        return parts[0] if len(parts) == 1 else list(map(np.concatenate, zip(*parts, strict=True)))

    def precisely(
        self, number: int, rows: Integers, rank: int, with_angles: bool
    ) -> tuple[Doubles, Doubles | None]:
        """One query's surrogate distances in float64, and if wanted the principal angles."""
        basis, measure, own, dim = self._bases[number], self._measure, self._own, self._dim
        max_overlap = None if with_angles else measure.max_overlap(own, rank)
        by_angles = principal_angles if with_angles else angles_from_squares
        compute = by_angles if max_overlap is None else summed_squared_sines

        def compare(part: slice) -> Doubles:
            floats, offsets = self._reader.bases(rows[part])
            copies = slice(None)
            if len(rows) > _MANY_TIES:  # which are mostly copies of one basis
                contents = (floats[at : at + rank * dim].tobytes() for at in offsets.tolist())
                firsts: dict[bytes, int] = {}
                places = [firsts.setdefault(each, at) for at, each in enumerate(contents)]
                distinct, copies = np.unique(places, return_inverse=True)  # type: ignore[assignment]
                offsets = offsets[distinct]
            self._meter.charge(_PRECISE_COST * comparison_work(len(offsets), dim, own, rank))
            return compute(basis, _in_float64(floats, offsets, rank, dim))[copies]

        found = np.concatenate(spread(compare, len(rows), self._grain(rank) // 4 + 1))
        if max_overlap is not None:
            return np.sqrt(found + (max_overlap - min(own, rank))), None
        return measure.of_angles(found, abs(rank - own)), found if with_angles else None
