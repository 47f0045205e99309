"""Rank-one projections on structured probes, in one pass per block of features.

`diagonals` has the shape (blocks, 2, rounds, size): per block, for the a and the b side, one
diagonal for each round of "multiply, then Walsh-Hadamard transform". `size` is a power of two, at
least 64. `vectors` holds the basis vectors of many subspaces as rows, and subspace i owns the rows
starts[i]:starts[i + 1].
"""

import numpy as np
from numba import float32, int64, uint16
from numpy.typing import NDArray

from spanseek.native.jit import inlined, kernel, reads, writes
from spanseek.native.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    hadamard16,
    load,
    multiply_add,
    positive_bits,
    store,
    zeros,
)

Floats = NDArray[np.float32]
Four = tuple[Lanes, Lanes, Lanes, Lanes]


@inlined
def _butterfly(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Four:
    p, q, r, s = a + b, a - b, c + d, c - d
    return p + r, q + s, p - r, q - s


@inlined
def _load_four(work: Floats, at: int, step: int) -> Four:
    a, b = load(work, at), load(work, at + step)
    return _butterfly(a, b, load(work, at + 2 * step), load(work, at + 3 * step))


@inlined
def _store_four(work: Floats, at: int, step: int, four: Four) -> None:
    store(work, at, four[0])
    store(work, at + step, four[1])
    store(work, at + 2 * step, four[2])
    store(work, at + 3 * step, four[3])


@inlined
def _first_stages(work: Floats, source: int, target: int, diagonals: Floats, at: int) -> None:
    """Multiply 64 values by their diagonal and transform them, without leaving the registers."""
    a = hadamard16(load(work, source) * load(diagonals, at))
    b = hadamard16(load(work, source + 16) * load(diagonals, at + 16))
    c = hadamard16(load(work, source + 32) * load(diagonals, at + 32))
    d = hadamard16(load(work, source + 48) * load(diagonals, at + 48))
    _store_four(work, target, WIDTH, _butterfly(a, b, c, d))


@inlined
def _radix16(work: Floats, at: int, step: int) -> None:
    wide = 4 * step
    a, b = _load_four(work, at, step), _load_four(work, at + wide, step)
    c, d = _load_four(work, at + 2 * wide, step), _load_four(work, at + 3 * wide, step)
    _store_four(work, at, wide, _butterfly(a[0], b[0], c[0], d[0]))
    _store_four(work, at + step, wide, _butterfly(a[1], b[1], c[1], d[1]))
    _store_four(work, at + 2 * step, wide, _butterfly(a[2], b[2], c[2], d[2]))
    _store_four(work, at + 3 * step, wide, _butterfly(a[3], b[3], c[3], d[3]))


@inlined
def _later_stages(work: Floats, first: int, last: int, size: int) -> None:
    """Finish the transforms that fill work[first:last], whose runs of 64 are done."""
    step = 64
    if size >= 1024:
        # Only here: at longer strides sixteen streams would evict each other from the cache.
        for group in range(first, last, 1024):
            for lane in range(0, 64, WIDTH):
                _radix16(work, group + lane, 64)
        step = 1024
    while 4 * step <= size:
        for group in range(first, last, 4 * step):
            for at in range(group, group + step, WIDTH):
                _store_four(work, at, step, _load_four(work, at, step))
        step *= 4
    if step < size:
        for group in range(first, last, size):
            for at in range(group, group + step, WIDTH):
                low, high = load(work, at), load(work, at + step)
                store(work, at, low + high)
                store(work, at + step, low - high)


@kernel(reads(float32, 2), reads(int64), reads(float32, 4), writes(float32, 2), writes(uint16, 2))
def project(
    vectors: Floats,
    starts: NDArray[np.int64],
    diagonals: Floats,
    values: Floats,
    bits: NDArray[np.uint16],
) -> None:
    """Write each subspace's projections to `values`, or their packed signs to `bits`.

    The output that is not wanted has no rows. The other has room for blocks * size features.
    """
    blocks, _, rounds, size = diagonals.shape
    dim = vectors.shape[1]
    # Short transforms go several blocks at a time, which hides the latency of their stages.
    together = max(1, 512 // size)
    span = together * size
    # work = [one padded vector | a and b sides of the blocks in hand | their running products]
    sides, sums = size, size + 2 * span
    work = aligned_zeros(size + 3 * span)
    for item in range(len(starts) - 1):
        for block in range(0, blocks, together):
            count = min(together, blocks - block)
            for at in range(0, count * size, WIDTH):
                store(work, sums + at, zeros())
            for row in range(starts[item], starts[item + 1]):
                for column in range(dim):
                    work[column] = vectors[row, column]
                for turn in range(rounds):
                    for side in range(2 * count):
                        target = sides + side * size
                        source = target if turn else 0
                        diagonal = ((2 * block + side) * rounds + turn) * size
                        for at in range(0, size, 64):
                            _first_stages(work, source + at, target + at, diagonals, diagonal + at)
                    _later_stages(work, sides, sides + 2 * count * size, size)
                for first in range(0, count * size, size):
                    for at in range(first, first + size, WIDTH):
                        a, b = load(work, sides + first + at), load(work, sides + first + size + at)
                        store(work, sums + at, multiply_add(a, b, load(work, sums + at)))
            for at in range(0, count * size, WIDTH):
                feature = block * size + at
                if len(bits):
                    bits[item, feature // WIDTH] = positive_bits(load(work, sums + at))
                else:
                    store(values, item * values.shape[1] + feature, load(work, sums + at))
