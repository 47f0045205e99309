"""Codes whose lists and bases are in this process, so that a walk can be compiled whole."""

import time
from collections.abc import Sequence

import numpy as np

from spanseek.features.hadamard import project
from spanseek.geometry.lapack import Doubles
from spanseek.index.bounds.scanning import Levels
from spanseek.index.bounds.walk import BoundIndex
from spanseek.index.codes.ivf import IvfIndex, OneList
from spanseek.index.codes.rounds import Effort, Items, walk_in_rounds
from spanseek.index.codes.scanning import search_lists
from spanseek.index.codes.stopping import LISTED, allowed_misses, first_round
from spanseek.index.codes.table import to_ask
from spanseek.index.codes.walk import LONGEST_LIST, CodeIndex
from spanseek.index.leading import MOST_LEADERS
from spanseek.model.checksums import Stored
from spanseek.model.meter import comparison_work
from spanseek.model.rows import Mask
from spanseek.model.search import Index, Leaders, Queries, Scored, Walk
from spanseek.native.jit import frozen

_THINNED_LIST = 8  # times as long a list, where most candidates cost only a bound
_THINNING_PAYS = 5  # times as many bytes in a basis as in its fine bound
_NO_LEVELS = Levels(
    frozen(np.empty((0, 0), np.float32)),
    frozen(np.empty((0, 0, 0, 0), np.int32)),
    frozen(np.empty((0, 0, 0), np.int32)),
    frozen(np.empty((0, 0), np.float32)),
    frozen(np.empty(0, np.uint32)),
)


class ResidentCodeIndex(Index):
    """Leaves unusual queries, and those that it cannot finish, to the `general` index."""

    kernels = (walk_in_rounds, search_lists, project, *BoundIndex.kernels)

    def __init__(
        self,
        general: CodeIndex,
        lists: IvfIndex | OneList,
        allowed: Mask,
        stored: Stored,
        verified: Mask,
        levels: Levels | None,
    ) -> None:
        if not levels or 2 * levels.directions.shape[1] < _THINNING_PAYS * len(levels.directions):
            levels = _NO_LEVELS
        self._general, self._lists = general, lists
        self.is_stopgap = bool(general.bounds and general.bounds.is_stopgap)
        binary, centroids = lists.space.binary, frozen(lists.centroids)
        self._items = Items(binary, centroids, frozen(allowed), stored, verified, levels)
        self._effort: Effort | None = None

    def _effort_for(self, queries: Queries, rank: int) -> Effort | None:
        measure, counts, limit = queries.measure, queries.selection.counts, queries.limit
        max_overlap, first = measure.max_overlap(queries.rank, rank), first_round(limit)
        size, thins = LISTED * first, len(self._items.levels.rows)
        asked = (
            size if isinstance(self._lists, OneList) else to_ask(self._lists, counts[rank], size)
        )
        longest = min(LONGEST_LIST * (_THINNED_LIST if thins else 1), counts[rank] // 2)
        is_unusual = not asked or size > longest or limit > MOST_LEADERS or queries.recall == 1
        if max_overlap is None or is_unusual:
            return None
        least = measure.least(abs(rank - queries.rank))
        budget = allowed_misses(queries.recall, limit) / len(counts)
        return Effort(
            *(rank, counts[rank], limit, first, longest, asked / size),
            *(measure.weighted, float(measure.weighting), float(max_overlap), least),
            *(self._general.noise, float(queries.recall), budget),
            measure.quick_error(queries.rank),
        )

    def leaders(self, queries: Queries, rank: int, kth_distances: Doubles) -> Leaders | None:
        effort = self._effort = self._effort or self._effort_for(queries, rank)
        if effort is None:
            return None
        start, lists, meter = time.perf_counter(), self._lists, queries.meter
        bases, codes, (count, own, dim) = queries.bases, queries.codes, queries.bases.shape
        found, signs, number = Leaders.blank(count, effort.limit), lists.space.signs(codes), 0
        while number < count:
            with lists.lock:
                number, rows, distances, codes_read, bases_read = walk_in_rounds(
                    *(bases, codes, signs, kth_distances, number, lists.directory()),
                    *(self._items, effort, found.rows, found.scores, found.compared),
                )
            meter.charge_codes(codes_read * codes.shape[1])
            meter.charge(comparison_work(bases_read, dim, own, rank))
            if number < count:
                found.hard[number] = Scored(rank, rows, distances) if len(rows) else None
            number += 1
        meter.lap("search", start)
        return found

    def walks(self, queries: Queries, rank: int, kth_distances: list[float]) -> Sequence[Walk]:
        """Where the codes have been tried in vain, the bounds are quicker."""
        index = (self._effort and self._general.bounds) or self._general
        return index.walks(queries, rank, kth_distances)
