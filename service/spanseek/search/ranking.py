"""From compared rows to the ordered few that become hits."""

import heapq
import math
from dataclasses import dataclass

import numpy as np
from numba import float64, int64

from spanseek.geometry.lapack import Doubles
from spanseek.index.selecting import kth_smallest
from spanseek.model.backend import Reader
from spanseek.model.meter import Meter
from spanseek.model.rows import Integers
from spanseek.model.search import NO_ROWS, Scored
from spanseek.native.jit import inlined, kernel, reads, writes
from spanseek.search.compare import Comparer
from spanseek.search.loop import Findings

_FEW = 128  # hits that are quick to sort by insertion

_ROWS_PER_ID = 5  # looking an id up takes as long as reading this many rows for a filter
_SMALL = 1000  # times the error: below this, a square root would magnify it past 2e-6
_DECIMALS = 12  # equal distances differ beyond this by rounding alone


@dataclass(slots=True)
class Finalists:
    """Rows that may become hits, best first, each with its score and perhaps its angles."""

    rows: Integers
    scores: list[float]
    angles: list[list[float] | None]

    def at(self, places: list[int]) -> "Finalists":
        scores, angles = [self.scores[at] for at in places], [self.angles[at] for at in places]
        return Finalists(self.rows[np.array(places, np.int64)], scores, angles)


def _joined(groups: list[Scored]) -> tuple[Integers, Doubles]:
    if len(groups) == 1:
        return groups[0][1:]
    _, rows, scores = zip(*groups, strict=True)
    return np.concatenate(rows), np.concatenate(scores)


def _within(groups: list[Scored], most: float) -> tuple[Integers, Doubles, Integers]:
    """The rows that score no more than `most`, best first, with their scores and ranks."""
    if not groups:
        return NO_ROWS, np.empty(0), NO_ROWS
    rows, scores = _joined(groups)
    ranks = np.array([group.rank for group in groups]).repeat([len(group.rows) for group in groups])
    (kept,) = (scores <= most).nonzero()
    kept = kept[scores[kept].argsort(kind="stable")]
    return rows[kept], scores[kept], ranks[kept]


def lowest(groups: list[Scored], limit: int) -> Finalists:
    """The `limit` rows that score lowest, and all that tie with them."""
    every = np.concatenate([np.empty(0), *(group.scores for group in groups)])
    rows, scores, _ = _within(groups, kth_smallest(every, limit))
    return Finalists(rows, scores.tolist(), [None] * len(rows))


@inlined
def _too_small(score: float, error: float) -> bool:
    return score**2 < _SMALL * error


@inlined
def _too_close(lower: float, higher: float, error: float) -> bool:
    return higher**2 - lower**2 <= 2 * error


@kernel(reads(float64), float64, writes(int64), writes(float64), brief=True)
def clear_leaders(scores: Doubles, error: float, places: Integers, best: Doubles) -> bool:
    """Fill in the lowest scores and their places. True if none is `_doubtful`, which is usual."""
    best[:] = runner_up = math.inf
    for place, score in enumerate(scores):
        runner_up, at = min(runner_up, max(score, best[-1])), len(best) - 1
        if score < best[at]:
            while at and score < best[at - 1]:
                places[at], best[at] = places[at - 1], best[at - 1]
                at -= 1
            places[at], best[at] = place, score
    doubtful = _too_small(best[0], error) or _too_close(best[-1], runner_up, error)
    for at in range(1, len(best)):
        doubtful |= _too_close(best[at - 1], best[at], error)
    return not doubtful


@kernel(reads(float64), float64, brief=True)
def _doubtful(scores: Doubles, error: float) -> Integers:
    """Where an ascending quick distance is too small, or too near a neighbour's, to be trusted."""
    doubtful = np.zeros(len(scores), np.bool_)
    for at in range(len(scores)):
        doubtful[at] = _too_small(scores[at], error)
        if at and _too_close(scores[at - 1], scores[at], error):
            doubtful[at - 1] = doubtful[at] = True
    return np.flatnonzero(doubtful)


def closest(
    found: Findings, comparer: Comparer, limit: int, ceiling: float, with_angles: bool
) -> Finalists:
    """The `limit` nearest rows and all that tie with them, refined in float64 where need be."""
    error, groups = comparer.error, found.groups
    if groups and ceiling == math.inf and not with_angles and limit <= _FEW:
        compared, distances = _joined(groups)
        places, scores = np.empty(limit, np.int64), np.empty(limit)
        if limit <= len(compared) and clear_leaders(distances, error, places, scores):
            return Finalists(compared[places], scores.tolist(), [None] * limit)

    rows, scores, ranks = _within(groups, math.sqrt(found.kth_distance**2 + 2 * error))
    near_ceiling = len(rows) and scores[-1] ** 2 > ceiling**2 - error
    unsure = np.arange(len(rows)) if with_angles or near_ceiling else _doubtful(scores, error)
    angles: dict[int, Doubles] = {}
    for rank in {group.rank for group in groups}:
        if len(places := unsure[ranks[unsure] == rank]):
            precise, own = comparer.precisely(found.number, rows[places], rank, with_angles)
            scores[places] = precise.round(_DECIMALS)
            angles.update(() if own is None else zip(places.tolist(), own, strict=True))
    (order,) = (scores <= kth_smallest(scores, limit)).nonzero()
    order = order[scores[order].argsort(kind="stable")]
    listed = [angles[at].tolist() if with_angles else None for at in order.tolist()]
    return Finalists(rows[order], scores[order].tolist(), listed)


def in_order(
    reader: Reader, meter: Meter, finalists: Finalists, limit: int, without: str | None
) -> Finalists:
    """The best `limit` finalists. Ties break by id."""
    scores = finalists.scores
    if without is None and len(set(scores)) == len(scores) <= limit:
        return finalists
    meter.charge_field_rows(_ROWS_PER_ID * len(scores))
    ids = reader.ids(finalists.rows)
    places = (at for at, id in enumerate(ids) if id != without)
    return finalists.at(heapq.nsmallest(limit, places, lambda at: (scores[at], ids[at])))
