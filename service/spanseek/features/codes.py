"""Codes as arrays, and the distances between them."""

from typing import Any

import numpy as np
from numba import int64, types, uint8, uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

from spanseek.geometry.lapack import Doubles
from spanseek.native.jit import inlined, kernel, reads

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]
Integers = NDArray[np.int64]


@intrinsic  # type: ignore[untyped-decorator]
def ones(_: Any, word: Any) -> Any:
    """The number of set bits."""
    return types.int64(word), lambda _, builder, __, values: builder.ctpop(values[0])


@inlined
def differing(code: Words, codes: Words, row: int) -> int:
    """The number of bits in which a code differs from one row."""
    bits = 0
    for word in range(len(code)):
        bits += ones(code[word] ^ codes[row, word])
    return bits


@kernel(reads(uint64), reads(uint64, 2), reads(int64))
def hamming(code: Words, codes: Words, rows: Integers) -> Doubles:
    """The number of bits in which a code differs from each of some rows."""
    distances = np.empty(len(rows))
    for at, row in enumerate(rows):
        distances[at] = differing(code, codes, row)
    return distances


@kernel(reads(uint64, 2), reads(uint64, 2), int64, brief=True)
def agreement(ours: Words, theirs: Words, bits: int) -> Doubles:
    """Row by row, the share of bits that agree less the share that differ."""
    shares = np.empty(len(ours))
    for row in range(len(ours)):
        shares[row] = 1 - differing(ours[row], theirs, row) / (bits / 2)
    return shares


@inlined
def squared_distance(code: Bytes, codes: Bytes, row: int) -> int:
    """From a vector of bytes to one row."""
    square = 0
    for start in range(0, len(code), 32768):  # as many as a 32-bit sum can hold
        ours, theirs = code[start : start + 32768], codes[row, start : start + 32768]
        part = np.int32(0)
        for byte in range(len(ours)):
            step = np.int32(np.int32(ours[byte]) - np.int32(theirs[byte]))
            part = np.int32(part + np.int32(step * step))
        square += int(part)
    return square


@kernel(reads(uint8), reads(uint8, 2), reads(int64))
def euclidean(code: Bytes, codes: Bytes, rows: Integers) -> Doubles:
    """The distance from a vector of bytes to each of some rows."""
    distances = np.empty(len(rows))
    for at, row in enumerate(rows):
        distances[at] = np.sqrt(squared_distance(code, codes, row))
    return distances
