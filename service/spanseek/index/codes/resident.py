"""Codes whose lists and bases are in this process, so that a walk can be compiled whole."""

import time
from collections.abc import Sequence

import numpy as np

from spanseek.features.hadamard import project
from spanseek.geometry.lapack import Doubles
from spanseek.index.bounds.resident import ResidentBoundIndex
from spanseek.index.bounds.scanning import Levels
from spanseek.index.codes.ivf import IvfIndex, OneList
from spanseek.index.codes.rounds import Course, Effort, walk_in_rounds
from spanseek.index.codes.scanning import search_lists
from spanseek.index.codes.stopping import LISTED, allowed_misses, first_round
from spanseek.index.codes.table import to_ask
from spanseek.index.codes.walk import LONGEST_LIST, CodeIndex
from spanseek.index.comparing import AtHand, scoring_of
from spanseek.index.leading import MOST_LEADERS
from spanseek.model.meter import comparison_work
from spanseek.model.paging import note_time
from spanseek.model.rows import Mask
from spanseek.model.search import Index, Leaders, Queries, Scored, Walk
from spanseek.native.jit import frozen

_LONGEST = 1 << 14  # candidates, where each costs only a bound or a small basis
_LISTED_FLOATS = 1 << 23  # in the bases of the longest list, where all are read
_THINNING_PAYS = 5  # times as many bytes in a basis as in its fine bound
_NO_LEVELS = Levels(
    frozen(np.empty((0, 0), np.float32)),
    frozen(np.empty((0, 0, 0, 0), np.int32)),
    frozen(np.empty((0, 0, 0), np.int32)),
    frozen(np.empty((0, 0), np.float32)),
    frozen(np.empty(0, np.uint32)),
)


class ResidentCodeIndex(Index):
    """Leaves unusual queries to the `general` index, and unfinished ones to its bounds."""

    kernels = (project, search_lists, walk_in_rounds, *ResidentBoundIndex.kernels)

    def __init__(
        self,
        general: CodeIndex,
        lists: IvfIndex | OneList,
        allowed: Mask,
        at_hand: AtHand,
        levels: Levels | None,
    ) -> None:
        if not levels or 2 * levels.directions.shape[1] < _THINNING_PAYS * len(levels.directions):
            levels = _NO_LEVELS
        self._general, self._lists, self._levels = general, lists, levels
        self._allowed, self._at_hand = frozen(allowed), at_hand
        self._course: Course | None = None
        self.is_stopgap = bool(general.bounds and general.bounds.is_stopgap)

    def _course_for(self, queries: Queries, rank: int) -> Course | None:
        """It is the same for all the queries of a plan."""
        if self._course:
            return self._course
        lists, counts, limit = self._lists, queries.selection.counts, queries.limit
        scoring, first = scoring_of(queries.measure, queries.rank, rank), first_round(limit)
        size, thins = LISTED * first, len(self._levels.rows)
        asked = size if isinstance(lists, OneList) else to_ask(lists, counts[rank], size)
        by_size = max(LONGEST_LIST, _LISTED_FLOATS // (rank * queries.bases.shape[2]))
        longest = min(_LONGEST if thins else min(_LONGEST, by_size), counts[rank] // 2)
        is_unusual = not asked or size > longest or limit > MOST_LEADERS or queries.recall == 1
        if is_unusual or not scoring.max_overlap:
            return None
        budget = allowed_misses(queries.recall, limit) / len(counts)
        aims = asked / size, self._general.noise, float(queries.recall), budget
        items = frozen(lists.centroids), self._allowed, self._at_hand, self._levels
        effort = Effort(counts[rank], limit, first, longest, *aims)
        self._course = Course(lists.space.binary, *items, scoring, effort)
        return self._course

    def leaders(self, queries: Queries, rank: int, kth_distances: Doubles) -> Leaders | None:
        if (course := self._course_for(queries, rank)) is None:
            return None
        start, lists, meter = time.perf_counter(), self._lists, queries.meter
        bases, codes, (count, own, dim) = queries.bases, queries.codes, queries.bases.shape
        found, number = Leaders.blank(count, queries.limit, proven=False), 0
        signs, outputs, read = lists.space.signs(codes), found[:3], 0
        while number < count:
            with lists.lock:
                number, hard, codes_read, bases_read = walk_in_rounds(
                    bases, codes, signs, kth_distances, number, lists.directory(), course, *outputs
                )
            meter.charge_codes(codes_read * codes.shape[1])
            meter.charge(comparison_work(bases_read, dim, own, rank))
            if number < count:
                found.hard[number] = hard and Scored(rank, *hard)
            number, read = number + 1, read + bases_read
        note_time(self._at_hand.wary, meter.lap("search", start) - start, read)
        if found.hard:
            self._finish_by_bounds(found, queries, rank, kth_distances)
        return found

    def _finish_by_bounds(
        self, found: Leaders, queries: Queries, rank: int, kth_distances: Doubles
    ) -> None:
        left, bounds = [at for at, rows in found.hard.items() if rows is None], self._general.bounds
        ceilings = kth_distances[left] if len(kth_distances) else kth_distances
        if left and bounds and (proven := bounds.leaders(queries.at(left), rank, ceilings)):
            found.take_over(left, proven)

    def walks(self, queries: Queries, rank: int, kth_distances: list[float]) -> Sequence[Walk]:
        """The queries that `leaders` could not finish have had enough of the codes."""
        index = (self._course_for(queries, rank) and self._general.bounds) or self._general
        return index.walks(queries, rank, kth_distances)
