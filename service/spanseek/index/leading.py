"""The nearest few of the compared rows, and whether float32 is good enough to order them."""

from typing import Any

import numpy as np
from numba import float32, float64, int64, intp
from numpy.typing import NDArray

from spanseek.features.hadamard import Floats
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import from_overlaps
from spanseek.geometry.spectra import smallest_angles
from spanseek.index.comparing import SCORING, Scoring, scales_in, weigh
from spanseek.model.rows import Integers
from spanseek.model.search import Leaders, Queries, Scored
from spanseek.native.jit import inlined, kernel, reads, writes

MOST_LEADERS = 128  # they are sorted by insertion
DECIMALS = 12  # equal distances differ beyond this by rounding alone

_SMALL = 1000  # times the error: below this, a square root would magnify it past 2e-6
_PRECISE_ERROR = 1e-9  # more than float64 leaves, so that a square root magnifies it to under 1e-12
_MOST_REFINED = 32  # beyond the leaders; more are mostly copies of one basis
# Smallest angles are often all below float32's precision, by the hundred where bases are small.
_ANGLE_ERROR, _MOST_REFINED_FLOATS = 1e-12, 1 << 19


def doubtful(scores: Doubles, error: float) -> Integers:
    """Where an ascending quick distance is too small, or too near a neighbour's, to be trusted.

    `error` is how far the square of each may be from the precise one.
    """
    squares = scores * scores
    unsure, close = squares < _SMALL * error, squares[1:] - squares[:-1] <= 2 * error
    unsure[1:] |= close
    unsure[:-1] |= close
    return unsure.nonzero()[0]


@kernel(reads(int64), reads(float64), float64, writes(int64), writes(float64), brief=True)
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


@kernel(reads(float64, 2), reads(float32), reads(int64), intp)
def _precise_products(basis: Doubles, floats: Floats, offsets: Integers, rank: int) -> Doubles:
    """With stored bases U that are first made orthonormal in order.

    UUᵀ = I + E, where E is float32's rounding. To first order, Gram and Schmidt take from each
    vector its E-th part of every earlier one, and half that of itself.
    """
    stored, precise = np.empty((rank, basis.shape[1])), np.empty((len(offsets), len(basis), rank))
    for item, offset in enumerate(offsets):
        flat, own = stored.reshape(-1), floats[offset:]
        for at in range(len(flat)):
            flat[at] = own[at]
        cross, gram = _products(basis, stored), _products(stored, stored)
        for i in range(len(basis)):
            for j in range(rank):
                product = cross[i, j] * (3 - gram[j, j]) / 2
                for earlier in range(j):
                    product -= cross[i, earlier] * gram[j, earlier]
                precise[item, i, j] = product
    return precise


@inlined
def _contenders(scores: Doubles, best: Doubles, error: float, most: int) -> tuple[Integers, int]:
    """The places of the scores that may lead, and how many are `doubtful`. Those come first.

    If there are over `most` beside the leaders, none is called doubtful.
    """
    near, count = np.empty(len(scores), np.int64), 0
    for place in range(len(scores)):
        near[count] = place
        count += scores[place] ** 2 <= best[-1] ** 2 + 2 * error
    unsure = 0
    for at in range(count if count <= len(best) + most else 0):
        square, close = scores[near[at]] ** 2, 0
        for other in range(count if square >= _SMALL * error else 0):
            close += abs(scores[near[other]] ** 2 - square) <= 2 * error
        if close > 1 or square < _SMALL * error:
            near[at], near[unsure], unsure = near[unsure], near[at], unsure + 1
    return near[:count], unsure


@inlined
def _taken(values: NDArray[Any], places: Integers) -> NDArray[Any]:
    some = np.empty(len(places), values.dtype)
    for at in range(len(places)):
        some[at] = values[places[at]]
    return some


@inlined
def _corrected(scores: Doubles, near: Integers, precise: Doubles) -> Doubles:
    refined = _taken(scores, near)
    for at in range(len(precise)):
        refined[at] = np.rint(precise[at] * 10.0**DECIMALS) / 10.0**DECIMALS
    return refined


_COMPARED = reads(int64), reads(float64), reads(float64, 2), reads(float32), reads(int64)


@kernel(*_COMPARED, reads(float64, 2), SCORING, writes(int64), writes(float64))
def refine_overlaps(
    rows: Integers,
    scores: Doubles,
    basis: Doubles,
    floats: Floats,
    offsets: Integers,
    scales: Doubles,
    scoring: Scoring,
    leaders: Integers,
    best: Doubles,
) -> bool:
    """Correct what `lead` has filled in, by taking the `doubtful` scores again in float64.

    False if that does not settle their order, as where items are equal.
    """
    near, unsure = _contenders(scores, best, scoring.error, _MOST_REFINED)
    cross = _precise_products(basis, floats, _taken(offsets, near[:unsure]), scoring.rank)
    for at in range(unsure):
        weigh(cross[at : at + 1], scales[near[at] : near[at] + 1])
    refined = _corrected(scores, near, from_overlaps(cross, scoring.max_overlap))
    return unsure > 0 and lead(_taken(rows, near), refined, _PRECISE_ERROR, leaders, best)


@kernel(*_COMPARED, SCORING, writes(int64), writes(float64))
def refine_angles(
    rows: Integers,
    scores: Doubles,
    basis: Doubles,
    floats: Floats,
    offsets: Integers,
    scoring: Scoring,
    leaders: Integers,
    best: Doubles,
) -> bool:
    """The same for `min_angle`. It stands apart, as it takes seconds more to compile."""
    most = max(_MOST_REFINED, _MOST_REFINED_FLOATS // (scoring.rank * basis.shape[1]))
    near, unsure = _contenders(scores, best, scoring.error, most)
    cross = _precise_products(basis, floats, _taken(offsets, near[:unsure]), scoring.rank)
    refined = _corrected(scores, near, smallest_angles(cross, np.inf))
    return unsure > 0 and lead(_taken(rows, near), refined, _ANGLE_ERROR, leaders, best)


def settle(found: Leaders, number: int, queries: Queries, scored: Scored, scoring: Scoring) -> None:
    """Put right one query's leaders, which `lead` was unsure of, or else mark it as hard."""
    (rank, rows, scores), basis = scored, queries.bases[number]
    stored, best = queries.source.bases(rows), (found.rows[number], found.scores[number])
    compared = rows, scores, basis, stored.floats, stored.offsets
    if scoring.by_angle:
        is_settled = refine_angles(*compared, scoring, *best)
    else:
        scales = scales_in(stored, queries.measure, rank, basis.shape[1])
        is_settled = refine_overlaps(*compared, scales, scoring, *best)
    if not is_settled:
        found.hard[number] = scored
