"""The kernel between subspaces: tr(MM′) = ‖UVᵀ‖², for scaled bases U and V."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from spanseek.features.hadamard import Floats
from spanseek.features.probes import Stack
from spanseek.geometry.lapack import Doubles

_FLOATS_AT_ONCE = 1 << 23


def _by_cosines(ours: Stack, theirs: Stack, checkpoint: Callable[[], None]) -> Doubles:
    table = np.empty((len(ours), len(theirs)))
    step = max(1, _FLOATS_AT_ONCE // (len(theirs.vectors) * int(ours.ranks.max())))
    for start in range(0, len(ours), step):
        checkpoint()
        starts = ours.starts[start : start + step + 1]
        cosines = theirs.vectors @ ours.vectors[starts[0] : starts[-1]].T
        sums = _summed(
            _summed(np.square(cosines, out=cosines), theirs.starts).T, starts - starts[0]
        )
        table[start : start + step] = sums
    return table


def _summed(rows: Floats, starts: NDArray[np.int64]) -> Floats:
    """The sum of each run of rows."""
    if not np.ptp(np.diff(starts)):  # which is far quicker
        return np.asarray(rows.reshape(len(starts) - 1, -1, rows.shape[1]).sum(axis=1))
    return np.asarray(np.add.reduceat(rows, starts[:-1], axis=0))


def _height(count: int, dim: int) -> int:
    """Of the strips of so many matrices."""
    return max(8, min(64, 2 * _FLOATS_AT_ONCE // (count * dim)))


def _strips(stack: Stack, height: int) -> Iterator[Floats]:
    """The upper triangle of each M, some rows at a time, scaled so that products sum to tr(MM′)."""
    bases, dim = np.split(stack.vectors, stack.starts[1:-1]), stack.vectors.shape[1]
    for top in range(0, dim, height):
        strip = np.empty((len(bases), min(height, dim - top), dim - top), np.float32)
        for basis, rows in zip(bases, strip, strict=True):
            np.matmul(basis[:, top : top + height].T, basis[:, top:], out=rows)
        strip[:, :, height:] *= np.float32(np.sqrt(2))
        yield strip.reshape(len(bases), -1)


def _by_matrices(ours: Stack, theirs: Stack, checkpoint: Callable[[], None]) -> Doubles:
    table = np.zeros((len(ours), len(theirs)))
    height = _height(max(table.shape), ours.vectors.shape[1])
    others = None if ours is theirs else _strips(theirs, height)
    for strip in _strips(ours, height):
        checkpoint()
        table += strip @ (next(others) if others else strip).T
    return table


def gram_work(count: float, vectors: float, dim: int) -> tuple[float, float]:
    """Of the table among some bases: by their cosines, and by their matrices M."""
    return vectors**2 * (2 * dim + 40), dim**2 * (count**2 + 3 * vectors + 30 * count) / 2


def cross_work(
    ours: tuple[float, float], theirs: tuple[float, float], dim: int
) -> tuple[float, float]:
    """The same between two lots of bases, each given as its count and its number of vectors."""
    counts, vectors = zip(ours, theirs, strict=True)
    matrices = counts[0] * counts[1] + (3 * sum(vectors) + 30 * sum(counts)) / 2
    return vectors[0] * vectors[1] * (2 * dim + 40), dim**2 * matrices


def overlaps(ours: Stack, theirs: Stack, checkpoint: Callable[[], None]) -> Doubles:
    """(ours, theirs), by the cheaper of two ways."""
    (vectors, dim), other = ours.vectors.shape, (len(theirs), len(theirs.vectors))
    by_cosines, by_matrices = (
        gram_work(*other, dim) if ours is theirs else cross_work((len(ours), vectors), other, dim)
    )
    return (_by_matrices if by_matrices < by_cosines else _by_cosines)(ours, theirs, checkpoint)


class Blends(NamedTuple):
    """Weighted sums of the matrices of bases. The overlap with a sum is the sum of overlaps."""

    height: int
    strips: list[Floats]

    @classmethod
    def of(cls, stack: Stack, weights: Doubles, checkpoint: Callable[[], None]) -> Self:
        """`weights` is (basis, sum)."""
        height, strips = _height(len(stack), stack.vectors.shape[1]), []
        for strip in _strips(stack, height):
            checkpoint()
            strips.append(weights.T.astype(np.float32) @ strip)
        return cls(height, strips)

    def overlaps(self, ours: Stack) -> Doubles:
        """(ours, sum)."""
        table = np.zeros((len(ours), len(self.strips[0])))
        for strip, theirs in zip(_strips(ours, self.height), self.strips, strict=True):
            table += strip @ theirs.T
        return table
