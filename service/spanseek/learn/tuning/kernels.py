"""The two inner loops: distances for every rank and weighting at once, and the votes."""

import numpy as np
from numba import float32, int64

from spanseek.features.hadamard import Floats
from spanseek.geometry.votes import SAME
from spanseek.model.rows import Integers
from spanseek.native.jit import kernel, reads, writes


@kernel(reads(float32, 4), reads(float32, 3), reads(float32, 3), reads(int64))
def overlaps(cross: Floats, ours: Floats, theirs: Floats, ranks: Integers) -> Floats:
    """Σ aᵢ bⱼ Cᵢⱼ² over i, j < rank, as (query, rank, weighting, item).

    `cross` is (query, i, j, item), `ours` holds a as (query, weighting, i), and `theirs` holds b
    as (weighting, j, item). The ranks ascend, so each sum goes on from the one before.
    """
    queries, own, other, items = cross.shape
    found = np.empty((queries, len(ranks), len(theirs), items), np.float32)
    for query in range(queries):
        sums, done = np.zeros((len(theirs), items), np.float32), 0
        for step, rank in enumerate(ranks):
            for i in range(min(rank, own)):
                for j in range(done if i < done else 0, min(rank, other)):
                    cosines = cross[query, i, j]
                    for kind in range(len(theirs)):
                        a, b, total = ours[query, kind, i], theirs[kind, j], sums[kind]
                        for at in range(items):
                            total[at] += a * b[at] * cosines[at] * cosines[at]
            for kind in range(len(theirs)):
                row, total = found[query, step, kind], sums[kind]
                for at in range(items):
                    row[at] = total[at]
            done = rank
    return found


@kernel(reads(float32, 3), reads(int64), reads(int64), reads(int64), writes(float32, 3))
def judge(
    squares: Floats, labels: Integers, truth: Integers, counts: Integers, found: Floats
) -> None:
    """Vote as a collection does, from squared distances as (query, candidate, item).

    `found` is (query, candidate, 2 + counts). It gets the distances to the nearest right and the
    nearest wrong label, and then for each count of neighbours 1 if their vote is right.
    """
    most = min(counts[-1], len(labels))
    best, voters, votes = np.empty(most), np.empty(most, np.int64), np.empty(most)
    for query in range(len(squares)):
        for candidate in range(squares.shape[1]):
            row, out = squares[query, candidate], found[query, candidate]
            right = wrong = np.inf
            best[:], voters[:] = np.inf, -1
            for item in range(len(row)):
                square = row[item]
                if labels[item] == truth[query]:
                    right = min(right, square)
                else:
                    wrong = min(wrong, square)
                if square < best[most - 1]:
                    at = most - 1
                    while at and square < best[at - 1]:
                        best[at], voters[at], at = best[at - 1], voters[at - 1], at - 1
                    best[at], voters[at] = square, labels[item]
            out[0], out[1] = np.sqrt(right), np.sqrt(wrong)
            done = 0
            for step, count in enumerate(counts):
                while done < min(count, most):  # a label's votes gather at its nearest item
                    distance, first, votes[done] = np.sqrt(best[done]), 0, 0.0
                    while voters[first] != voters[done]:
                        first += 1
                    votes[first] += (distance < SAME) * 1.0 if best[0] < SAME**2 else 1 / distance
                    done += 1
                winner = 0
                for at in range(done):
                    winner = at if votes[at] > votes[winner] else winner
                out[2 + step] = voters[winner] == truth[query]
