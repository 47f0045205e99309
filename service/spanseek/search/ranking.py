"""From compared rows to the ordered few that become hits, where that takes care."""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from spanseek.geometry.lapack import Doubles
from spanseek.index.leading import DECIMALS, doubtful
from spanseek.index.selecting import kth_smallest
from spanseek.model.backend import Reader
from spanseek.model.meter import Meter
from spanseek.model.rows import Integers
from spanseek.model.search import NO_ROWS, Scored
from spanseek.search.compare import Comparer
from spanseek.search.loop import Findings

_ROWS_PER_ID = 5  # looking an id up takes as long as reading this many rows for a filter


@dataclass(slots=True)
class Finalists:
    """Rows that may become hits, best first, each with its score and perhaps its angles."""

    rows: Integers
    scores: Doubles
    angles: list[list[float]] | None = None

    def at(self, places: Integers | list[int]) -> "Finalists":
        angles = self.angles and [self.angles[at] for at in places]
        return Finalists(self.rows[places], self.scores[places], angles)


def _within(groups: list[Scored], most: float) -> tuple[Integers, Doubles, Integers]:
    """The rows that score no more than `most`, best first, with their scores and ranks."""
    if not groups:
        return NO_ROWS, np.empty(0), NO_ROWS
    ranks, rows, scores = zip(*groups, strict=True)
    every = np.concatenate(scores)
    (kept,) = (every <= most).nonzero()
    kept = kept[every[kept].argsort(kind="stable")]
    return np.concatenate(rows)[kept], every[kept], np.repeat(ranks, list(map(len, rows)))[kept]


def lowest(groups: list[Scored], limit: int) -> Finalists:
    """The `limit` rows that score lowest, and all that tie with them."""
    every = np.concatenate([np.empty(0), *(group.scores for group in groups)])
    return Finalists(*_within(groups, kth_smallest(every, limit))[:2])


def closest(
    found: Findings, comparer: Comparer, limit: int, ceiling: float, with_angles: bool
) -> Finalists:
    """The `limit` nearest rows and all that tie with them, refined in float64 where need be."""
    error, groups = comparer.error, found.groups
    rows, scores, ranks = _within(groups, math.sqrt(found.kth_distance**2 + 2 * error))
    near_ceiling = len(rows) and scores[-1] ** 2 > ceiling**2 - error
    unsure = np.arange(len(rows)) if with_angles or near_ceiling else doubtful(scores, error)
    angles: dict[int, Doubles] = {}
    for rank in {group.rank for group in groups}:
        if len(places := unsure[ranks[unsure] == rank]):
            precise, own = comparer.precisely(found.number, rows[places], rank, with_angles)
            scores[places] = precise.round(DECIMALS)
            angles.update(() if own is None else zip(places.tolist(), own, strict=True))
    (order,) = (scores <= kth_smallest(scores, limit)).nonzero()
    order = order[scores[order].argsort(kind="stable")]
    listed = [angles[at].tolist() for at in order.tolist()] if with_angles else None
    return Finalists(rows[order], scores[order], listed)


def in_order(
    reader: Reader, meter: Meter, finalists: Finalists, limit: int, without: str | None
) -> Finalists:
    """The best `limit` finalists. Ties break by id."""
    scores = finalists.scores.tolist()
    if without is None and len(set(scores)) == len(scores) <= limit:
        return finalists
    meter.charge_field_rows(_ROWS_PER_ID * len(scores))
    ids = reader.ids(finalists.rows)
    places = (at for at, id in enumerate(ids) if id != without)
    return finalists.at(heapq.nsmallest(limit, places, lambda at: (scores[at], ids[at])))
