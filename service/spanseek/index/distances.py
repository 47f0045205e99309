"""Distances between codes, computed directly: to centroids, and to the few rows of a filter."""

from typing import Any

import numpy as np
from numba import int64, types, uint8, uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

from spanseek.native.jit import inlined, kernel, reads

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]
Integers = NDArray[np.int64]
Doubles = NDArray[np.float64]

PREFIX_WORDS = 8


@intrinsic  # type: ignore[untyped-decorator]
def _ones(_: Any, word: Any) -> Any:
    return types.int64(word), lambda _, builder, __, values: builder.ctpop(values[0])


@inlined
def _differing(code: Words, codes: Words, row: int) -> int:
    bits = 0
    for word in range(len(code)):
        bits += _ones(code[word] ^ codes[row, word])
    return bits


@kernel(reads(uint64), reads(uint64, 2), reads(int64))
def hamming(code: Words, codes: Words, rows: Integers) -> Doubles:
    """The number of bits in which a code differs from each of some rows."""
    gaps = np.empty(len(rows))
    for at, row in enumerate(rows):
        gaps[at] = _differing(code, codes, row)
    return gaps


@kernel(reads(uint8), reads(uint8, 2), reads(int64))
def euclidean(code: Bytes, codes: Bytes, rows: Integers) -> Doubles:
    """The distance from a vector of bytes to each of some rows."""
    gaps = np.empty(len(rows))
    for at, row in enumerate(rows):
        square = 0
        for start in range(0, len(code), 32768):  # as many as a 32-bit sum can hold
            ours, theirs = code[start : start + 32768], codes[row, start : start + 32768]
            part = np.int32(0)
            for byte in range(len(ours)):
                step = np.int32(np.int32(ours[byte]) - np.int32(theirs[byte]))
                part = np.int32(part + np.int32(step * step))
            square += int(part)
        gaps[at] = np.sqrt(square)
    return gaps


@kernel(reads(uint64), reads(uint64, 2))
def by_distance(code: Words, centroids: Words) -> tuple[Integers, Integers]:
    """The centroids' numbers from nearest to farthest, and each one's distance by number."""
    distances = np.empty(len(centroids), np.int64)
    starts = np.zeros(64 * len(code) + 2, np.int64)
    for number in range(len(centroids)):
        distances[number] = _differing(code, centroids, number)
        starts[distances[number] + 1] += 1
    for distance in range(1, len(starts)):  # a counting sort
        starts[distance] += starts[distance - 1]
    order = np.empty(len(centroids), np.int64)
    for number, distance in enumerate(distances):
        order[starts[distance]] = number
        starts[distance] += 1
    return order, distances


@kernel(reads(uint64, 2), reads(uint64, 2), reads(uint64, 2), reads(uint64, 2))
def nearest_centroids(
    codes: Words, centroids: Words, code_prefixes: Words, prefix_columns: Words
) -> tuple[Integers, Integers]:
    """Each code's nearest centroid, and its distance.

    The bits are independent samples of one distance, so a prefix of them rules out all but a few
    centroids. `prefix_columns` is (PREFIX_WORDS, centroids), which vectorises across centroids.
    """
    nearest, distances = np.zeros(len(codes), np.int64), np.empty(len(codes), np.int64)
    rough = np.empty(len(centroids), np.int64)
    for row in range(len(codes)):
        least = 64 * PREFIX_WORDS
        for number in range(len(centroids)):
            bits = 0
            for word in range(PREFIX_WORDS):
                bits += _ones(code_prefixes[row, word] ^ prefix_columns[word, number])
            rough[number] = bits
            least = min(least, bits)
        doubt = least + 4 + int(2.5 * np.sqrt(least))
        code, distances[row] = codes[row], 64 * codes.shape[1] + 1
        for number in range(len(centroids)):
            if rough[number] <= doubt:
                distance = _differing(code, centroids, number)
                if distance < distances[row]:
                    nearest[row], distances[row] = number, distance
    return nearest, distances


@kernel(reads(uint64, 2), reads(int64), reads(uint64, 2))
def majority(codes: Words, members: Integers, centroids: Words) -> Words:
    """Each centroid moved to the bitwise majority of its members. A tie leaves a bit as it is."""
    votes = np.empty((codes.shape[1], 64), np.int64)
    moved = centroids.copy()
    order = np.argsort(members)
    at = 0
    while at < len(order):
        number, first = members[order[at]], at
        votes[:] = 0
        while at < len(order) and members[order[at]] == number:
            for word in range(codes.shape[1]):
                bits = np.int64(codes[order[at], word])
                for bit in range(64):
                    votes[word, bit] += (bits >> bit) & 1
            at += 1
        for word in range(codes.shape[1]):
            old, new = np.int64(centroids[number, word]), np.int64(0)
            for bit in range(64):
                new |= np.int64(2 * votes[word, bit] + ((old >> bit) & 1) > at - first) << bit
            moved[number, word] = new
    return moved
