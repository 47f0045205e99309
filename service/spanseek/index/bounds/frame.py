"""Choosing a frame, and its size."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from spanseek.features.hadamard import Floats
from spanseek.native.jit import frozen

HIGHEST_RANK = 32  # beyond, a bound costs too large a share of the comparison that it would save
FINE_STEP = 32  # int16 values in the widest register

_SAMPLE_VECTORS, _SAMPLE_FLOATS = 8192, 1 << 24
_ITERATIONS, _SPARE_DIRECTIONS = 3, 16
_LEAST_SHARE = 0.5  # of unseen vectors' squared length, below which bounds rule too little out
_BUDGETED_FROM_DIM = 256


@dataclass(frozen=True)
class Frame:
    """Directions in rows, the most telling first. They are stored in float16, to save room."""

    halves: NDArray[np.float16]
    coarse: int
    """How many of them the coarse level uses."""

    @cached_property
    def directions(self) -> Floats:
        """Orthonormal again, and with rows of zeros up to a multiple of FINE_STEP."""
        rows = self.halves.astype(np.float64)
        directions = np.zeros((len(rows) + -len(rows) % FINE_STEP, rows.shape[1]), np.float32)
        directions[: len(rows)] = np.linalg.solve(np.linalg.cholesky(rows @ rows.T), rows)
        return frozen(directions)


def widths(dim: int, rank: int, count: int) -> tuple[int, int] | None:
    """The directions of the coarse and the fine level, or None where bounds would not pay."""
    coarse = min(max(32, 2 * math.ceil(1.75 * rank)), dim + dim % 2)
    fine = FINE_STEP * math.ceil(min(4 * coarse, dim) / FINE_STEP)
    if dim >= _BUDGETED_FROM_DIM:
        # An item may take a quarter of its basis's 4 x dim x rank bytes. Its row number and its
        # share of the frame come first, and each direction then takes 2 x rank bytes.
        room = int(dim * rank - 4 - (2 * dim * min(fine, dim // 2) + 4096) / count) // (2 * rank)
        fine = min(fine, (room - min(coarse, room // 5)) // FINE_STEP * FINE_STEP)
        coarse = min(coarse, fine, (room - fine) // 2 * 2)
    enough_vectors = sample_size(dim, rank) * rank >= 4 * fine
    return (coarse, fine) if rank <= HIGHEST_RANK and coarse > rank and enough_vectors else None


def sample_size(dim: int, rank: int) -> int:
    """How many items to learn a frame from."""
    return min(_SAMPLE_VECTORS, _SAMPLE_FLOATS // dim) // rank


def share_within(coordinates: Floats) -> float:
    """The mean share of unit vectors' squared length that their coordinates in a frame hold."""
    return float(np.vecdot(coordinates, coordinates).mean())


def leading_axes(vectors: Floats, count: int, checkpoint: Callable[[], None]) -> Floats:
    """Up to `count` orthonormal rows that hold most of some vectors, by subspace iteration."""
    dim = vectors.shape[1]
    columns = min(dim, count + _SPARE_DIRECTIONS)
    span = np.random.default_rng(0).standard_normal((dim, columns), np.float32)
    for _ in range(_ITERATIONS):
        checkpoint()
        span = np.linalg.qr(vectors.T @ (vectors @ span))[0].astype(np.float32)
    inside = vectors @ span
    return np.ascontiguousarray((span @ np.linalg.eigh(inside.T @ inside)[1]).T[::-1][:count])


def learn_frame(
    sample: Floats, coarse: int, fine: int, checkpoint: Callable[[], None]
) -> tuple[Frame, float] | None:
    """The leading eigenvectors of the summed projectors of some (count, rank, dim) bases.

    Also gives the share of unseen bases that the coarse level holds. None if no frame fits.
    """
    dim, held_out = sample.shape[2], len(sample) // 8
    unseen, vectors = (part.reshape(-1, dim) for part in np.split(sample, [held_out]))
    frame = Frame(leading_axes(vectors, fine, checkpoint).astype(np.float16), coarse)
    coordinates = unseen @ frame.directions.T
    if share_within(coordinates) < _LEAST_SHARE:
        return None
    return frame, share_within(coordinates[:, :coarse])
