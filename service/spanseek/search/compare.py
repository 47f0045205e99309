"""Exact comparison of a query with stored bases: quick in float32, and precise where it matters."""

import time
from collections.abc import Callable

import numpy as np

from spanseek.geometry.angles import principal_angles, summed_squared_sines
from spanseek.geometry.bases import gram_schmidt
from spanseek.geometry.cross import cross_products
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import Measure
from spanseek.model.backend import Reader
from spanseek.model.meter import PER_ANGLE, Meter, comparison_work
from spanseek.model.rows import Integers
from spanseek.native.pool import spread

_FLOATS_PER_TASK = 1 << 21
_PRECISE_COST = 40  # times a quick comparison
_FLOAT32_ERROR = 1e-6  # bounds the error that each angle brings to a squared separation


def stored_bases(reader: Reader, rows: Integers, rank: int, dim: int) -> Doubles:
    """Stored bases of one rank, orthonormal to float64's precision."""
    floats, offsets = reader.bases(rows)
    bases = np.empty((len(rows), rank, dim))
    for basis, offset in zip(bases, offsets.tolist(), strict=True):
        basis[:] = floats[offset : offset + rank * dim].reshape(rank, dim)
        basis[:] = gram_schmidt(basis, 0.0)
    return bases


class Comparer:
    """Measures one query against rows of one rank at a time."""

    def __init__(self, reader: Reader, basis: Doubles, measure: Measure, meter: Meter) -> None:
        self.reader, self.basis, self.measure, self._meter = reader, basis, measure, meter
        steepness = max(1, measure.omega**2) if measure.metric == "periodic" else 1
        self.error = _FLOAT32_ERROR * len(basis) * steepness
        """How far the square of a quick separation can be from the precise one."""

    def _grain(self, rank: int) -> int:
        return max(1, _FLOATS_PER_TASK // (max(rank, len(self.basis)) * self.basis.shape[1]))

    def separations(self, rows: Integers, rank: int) -> Doubles:
        """The quick separations."""

        def compare(part: slice) -> Doubles:
            floats, offsets = self.reader.bases(rows[part])
            return self.measure.of_cross(cross_products(self.basis, floats, offsets, rank))

        if not len(rows):
            return np.empty(0)
        own, dim = self.basis.shape
        by_overlap = self.measure.full_overlap(own, rank) is not None
        angles = 0 if by_overlap else len(rows) * min(own, rank)
        self._meter.charge(comparison_work(len(rows), dim, own, rank) + PER_ANGLE * angles)
        start = time.perf_counter()
        parts = spread(compare, len(rows), self._grain(rank))
        self._meter.lap("rerank", start)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _precisely(
        self, measure: Callable[[Doubles, Doubles], Doubles], rows: Integers, rank: int
    ) -> Doubles:
        own, dim = self.basis.shape

        def compare(part: slice) -> Doubles:
            return measure(self.basis, stored_bases(self.reader, rows[part], rank, dim))

        self._meter.charge(_PRECISE_COST * comparison_work(len(rows), dim, own, rank))
        return np.concatenate(spread(compare, len(rows), self._grain(rank)))

    def refine(
        self, rows: Integers, rank: int, with_angles: bool
    ) -> tuple[Doubles, Doubles | None]:
        """The precise separations, and if wanted the principal angles."""
        own = len(self.basis)
        if not with_angles and (most := self.measure.full_overlap(own, rank)) is not None:
            sines = self._precisely(summed_squared_sines, rows, rank)
            return np.sqrt(sines + (most - min(own, rank))), None
        angles = self._precisely(principal_angles, rows, rank)
        return self.measure.of_angles(angles, abs(rank - own)), angles if with_angles else None
