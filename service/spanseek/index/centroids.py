"""The kernels that compare sign bits with centroids, and move the centroids."""

import numpy as np
from numba import int64, uint64

from spanseek.features.gaps import Integers, Words, differing, ones
from spanseek.native.jit import kernel, reads

PREFIX_WORDS = 8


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
                bits += ones(code_prefixes[row, word] ^ prefix_columns[word, number])
            rough[number] = bits
            least = min(least, bits)
        doubt = least + 4 + int(2.5 * np.sqrt(least))
        code, distances[row] = codes[row], 64 * codes.shape[1] + 1
        for number in range(len(centroids)):
            if rough[number] <= doubt:
                distance = differing(code, centroids, number)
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
