"""Comparing items in order of their codes, on any backend.

The same distance between two codes means different things for different ranks, so each rank in a
collection has a shortlist of its own.
"""

import math
import time

import numpy as np

from spanseek.features.codes import Bytes
from spanseek.geometry.lapack import Doubles
from spanseek.index.codes.stopping import (
    FIRST_ROUND,
    LISTED,
    USABLE,
    allowed_misses,
    first_round,
    shortfall,
)
from spanseek.index.selecting import kth_smallest
from spanseek.model.rows import Integers
from spanseek.model.search import NO_ROWS, Index, Queries, Scored, Walk

LONGEST_LIST = 2048
"""A query that needs more candidates than this is quicker by bounds, where there are any."""


def _nearest(queries: Queries, code: Bytes, rank: int, size: int) -> Scored:
    start = time.perf_counter()
    found = queries.source.nearest(code, queries.selection, rank, size, queries.recall)
    queries.meter.lap("shortlist", start)
    return Scored(rank, *found)


def sketch(queries: Queries, code: Bytes) -> list[Scored]:
    """Of each rank, the `limit` nearest codes and all that tie with them."""
    groups, limit = [], queries.limit
    for rank in queries.selection.counts:
        found = _nearest(queries, code, rank, size := limit + FIRST_ROUND)
        while len(found.rows) == size and found.scores[-1] == found.scores[limit - 1]:
            found = _nearest(queries, code, rank, size := 4 * size)
        groups.append(found)
    return groups


class _FixedWalk(Walk):
    def __init__(self, rows: Integers, count: int) -> None:
        self._rows, self.proven = rows, len(rows) == count

    def more(self, kth_distance: float, hits: int) -> Integers:
        rows, self._rows = self._rows, NO_ROWS
        return rows


class FixedShortlist(Index):
    """Compares the `size` items, of any rank, whose codes are nearest."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._chosen: dict[bytes, dict[int, Integers]] = {}

    def _choose(self, queries: Queries, code: Bytes) -> dict[int, Integers]:
        ranks, size = sorted(queries.selection.counts), self._size
        lists = [_nearest(queries, code, rank, size) for rank in ranks]
        every = np.concatenate([each.scores for each in lists])
        last = kth_smallest(every, size)
        ties, chosen = size - np.count_nonzero(every < last), {}
        for rank, rows, scores in lists:
            tied = min(ties, np.count_nonzero(scores == last))
            chosen[rank], ties = rows[: np.count_nonzero(scores < last) + tied], ties - tied
        return chosen

    def walks(self, queries: Queries, rank: int, kth_distances: list[float]) -> list[Walk]:
        for code in queries.codes:
            if code.tobytes() not in self._chosen:
                self._chosen[code.tobytes()] = self._choose(queries, code)
        count = queries.selection.counts[rank]
        return [_FixedWalk(self._chosen[code.tobytes()][rank], count) for code in queries.codes]


class _CodeWalk(Walk):
    """The candidates are first the compared ones, then those that wait, nearest first."""

    needs_every_distance = True

    def __init__(self, index: "CodeIndex", query: Queries, rank: int) -> None:
        self._index, self._query, self._rank = index, query, rank
        self._count = query.selection.counts[rank]
        self._rows, self._code_distances, self._distances = NO_ROWS, np.empty(0), np.empty(0)
        self._successor: Walk | None = None

    def _wanted(self, kth_distance: float, hits: int) -> int:
        """How many to compare next. A round at most doubles them, as each refits the line."""
        seen, query = len(self._distances), self._query
        if seen == self._count or not seen:
            return 0 if seen else first_round(query.limit)
        if query.recall == 1:
            return self._count
        budget = allowed_misses(query.recall, max(1, hits)) / len(query.selection.counts)
        unlisted, noise = max(0, self._count - len(self._rows)), self._index.noise
        more = shortfall(
            self._code_distances, self._distances, unlisted, noise, kth_distance, budget
        )
        return more and min(max(more, seen // 4), seen)

    def _unseen(self, rows: Integers) -> np.ndarray:
        return np.isin(rows, self._rows[: len(self._distances)], invert=True, kind="table")

    def _relist(self, rows: Integers, code_distances: Doubles | None) -> None:
        """Replace the waiting candidates with those of `rows` that are not yet compared."""
        seen, new = len(self._distances), self._unseen(rows)
        self._rows = np.concatenate([self._rows[:seen], rows[new]])
        if code_distances is not None:
            known = self._code_distances[:seen]
            self._code_distances = np.concatenate([known, code_distances[new]])

    def more(self, kth_distance: float, hits: int) -> Integers:
        if self._successor:
            while len(rows := self._successor.more(kth_distance, hits)):
                if len(rows := rows[self._unseen(rows)]):
                    break
            return rows
        index, query, seen = self._index, self._query, len(self._distances)
        if (end := seen + self._wanted(kth_distance, hits)) == seen:
            return NO_ROWS
        if index.bounds and end > max(LONGEST_LIST // LISTED, 4 * query.limit):
            (self._successor,) = index.bounds.walks(query, self._rank, [kth_distance])
            self.proven, self.needs_every_distance = True, False
            return self.more(kth_distance, hits)
        most = 2 * end >= self._count  # the rest is cheaper to read in order than to choose from
        if not most and end > USABLE * len(self._rows):
            size = (6 if seen else LISTED) * end
            self._relist(*_nearest(query, query.codes[0], self._rank, size)[1:])
        if most or end > USABLE * len(self._rows):  # or the index has no more to give
            self._relist(query.selection.rows(self._rank), None)
            end = self._count = len(self._rows)
            self.proven = True
        return self._rows[seen:end]

    def learn(self, distances: Doubles) -> None:
        if not self._successor:
            self._distances = np.concatenate([self._distances, distances])


class CodeIndex(Index):
    """Compares in rounds until a missed neighbour is unlikely enough, or hands over to `bounds`."""

    def __init__(self, features: int, bounds: Index | None) -> None:
        self.bounds = bounds
        self.noise = 1 / math.sqrt(features)
        """The relative error of a distance between codes."""

    def walks(self, queries: Queries, rank: int, kth_distances: list[float]) -> list[Walk]:
        return [_CodeWalk(self, queries.at([at]), rank) for at in range(len(kth_distances))]
