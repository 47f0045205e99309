"""The kernels that compare sign bits with centroids, and move the centroids."""

import numpy as np
from numba import float64, int64, uint64

from spanseek.features.codes import Integers, Words, differing, ones
from spanseek.geometry.lapack import Doubles
from spanseek.native.jit import kernel, reads

PREFIX_WORDS = 8


@kernel(*[reads(uint64, 2)] * 5, reads(int64), reads(float64))
def nearest_centroids(
    codes: Words,
    centroids: Words,
    code_prefixes: Words,
    prefix_columns: Words,
    coarse_centroids: Words,
    starts: Integers,
    reaches: Doubles,
) -> tuple[Integers, Integers]:
    """Each code's nearest centroid, and its distance.

    Group g is centroids[starts[g]:starts[g + 1]], and is skipped if its coarse centroid is
    farther than the best centroid so far by more than reaches[g].

    The bits are independent samples of one distance, so a prefix of them rules out all but a few
    centroids. `prefix_columns` is (PREFIX_WORDS, centroids), which vectorises across centroids.
    """
    nearest, distances = np.zeros(len(codes), np.int64), np.empty(len(codes), np.int64)
    rough, away = np.empty(len(centroids), np.int64), np.empty(len(coarse_centroids), np.int64)
    for row in range(len(codes)):
        code, first = codes[row], 0
        for group in range(len(coarse_centroids)):
            away[group] = differing(code, coarse_centroids, group)
            first = group if away[group] < away[first] else first
        least, best = 64 * PREFIX_WORDS, 1 << 40
        for turn in range(len(coarse_centroids)):
            group = first if turn == 0 else 0 if turn == first else turn
            if away[group] > best + reaches[group]:
                continue
            start, end = np.uint64(starts[group]), np.uint64(starts[group + 1])
            for number in range(start, end):
                bits = 0
                for word in range(PREFIX_WORDS):
                    bits += ones(code_prefixes[row, word] ^ prefix_columns[word, number])
                rough[number] = bits
                least = min(least, bits)
            doubt = least + 4 + int(2.5 * np.sqrt(least))
            for number in range(start, end):
                if rough[number] <= doubt:
                    distance = differing(code, centroids, number)
                    if distance < best:
                        nearest[row], best = number, distance
        distances[row] = best
    return nearest, distances


@kernel(reads(uint64, 2), reads(int64), reads(int64), reads(uint64, 2))
def majority(codes: Words, members: Integers, order: Integers, centroids: Words) -> Words:
    """Each centroid moved to the bitwise majority of its members. A tie leaves a bit as it is.

    `order` sorts `members`.
    """
    votes = np.empty((codes.shape[1], 64), np.int64)
    moved = centroids.copy()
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
