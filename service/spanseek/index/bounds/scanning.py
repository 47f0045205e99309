"""The bounds of many items: all of them at the coarse level, or chosen ones at the fine level."""

import math
from typing import NamedTuple

import numpy as np
from numba import boolean, float32, int32, int64, intp, uint32
from numpy.typing import NDArray

from spanseek.features.hadamard import Floats
from spanseek.index.bounds.formulas import FORMULA, WEIGHTED, Formula, bound, work_size
from spanseek.index.bounds.packing import SCALE, Pairs
from spanseek.model.rows import Integers, Mask
from spanseek.native.jit import bare, bundle, kernel, reads, writes
from spanseek.native.lanes import aligned_zeros, prefetch
from spanseek.native.registers import (
    WIDTH,
    Register,
    add_pair_products,
    broadcast,
    from_integers,
    load,
    row_totals,
    splat,
    store,
    zeros,
)

Three = tuple[Register, Register, Register]

_LINE = 16  # pairs in a cache line
_SQUARE = WIDTH * WIDTH


class Levels(NamedTuple):
    """The bounds of one rank's items. An item's *position* is its place in these arrays."""

    directions: Floats
    blocks: Pairs
    """The coarse level. It lacks the last items, until they fill a block."""
    records: Pairs
    """The fine level."""
    weights: Floats
    """(count, rank), or with no columns where all are equal."""
    rows: NDArray[np.uint32]
    """Ascending."""


LEVELS = bundle(
    Levels, reads(float32, 2), reads(int32, 4), reads(int32, 3), reads(float32, 2), reads(uint32)
)


@bare
def _accumulate(sums: Three, u: Register, v: Three) -> Three:
    first, second = add_pair_products(u, v[0], sums[0]), add_pair_products(u, v[1], sums[1])
    return first, second, add_pair_products(u, v[2], sums[2])


@bare
def _put(cross: Floats, at: int, room: int, sums: Three, scale: Register) -> None:
    store(cross, at * WIDTH, from_integers(sums[0]) * scale)
    if room > 1:
        store(cross, (at + 1) * WIDTH, from_integers(sums[1]) * scale)
    if room > 2:
        store(cross, (at + 2) * WIDTH, from_integers(sums[2]) * scale)


@bare
def _block_products(
    blocks: Pairs, block: int, pairs: Pairs, query: int, scale: Register, cross: Floats
) -> None:
    """Z̃ᵀÃ for one block and one query, in tiles of 3 x 3. It starts to fetch a later block."""
    (_, rank, half, _), (_, rows, pitch) = blocks.shape, pairs.shape
    own, column = rows - 2, half * WIDTH
    ahead = (block + 1) * rank * column + (1024 if own == 1 else 0)
    for j in range(0, rank, 3):
        v0 = (block * rank + j) * column
        v1, v2 = v0 + min(1, rank - 1 - j) * column, v0 + min(2, rank - 1 - j) * column
        for i in range(0, own, 3):
            u = (query * rows + i) * pitch
            top = middle = bottom = (zeros(), zeros(), zeros())
            if own == 1:
                for pair in range(half):
                    at = pair * WIDTH
                    for line in range(0, 3 * WIDTH, _LINE):
                        prefetch(blocks, ahead + line)
                    ahead += 3 * WIDTH
                    v = load(blocks, v0 + at), load(blocks, v1 + at), load(blocks, v2 + at)
                    top = _accumulate(top, broadcast(pairs, u + pair), v)
            else:
                for pair in range(half):
                    at = pair * WIDTH
                    prefetch(blocks, ahead)
                    prefetch(blocks, ahead + WIDTH)
                    ahead += (2 if own <= 6 else 1) * WIDTH
                    v = load(blocks, v0 + at), load(blocks, v1 + at), load(blocks, v2 + at)
                    top = _accumulate(top, broadcast(pairs, u + pair), v)
                    middle = _accumulate(middle, broadcast(pairs, u + pitch + pair), v)
                    bottom = _accumulate(bottom, broadcast(pairs, u + 2 * pitch + pair), v)
                _put(cross, (i + 1) * rank + j, rank - j, middle, scale)
                _put(cross, (i + 2) * rank + j, rank - j, bottom, scale)
            _put(cross, i * rank + j, rank - j, top, scale)


@bare
def _put_weights(weights: Floats, position: int, rank: int, cross: Floats, start: int) -> None:
    """One item's weights, into one lane of `rank` registers."""
    for j in range(rank):
        cross[start + j * WIDTH] = weights[position, j] if weights.shape[1] else 1 / math.sqrt(rank)


@bare
def _count_allowed(rows: NDArray[np.uint32], allowed: Mask, block: int) -> int:
    some, count = rows[block * WIDTH : (block + 1) * WIDTH], 0
    if len(some) == WIDTH and some[-1] - some[0] == WIDTH - 1 and some[-1] < len(allowed):
        run = allowed[some[0] :]  # the usual case, which vectorises
        for lane in range(WIDTH):
            count += run[lane]
    else:
        for row in some:
            count += row < len(allowed) and allowed[row]
    return count


@bare
def _scan_blocks(
    levels: Levels,
    allowed: Mask,
    pairs: Pairs,
    grams: Floats,
    formula: Formula,
    numbers: range,
    scratch: tuple[Floats, Floats],
    out: Floats,
) -> None:
    blocks, rows, (cross, work) = levels.blocks, levels.rows, scratch
    rank, scale = blocks.shape[1], splat(math.sqrt(1 - formula.give) / SCALE**2)
    weights, last_row = levels.weights, grams.shape[2] * rank * WIDTH
    for block in numbers:
        count = _count_allowed(rows, allowed, block)
        for query in range(len(pairs)):
            bounds = zeros() if count else splat(np.inf)
            if count and block < len(blocks):
                _block_products(blocks, block, pairs, query, scale, cross)
                for lane in range(WIDTH if formula.kind == WEIGHTED else 0):
                    _put_weights(weights, block * WIDTH + lane, rank, cross, last_row + lane)
                bounds = bound(cross, grams[query, 0], rank, formula, work)
            store(out, query * out.shape[1] + block * WIDTH, bounds)
        for at in range(block * WIDTH, (block + (0 < count < WIDTH)) * WIDTH):
            if not (at < len(rows) and rows[at] < len(allowed) and allowed[rows[at]]):
                out[:, at] = np.inf


@kernel(
    LEVELS,
    reads(boolean),
    reads(int32, 3),
    reads(float32, 4),
    FORMULA,
    intp,
    intp,
    writes(float32, 2),
)
def coarse_bounds(
    levels: Levels,
    allowed: Mask,
    pairs: Pairs,
    grams: Floats,
    formula: Formula,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    """Fill out[query, position] for the blocks from start to stop, with infinity if not allowed.

    All the queries meet a block while it is in the cache. Items that fill no block get zero.
    """
    own, rank = grams.shape[2], levels.blocks.shape[1]
    scratch = aligned_zeros((own + 2) * rank * WIDTH), aligned_zeros(work_size(own))
    _scan_blocks(levels, allowed, pairs, grams, formula, range(start, stop), scratch, out)


@bare
def _set_aside(sums: Floats, at: int, three: Three) -> None:
    store(sums, at, three[0])
    store(sums, at + _SQUARE, three[1])
    store(sums, at + 2 * _SQUARE, three[2])


@kernel(LEVELS, reads(int64), reads(int32, 2), reads(float32, 2), FORMULA)
def fine_bounds(
    levels: Levels, positions: Integers, pairs: Pairs, gram: Floats, formula: Formula
) -> Floats:
    """One query's bounds for the items at some positions."""
    records, weights, own, last = levels.records, levels.weights, len(gram), len(positions) - 1
    _, rank, half = records.shape
    size, scale = rank * half, splat(math.sqrt(1 - formula.give) / SCALE**2)
    cross, work = aligned_zeros((own + 1) * rank * WIDTH), aligned_zeros(work_size(own))
    sums, out = aligned_zeros(9 * _SQUARE), np.empty(len(positions) + WIDTH, np.float32)
    share = -(-size // (_LINE * -(-rank // 3) * -(-own // 3))) * _LINE  # of a record, for each tile
    for at in range(min(WIDTH, len(positions))):
        for line in range(0, size, _LINE):
            prefetch(records, positions[at] * size + line)
    for first in range(0, len(positions), WIDTH):
        fetched = 0
        for j in range(0, rank, 3):
            for i in range(0, own, 3):
                for lane in range(WIDTH):
                    ahead = positions[min(first + WIDTH + lane, last)] * size
                    for line in range(fetched, min(fetched + share, size), _LINE):
                        prefetch(records, ahead + line)
                    v0 = positions[min(first + lane, last)] * size + j * half
                    v1, v2 = v0 + min(1, rank - 1 - j) * half, v0 + min(2, rank - 1 - j) * half
                    top = middle = bottom = (zeros(), zeros(), zeros())
                    for at in range(0, half, WIDTH):
                        v = load(records, v0 + at), load(records, v1 + at), load(records, v2 + at)
                        top = _accumulate(top, load(pairs, i * half + at), v)
                        if own > 1:
                            middle = _accumulate(middle, load(pairs, (i + 1) * half + at), v)
                            bottom = _accumulate(bottom, load(pairs, (i + 2) * half + at), v)
                    _set_aside(sums, lane * WIDTH, top)
                    if own > 1:
                        _set_aside(sums, 3 * _SQUARE + lane * WIDTH, middle)
                        _set_aside(sums, 6 * _SQUARE + lane * WIDTH, bottom)
                fetched += share
                for row in range(min(3, own - i)):
                    for column in range(min(3, rank - j)):
                        totals = from_integers(row_totals(sums, (3 * row + column) * _SQUARE))
                        store(cross, ((i + row) * rank + j + column) * WIDTH, totals * scale)
        for lane in range(WIDTH if formula.kind == WEIGHTED else 0):
            position = positions[min(first + lane, last)]
            _put_weights(weights, position, rank, cross, own * rank * WIDTH + lane)
        store(out, first, bound(cross, gram, rank, formula, work))
    return out[: len(positions)]
