"""Choosing the rows that a search compares exactly.

The same gap between codes means different distances for different ranks, so each rank in a
collection has a shortlist of its own.
"""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spanseek.features.gaps import Bytes
from spanseek.geometry.lapack import Doubles
from spanseek.model.backend import Reader, Selection
from spanseek.model.meter import Meter, comparison_work
from spanseek.model.rows import Integers
from spanseek.search.compare import Comparer
from spanseek.search.ranking import Scored, kth_smallest
from spanseek.search.stopping import rerank_until_settled, shortfall

FIRST_ROUND = 32  # fewer pairs would not fit a line that can be trusted
LISTED = 4  # candidates for each of the first round
MARGIN = 0.3  # of the allowed misses; the rest is for the index, and for the model's own error

_NO_ROWS: Integers = np.empty(0, np.int64)
_NO_SCORES: Doubles = np.empty(0)


class Opening(NamedTuple):
    """Candidates of one rank with their gaps, and the separations of the first of them."""

    rows: Integers = _NO_ROWS
    gaps: Doubles = _NO_SCORES
    separations: Doubles = _NO_SCORES
    settled: bool = False
    """Whether those are enough."""


NO_OPENING = Opening()


def first_round(limit: int) -> int:
    return max(FIRST_ROUND, limit + limit // 2)


def allowed_misses(recall: float, hits: int) -> float:
    """The misses that the rerank may plan for."""
    return MARGIN * (1 - recall) * hits


@dataclass(slots=True)
class Source:
    """Where candidates come from: the selected items, in order of their gap to one code."""

    reader: Reader
    selection: Selection
    code: Bytes
    features: int
    recall: float
    meter: Meter

    @property
    def noise(self) -> float:
        """The relative error of a gap."""
        return 1 / math.sqrt(self.features)

    def nearest(self, rank: int, size: int) -> tuple[Integers, Doubles]:
        start = time.perf_counter()
        found = self.reader.nearest(self.code, self.selection, rank, size, self.recall)
        self.meter.lap("shortlist", start)
        return found


def sketch(source: Source, limit: int) -> list[Scored]:
    """Of each rank, the `limit` nearest codes and all that tie with them."""
    groups = []
    for rank in source.selection.counts:
        rows, gaps = source.nearest(rank, size := limit + FIRST_ROUND)
        while len(rows) == size and gaps[-1] == gaps[limit - 1]:
            rows, gaps = source.nearest(rank, size := 4 * size)
        groups.append(Scored(rank, rows, gaps))
    return groups


def fixed_shortlist(source: Source, comparer: Comparer, size: int) -> list[Scored]:
    """Compare the `size` items whose codes are nearest."""
    lists = {rank: source.nearest(rank, size) for rank in source.selection.counts}
    bar = kth_smallest([gaps for _, gaps in lists.values()], size)
    ties = size - sum(np.count_nonzero(gaps < bar) for _, gaps in lists.values())
    groups = []
    for rank, (rows, gaps) in sorted(lists.items()):
        tied = min(ties, np.count_nonzero(gaps == bar))
        ties -= tied
        if len(chosen := rows[: np.count_nonzero(gaps < bar) + tied]):
            groups.append(Scored(rank, chosen, comparer.separations(chosen, rank)))
    return groups


class _Shortlist:
    """The candidates of one rank: first the reranked ones, then those that wait, nearest first."""

    def __init__(self, source: Source, comparer: Comparer, rank: int, opening: Opening) -> None:
        self._source, self._comparer, self.rank = source, comparer, rank
        self._count = source.selection.counts[rank]
        self._rows, self._gaps, self.separations, _ = opening
        self.least = comparer.measure.least(abs(rank - len(comparer.basis)))

    @property
    def scored(self) -> Scored:
        return Scored(self.rank, self._rows[: len(self.separations)], self.separations)

    def rerank(self, more: int) -> None:
        """Compare more candidates, and keep at least half as many again waiting."""
        seen = len(self.separations)
        end = seen + more
        most = 2 * end >= self._count  # the rest is cheaper to read in order than to choose from
        if not most and 3 * end > 2 * len(self._rows):
            self._append(*self._source.nearest(self.rank, (6 if seen else LISTED) * end))
        if most or 3 * end > 2 * len(self._rows):  # or the index has no more to give
            self._append(self._source.selection.rows(self.rank), None)
            end = self._count = len(self._rows)
        fresh = self._comparer.separations(self._rows[seen:end], self.rank)
        self.separations = np.concatenate([self.separations, fresh]) if seen else fresh

    def _append(self, rows: Integers, gaps: Doubles | None) -> None:
        """Replace the waiting candidates with those of `rows` that are not yet reranked."""
        if seen := len(self.separations):
            new = np.isin(rows, self._rows[:seen], invert=True, kind="table")
            rows = np.concatenate([self._rows[:seen], rows[new]])
            gaps = None if gaps is None else np.concatenate([self._gaps[:seen], gaps[new]])
        self._rows, self._gaps = rows, self._gaps if gaps is None else gaps

    def wanted(self, bar: float, budget: float) -> int:
        """How many to rerank next. A round at most doubles the list, as each refits the line."""
        seen = len(self.separations)
        if seen == self._count or self.least**2 > bar**2 + self._comparer.error:
            return 0
        if budget <= 0:
            return self._count
        unlisted = max(0, self._count - len(self._rows))
        more = shortfall(self._gaps, self.separations, unlisted, self._source.noise, bar, budget)
        return more and min(max(more, seen // 4), seen)


def _rounds_at_once(source: Source, comparer: Comparer, rank: int, limit: int) -> Opening:
    """The first rounds in one compiled call, for a metric that follows from the overlap."""
    basis, count, first = comparer.basis, source.selection.counts[rank], first_round(limit)
    (own, dim), budget = basis.shape, allowed_misses(source.recall, limit)
    most = comparer.measure.full_overlap(own, rank)
    if most is None or budget <= 0 or 2 * LISTED * first >= count:
        return NO_OPENING
    rows, gaps = source.nearest(rank, LISTED * first)
    if (ready := 2 * len(rows) // 3) < first:
        return Opening(rows, gaps)
    source.meter.charge(comparison_work(ready, dim, own, rank))
    start, noise = time.perf_counter(), source.noise
    floats, offsets = source.reader.bases(rows[:ready])
    separations = np.empty(ready)
    seen, settled = rerank_until_settled(
        basis, floats, offsets, rank, most, gaps, count, first, limit, noise, budget, separations
    )
    source.meter.lap("rerank", start)
    return Opening(rows, gaps, separations[:seen], settled)


def rerank_adaptively(
    source: Source, comparer: Comparer, limit: int, ceiling: float, opening: Opening
) -> list[Scored]:
    """Rerank in rounds, up to every item, until a missed neighbour is unlikely enough."""
    counts = source.selection.counts
    if len(counts) == 1 and ceiling == math.inf:
        (rank,) = counts
        if not len(opening.rows):
            opening = _rounds_at_once(source, comparer, rank, limit)
        if opening.settled:
            return [Scored(rank, opening.rows[: len(opening.separations)], opening.separations)]

    lists: list[_Shortlist] = []
    bar = ceiling
    for rank in sorted(counts, key=lambda rank: (abs(rank - len(comparer.basis)), rank)):
        shortlist = _Shortlist(source, comparer, rank, opening)
        if shortlist.least**2 <= bar**2 + comparer.error:  # else the ranks alone rule it out
            if not len(opening.separations):
                shortlist.rerank(first_round(limit))
            lists.append(shortlist)
            bar = min(ceiling, kth_smallest([each.separations for each in lists], limit))
    while lists:
        found = limit
        if bar == ceiling:  # max_distance leaves fewer hits, so each miss weighs more
            found = max(1, sum(int(np.count_nonzero(each.separations <= bar)) for each in lists))
        budget = allowed_misses(source.recall, found) / len(lists)
        rounds = [(each, more) for each in lists if (more := each.wanted(bar, budget))]
        if not rounds:
            break
        for shortlist, more in rounds:
            shortlist.rerank(more)
        bar = min(ceiling, kth_smallest([each.separations for each in lists], limit))
    return [each.scored for each in lists]
