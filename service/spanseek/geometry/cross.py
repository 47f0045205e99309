"""The products UᵀV of one basis with many stored ones, read in place."""

import numpy as np
from numba import float32, float64, int64, intp
from numpy.typing import NDArray

from spanseek.geometry.lapack import Doubles
from spanseek.native.jit import inlined, kernel, reads
from spanseek.native.lanes import aligned_zeros, prefetch
from spanseek.native.registers import WIDTH, Register, load, multiply_add, total, zeros

Floats = NDArray[np.float32]
Three = tuple[Register, Register, Register]

_LEAD = 1024  # floats; a short basis is done before the next could arrive
_PAGE, _OPEN_PAGES = 1024, 16  # floats in a page, and how many pages to look up ahead
_STRETCH = 512  # sums move to float64 this often, so their error does not grow with dim


@inlined
def _accumulate(sums: Three, u: Register, v: Three) -> Three:
    first, second = multiply_add(u, v[0], sums[0]), multiply_add(u, v[1], sums[1])
    return first, second, multiply_add(u, v[2], sums[2])


@inlined
def _collect(tile: Doubles, row: int, column: int, sums: Three) -> None:
    tile[row, column] += total(sums[0])
    tile[row, column + 1] += total(sums[1])
    tile[row, column + 2] += total(sums[2])


@inlined
def _open_pages(floats: Floats, offset: int, size: int) -> None:
    """Have the processor look up a basis's pages side by side, and not each as it is reached."""
    for at in range(offset, offset + min(size, _OPEN_PAGES * _PAGE), _PAGE):
        prefetch(floats, at)
    prefetch(floats, offset + size - 1)


@inlined
def as_floats(basis: Doubles) -> Floats:
    """A basis as `some_products` reads it, with spare rows, as products go in tiles of 3 x 3."""
    query, values = aligned_zeros(basis.size + 2 * basis.shape[1]), basis.reshape(-1)
    for at in range(basis.size):
        query[at] = values[at]
    return query


@kernel(reads(float64, 2), reads(float32), reads(float32), reads(int64), intp)
def some_products(
    basis: Doubles, query: Floats, floats: Floats, offsets: NDArray[np.int64], rank: int
) -> Doubles:
    """`cross_products`, for a basis that is also given `as_floats`."""
    (own, dim), count = basis.shape, len(offsets)
    whole = dim - dim % WIDTH
    tile = np.zeros((own + 2, rank + 2))
    cross = np.empty((count, own, rank))
    lead = 1 + min(4, _LEAD // (rank * dim))
    pace = -(-3 * WIDTH // -(-own // 3))  # so that the fetching lasts as long as the arithmetic
    opened = max(2, _OPEN_PAGES // (rank * dim // _PAGE + 1))
    for item in range(min(count, opened)):
        _open_pages(floats, offsets[item], rank * dim)
    for item in range(count):
        _open_pages(floats, offsets[min(item + opened, count - 1)], rank * dim)
        # Memory is the bottleneck, so fetch a later basis, a little at each step, during this one.
        offset, ahead = offsets[item], offsets[min(item + lead, count - 1)]
        for start in range(0, whole, _STRETCH):
            end = min(start + _STRETCH, whole)
            for j in range(0, rank, 3):
                v0 = offset + j * dim
                v1, v2 = offset + min(j + 1, rank - 1) * dim, offset + min(j + 2, rank - 1) * dim
                if own == 1:
                    top = (zeros(), zeros(), zeros())
                    for at in range(start, end, WIDTH):
                        for line in range(0, 3 * WIDTH, 16):
                            prefetch(floats, ahead + line)
                        ahead += 3 * WIDTH
                        v = load(floats, v0 + at), load(floats, v1 + at), load(floats, v2 + at)
                        top = _accumulate(top, load(query, at), v)
                    _collect(tile, 0, j, top)
                    continue
                for i in range(0, own, 3):
                    top = middle = bottom = (zeros(), zeros(), zeros())
                    for at in range(start, end, WIDTH):
                        prefetch(floats, ahead)
                        prefetch(floats, ahead + pace // 2)
                        ahead += pace
                        v = load(floats, v0 + at), load(floats, v1 + at), load(floats, v2 + at)
                        top = _accumulate(top, load(query, i * dim + at), v)
                        middle = _accumulate(middle, load(query, (i + 1) * dim + at), v)
                        bottom = _accumulate(bottom, load(query, (i + 2) * dim + at), v)
                    _collect(tile, i, j, top)
                    _collect(tile, i + 1, j, middle)
                    _collect(tile, i + 2, j, bottom)
        for at in range(whole, dim):
            for i in range(own):
                for j in range(rank):
                    tile[i, j] += basis[i, at] * floats[offset + j * dim + at]
        for i in range(own):
            for j in range(rank):
                cross[item, i, j], tile[i, j] = tile[i, j], 0.0
    return cross


@kernel(reads(float64, 2), reads(float32), reads(int64), intp)
def cross_products(
    basis: Doubles, floats: Floats, offsets: NDArray[np.int64], rank: int
) -> Doubles:
    """For each offset, basis @ floats[offset:].reshape(rank, dim).T, in float32 arithmetic."""
    return some_products(basis, as_floats(basis), floats, offsets, rank)
