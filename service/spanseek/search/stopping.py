"""When a shortlist is long enough.

Among the candidates reranked so far, fit a line to separation against code gap. The scatter about
that line gives each waiting candidate a chance of beating the current last hit, and the sum of
those chances is the expected number of missed neighbours.
"""

import heapq
import math

import numpy as np
from numba import float32, float64, int64, intp

from spanseek.features.gaps import Integers
from spanseek.geometry.cross import Floats, as_floats, some_products
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import from_overlaps
from spanseek.native.jit import kernel, reads, writes

_HOPELESS = 7  # standard deviations: a chance of 1e-12


@kernel(reads(float64), reads(float64), intp, float64, float64, float64, brief=True)
def shortfall(
    gaps: Doubles, separations: Doubles, unlisted: int, noise: float, bar: float, budget: float
) -> int:
    """How many more candidates to rerank, for the expected misses to be within `budget`.

    Args:
        gaps: Of all candidates: first the reranked ones, then the waiting ones, ascending.
        separations: Of the reranked ones.
        unlisted: How many other items there are, all with larger gaps.
        noise: The least scatter of a gap, as a share of it, that the features' number allows.
        bar: The separation that a candidate has to beat.
    """
    seen = len(separations)
    mean_gap, mean = gaps[:seen].mean(), separations.mean()
    spread = covariance = variance = 1e-24
    for at in range(seen):
        spread += (gaps[at] - mean_gap) ** 2
        covariance += (gaps[at] - mean_gap) * (separations[at] - mean)
        variance += (separations[at] - mean) ** 2
    slope = max(covariance / spread, 0.0)
    scatter = max(variance - slope * covariance, 1e-24) / max(seen - 2, 1)
    # Near-duplicates share their error, so they show less scatter than the next stranger will.
    scatter = max(scatter, (noise * slope * mean_gap) ** 2)

    waiting = len(gaps) - seen
    chances = np.empty(waiting)
    for at in range(waiting):
        offset = gaps[seen + at] - mean_gap
        doubt = np.sqrt(scatter * (1 + 1 / seen + offset**2 / spread))
        excess = (mean + slope * offset - bar) / doubt
        chances[at] = 0.0 if excess > _HOPELESS else math.erfc(excess / math.sqrt(2)) / 2

    # The unlisted count for no more than the last waiting candidate each, and for no more in all
    # than the waiting ones that follow the first third: chances fall off ever faster.
    misses = min(unlisted * chances[-1], chances[waiting // 3 :].sum()) if waiting else 0.0
    while waiting and misses + chances[waiting - 1] <= budget:
        waiting -= 1
        misses += chances[waiting]
    return waiting


@kernel(reads(float64), intp, brief=True)
def kth_of(scores: Doubles, k: int) -> float:
    """The k-th smallest score, or infinity if there are fewer."""
    if len(scores) < k:
        return math.inf
    best = [-score for score in scores[:k]]  # a heap whose top is the largest kept
    heapq.heapify(best)
    for score in scores[k:]:
        if -score > best[0]:
            heapq.heapreplace(best, -score)
    return float(-best[0])


@kernel(
    *(reads(float64, 2), reads(float32), reads(int64), intp, float64),
    *(reads(float64), intp, intp, intp, float64, float64, writes(float64)),
)
def rerank_until_settled(
    basis: Doubles,
    floats: Floats,
    offsets: Integers,
    rank: int,
    most: float,
    gaps: Doubles,
    count: int,
    first: int,
    limit: int,
    noise: float,
    budget: float,
    separations: Doubles,
) -> tuple[int, bool]:
    """Rounds of `shortfall` in one call, for a metric that follows from the overlap alone.

    Rounds cost next to nothing here, so they are short. Fills in the separations of the first
    candidates, of `count` items in all. Gives their number, and False if `offsets` ran out before
    the search was settled.
    """
    query, unlisted, seen, more = as_floats(basis), count - len(gaps), 0, first
    while more and seen < len(offsets):
        more = min(more, len(offsets) - seen)
        cross = some_products(basis, query, floats, offsets[seen:], more, rank)
        for separation in from_overlaps(cross, most):  # numba is slow to compile a slice's copy
            separations[seen], seen = separation, seen + 1
        bar = kth_of(separations[:seen], limit)
        more = shortfall(gaps, separations[:seen], unlisted, noise, bar, budget)
        more = min(more, max(8, seen // 4))
    return seen, not more
