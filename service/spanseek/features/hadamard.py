"""Rank-one projections on structured probes.

A block of features has an a and a b side, and each side one diagonal for each round of "multiply,
then Walsh-Hadamard transform". Their length, `size`, is a power of two and at least 64.

Four transforms run at once: both sides of two blocks, or where there is only one block, both its
sides on two vectors. A pass over them takes *near* tiles, of 64 consecutive values each, or *far*
ones, whose rows are spread evenly over the whole length. A round needs a pass of each kind, but
stages commute, so each pass finishes one round and begins the next.
"""

import itertools

import numpy as np
from numba import float32, int64, uint8
from numpy.typing import NDArray

from spanseek.native.jit import inlined, kernel, reads, writes
from spanseek.native.lanes import WIDTH, aligned_zeros, load, positive_bits, prefetch, store, zeros
from spanseek.native.tiles import (
    HEIGHT,
    QUARTER,
    ROW,
    STAGES,
    add_products,
    alternate,
    begin,
    every_other_quarter,
    finish,
    keep,
    repeated,
    set_aside,
)

Floats = NDArray[np.float32]

ROUNDS = 3

_RUN = HEIGHT * QUARTER  # of one transform's values in a tile
_TILE = HEIGHT * WIDTH
_PARTS = WIDTH // ROW
_PLAIN_FLOATS = 1 << 16
_SHORT = np.float32(-1) ** np.bitwise_count(np.arange(64, dtype=np.uint8)[:, None] & np.arange(64))
"""The Walsh-Hadamard matrix of size 64, whose leading blocks are the smaller ones."""


def arrange(diagonals: Floats) -> Floats:
    """From (blocks, 2, rounds, size) to (pairs of blocks, rounds, 4 x size), in the order read."""
    blocks, _, rounds, size = diagonals.shape
    even = np.concatenate([diagonals, diagonals[: blocks % 2]])
    paired = even.reshape(-1, 2, 2, rounds, size // QUARTER, QUARTER).transpose(0, 3, 4, 2, 1, 5)
    arranged = paired.reshape(-1, rounds, size // QUARTER, WIDTH).copy()
    far = arranged[:, rounds - 1 :: -2]  # the last pass is near, and begins no round
    far[:] = far.reshape(*far.shape[:2], HEIGHT, -1, WIDTH).swapaxes(2, 3).reshape(far.shape)
    return arranged.reshape(-1, rounds, 4 * size)


def project_plainly(vectors: Floats, starts: NDArray[np.int64], diagonals: Floats) -> Floats:
    """The values of `project`, from diagonals that are not arranged. It needs no compiling."""
    (blocks, _, _, size), values = diagonals.shape, []
    step = max(1, _PLAIN_FLOATS // (blocks * size))
    for first, end in itertools.pairwise(starts.tolist()):
        sums = np.zeros((blocks, size), np.float32)
        for start in range(first, end, step):
            some = vectors[start : min(start + step, end)]
            sides = np.zeros((len(some), 1, 1, size), np.float32)
            sides[:, 0, 0, : vectors.shape[1]] = some
            for diagonal in diagonals.transpose(2, 0, 1, 3):
                sides = _transformed(sides * diagonal)
            sums += (sides[:, :, 0] * sides[:, :, 1]).sum(axis=0)
        values.append(sums.reshape(-1))
    return np.array(values, np.float32).reshape(len(values), blocks * size)


def _transformed(rows: Floats) -> Floats:
    """Along the last axis. A long transform is a Kronecker product of short ones."""
    shape, done = rows.shape, 1
    while done < shape[-1]:
        length = min(len(_SHORT), shape[-1] // done)
        short = _SHORT[:length, :length]
        rows = (
            rows.reshape(-1, length) @ short
            if done == 1
            else short @ rows.reshape(-1, length, done)
        )
        done *= length
    return rows.reshape(shape)


@inlined
def _middle_stages(work: Floats, first: int, tiles: int, pitch: int) -> None:
    """The stages that neither kind of tile reaches, in a transform longer than 1024."""
    apart = 1
    while apart * HEIGHT < tiles:
        step, twice = apart * pitch, 2 * apart * HEIGHT < tiles
        for group in range(first, first + tiles * pitch, (4 if twice else 2) * step):
            for at in range(group, group + step, WIDTH):
                a, b = load(work, at), load(work, at + step)
                a, b = a + b, a - b
                if twice:
                    c, d = load(work, at + 2 * step), load(work, at + 3 * step)
                    c, d = c + d, c - d
                    store(work, at + 2 * step, a - c)
                    store(work, at + 3 * step, b - d)
                    a, b = a + c, b + d
                store(work, at, a)
                store(work, at + step, b)
        apart *= 4


@inlined
def _place(part: int) -> tuple[int, int]:
    """A tile's number, and the first of its lanes that the registers take."""
    return part // _PARTS, part % _PARTS * ROW


@inlined
def _far_start(number: int, pitch: int) -> int:
    return number // HEIGHT * pitch + number % HEIGHT * WIDTH


@inlined
def _add_products(
    source: Floats,
    vector: int,
    twin: bool,
    size: int,
    diagonals: Floats,
    at: int,
    rounds: int,
    work: Floats,
) -> None:
    """Transform source[vector:], and for a `twin` the next vector too, by diagonals.flat[at:].

    work = [the sums of products | the transforms]
    """
    tiles, first = size // _RUN, 2 * size
    parts = tiles * _PARTS
    # A gap after each tile keeps the rows of a far one from evicting each other from the cache.
    pitch = _TILE + (WIDTH if tiles >= HEIGHT else 0)
    far_step = tiles * pitch // HEIGHT
    far_stages = int(tiles > 1) + int(tiles > 2) + int(tiles > 4) + int(tiles > 8)
    closing = STAGES if tiles > 1 else 0  # a single tile has all its stages as its round begins
    for turn in range(rounds):
        far = tiles > 1 and (rounds - turn) % 2 == 1
        if turn == 0:
            hop, step = (QUARTER, tiles * QUARTER) if far else (_RUN, QUARTER)
            for part in range(parts):
                number, lane = _place(part)
                tile = repeated(source, vector + number * hop, step)
                if twin:
                    tile = alternate(tile, repeated(source, vector + size + number * hop, step))
                stages = far_stages if far else STAGES
                tile = begin(diagonals, at + number * _TILE + lane, tile, stages)
                start = first + lane + (_far_start(number, pitch) if far else number * pitch)
                set_aside(work, start, far_step if far else WIDTH, tile)
        elif far:
            for part in range(parts):
                number, lane = _place(part)
                start = first + _far_start(number, pitch) + lane
                tile = finish(work, start, far_step, far_stages)
                tile = begin(diagonals, at + number * _TILE + lane, tile, far_stages)
                set_aside(work, start, far_step, tile)
        else:
            for part in range(parts):
                number, lane = _place(part)
                start = first + number * pitch + lane
                tile = finish(work, start, WIDTH, closing)
                tile = begin(diagonals, at + number * _TILE + lane, tile, STAGES)
                set_aside(work, start, WIDTH, tile)
        _middle_stages(work, first, tiles, pitch)
        at += 4 * size
    for number in range(tiles):
        for line in range(0, _RUN, WIDTH):
            prefetch(source, vector + size + number * _RUN + line)
        start = first + number * pitch
        if ROW < WIDTH:
            keep(work, start, finish(work, start, WIDTH, closing))
        tile = finish(work, start + WIDTH - ROW, WIDTH, closing)
        add_products(work, 2 * _RUN * number, start, tile)


@inlined
def _pad(vectors: Floats, first: int, last: int, padded: Floats) -> None:
    """Copy some rows, and clear the others."""
    dim = vectors.shape[1]
    for row in range(len(padded)):
        present = first + row < last
        for at in range(dim):
            padded[row, at] = vectors[first + row, at] if present else 0


@kernel(reads(float32, 2), reads(int64), reads(float32, 3), writes(float32, 2), writes(uint8, 2))
def project(
    vectors: Floats,
    starts: NDArray[np.int64],
    diagonals: Floats,
    values: Floats,
    bits: NDArray[np.uint8],
) -> None:
    """Write each subspace's projections to `values`, or their packed signs to `bits`.

    Subspace i has the rows starts[i]:starts[i + 1] of `vectors`, and `diagonals` are arranged. The
    output that is not wanted has no rows. The other has room for just blocks x size features.
    """
    pairs, rounds, size = len(diagonals), diagonals.shape[1], diagonals.shape[2] // 4
    words, features = bits.view(np.uint16), max(values.shape[1], 8 * bits.shape[1])
    twin = features == size
    together, in_place = 1 + twin, vectors.shape[1] == size and not twin
    work, padded = aligned_zeros(6 * size + size // QUARTER), np.zeros((together, size), np.float32)
    source = vectors.reshape(-1) if in_place else padded.reshape(-1)
    for item in range(len(starts) - 1):
        for pair in range(pairs):
            for at in range(0, 2 * size, WIDTH):
                store(work, at, zeros())
            for row in range(starts[item], starts[item + 1], together):
                if not in_place:
                    _pad(vectors, row, starts[item + 1], padded)
                vector, first = row * size * in_place, pair * rounds * 4 * size
                # Constant strides pay for two more copies of the code at the commonest sizes.
                if size == 64 and rounds == ROUNDS and not twin:
                    _add_products(source, vector, False, 64, diagonals, first, ROUNDS, work)
                elif size == 1024 and rounds == ROUNDS and not twin:
                    _add_products(source, vector, False, 1024, diagonals, first, ROUNDS, work)
                else:
                    _add_products(source, vector, twin, size, diagonals, first, rounds, work)
            for block in range(2 * pair, min(2 * pair + 2, features // size)):
                for at in range(0, size, WIDTH):
                    lanes = every_other_quarter(work, 2 * at, block % 2 == 1)
                    if twin:
                        lanes = lanes + every_other_quarter(work, 2 * at, True)
                    if len(bits):
                        words[item, (block * size + at) // WIDTH] = positive_bits(lanes)
                    else:
                        store(values, item * features + block * size + at, lanes)
