"""The nearest few of the compared rows, and whether float32 is good enough to order them."""

import numpy as np
from numba import float32, float64, int64

from spanseek.features.hadamard import Floats
from spanseek.geometry.lapack import Doubles
from spanseek.model.rows import Integers
from spanseek.model.search import Leaders, Queries, Scored
from spanseek.native.jit import bare, inlined, kernel, reads, writes

MOST_LEADERS = 128  # they are sorted by insertion
DECIMALS = 12  # equal distances differ beyond this by rounding alone

_SMALL = 1000  # times the error: below this, a square root would magnify it past 2e-6
_PRECISE_ERROR = 1e-9  # more than float64 leaves, so that a square root magnifies it to under 1e-12
_MOST_REFINED = 32


def doubtful(scores: Doubles, error: float) -> Integers:
    """Where an ascending quick distance is too small, or too near a neighbour's, to be trusted.

    `error` is how far the square of each may be from the precise one.
    """
    squares = scores * scores
    unsure, close = squares < _SMALL * error, squares[1:] - squares[:-1] <= 2 * error
    unsure[1:] |= close
    unsure[:-1] |= close
    return unsure.nonzero()[0]


@bare
def lead(rows: Integers, scores: Doubles, error: float, leaders: Integers, best: Doubles) -> bool:
    """Fill in the lowest scores and their rows. True if none is `doubtful`, which is usual."""
    runner_up, last = np.inf, len(best) - 1
    for at in range(len(best)):
        best[at] = np.inf
    for place in range(len(scores)):
        score, at = scores[place], last
        runner_up = min(runner_up, max(score, best[last]))
        if score < best[at]:
            while at and score < best[at - 1]:
                leaders[at], best[at] = leaders[at - 1], best[at - 1]
                at -= 1
            leaders[at], best[at] = rows[place], score
    clear = best[0] ** 2 >= _SMALL * error and runner_up**2 - best[last] ** 2 > 2 * error
    for at in range(last):
        clear &= best[at + 1] ** 2 - best[at] ** 2 > 2 * error
    return bool(clear)


@inlined
def _products(ours: Doubles, theirs: Doubles) -> Doubles:
    products = np.empty((len(ours), len(theirs)))
    for i in range(len(ours)):
        for j in range(len(theirs)):
            total = 0.0
            for at in range(ours.shape[1]):
                total += ours[i, at] * theirs[j, at]
            products[i, j] = total
    return products


@inlined
def _precise_overlap(basis: Doubles, floats: Floats, scales: Doubles) -> float:
    """With a stored basis U that is first made orthonormal in order, and then scaled.

    UUᵀ = I + E, where E is float32's rounding. To first order, Gram and Schmidt take from each
    vector its E-th part of every earlier one, and half that of itself.
    """
    stored = np.empty((len(scales), basis.shape[1]))
    flat = stored.reshape(-1)
    for at in range(len(flat)):
        flat[at] = floats[at]
    cross, gram, overlap = _products(basis, stored), _products(stored, stored), 0.0
    for i in range(len(basis)):
        for j in range(len(scales)):
            product = cross[i, j] * (3 - gram[j, j]) / 2
            for earlier in range(j):
                product -= cross[i, earlier] * gram[j, earlier]
            overlap += (product * scales[j]) ** 2
    return overlap


@kernel(
    *(reads(int64), writes(float64), reads(float64, 2), reads(float32), reads(int64)),
    *(reads(float64, 2), float64, float64, writes(int64), writes(float64)),
)
def find_leaders(
    rows: Integers,
    scores: Doubles,
    basis: Doubles,
    floats: Floats,
    offsets: Integers,
    scales: Doubles,
    max_overlap: float,
    error: float,
    leaders: Integers,
    best: Doubles,
) -> bool:
    """Fill in one query's lowest scores and their rows, taking `doubtful` ones again in float64.

    False if that does not settle their order, as where items are equal. `scales` has a column for
    each of the items' vectors, and has rows only if those are weighted.
    """
    if lead(rows, scores, error, leaders, best):
        return True
    near, count = np.empty(len(best) + _MOST_REFINED, np.int64), 0
    for place in range(len(scores)):
        if scores[place] ** 2 <= best[-1] ** 2 + 2 * error:
            if count == len(near):
                return False
            near[count], count = place, count + 1
    near_rows, refined, ones = np.empty(count, np.int64), np.empty(count), np.ones(scales.shape[1])
    for at in range(count):
        place, square, close = near[at], scores[near[at]] ** 2, 0
        for other in range(count):
            close += abs(scores[near[other]] ** 2 - square) <= 2 * error
        near_rows[at], refined[at] = rows[place], scores[place]
        if close > 1 or square < _SMALL * error:
            own = scales[place] if len(scales) else ones
            square = max_overlap - _precise_overlap(basis, floats[offsets[place] :], own)
            refined[at] = np.rint(np.sqrt(max(square, 0.0)) * 10.0**DECIMALS) / 10.0**DECIMALS
    return lead(near_rows, refined, _PRECISE_ERROR, leaders, best)


def settle(found: Leaders, number: int, queries: Queries, scored: Scored) -> None:
    """Fill in one query's leaders from its compared rows, or else mark it as hard."""
    (rank, rows, scores), measure, (_, own, dim) = scored, queries.measure, queries.bases.shape
    if (max_overlap := measure.max_overlap(own, rank)) is not None:
        stored = queries.source.bases(rows)
        scales = (
            stored.scales(rank, dim, measure.weighting) if measure.weighted else np.empty((0, rank))
        )
        items = stored.floats, stored.offsets, scales, max_overlap, measure.quick_error(own)
        best = found.rows[number], found.scores[number]
        if find_leaders(rows, scores, queries.bases[number], *items, *best):
            return
    found.hard[number] = scored
