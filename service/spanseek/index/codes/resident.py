"""Codes whose inverted file and bases are in this process, so that a walk can be compiled whole."""

import time

import numpy as np

from spanseek.index.bounds.scanning import Levels
from spanseek.index.codes.ivf import IvfIndex
from spanseek.index.codes.rounds import Effort, walk_in_rounds
from spanseek.index.codes.stopping import (
    LISTED,
    allowed_misses,
    first_round,
)
from spanseek.index.codes.table import to_ask
from spanseek.index.codes.walk import LONGEST_LIST, CodeIndex
from spanseek.model.checksums import Stored
from spanseek.model.meter import comparison_work
from spanseek.model.rows import Mask
from spanseek.model.search import Queries, Scored, Walk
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


class ResidentCodeIndex:
    """Leaves unusual queries, and those that it cannot finish, to the `general` index."""

    def __init__(
        self,
        general: CodeIndex,
        lists: IvfIndex,
        allowed: Mask,
        stored: Stored,
        verified: Mask,
        levels: Levels | None,
    ) -> None:
        self._general, self._lists, self._allowed, self._stored = general, lists, allowed, stored
        self._verified, self._levels = verified, _NO_LEVELS
        if levels and 2 * levels.directions.shape[1] >= _THINNING_PAYS * len(levels.directions):
            self._levels = levels

    def _effort(self, queries: Queries, rank: int) -> Effort | None:
        measure, counts, limit = queries.measure, queries.selection.counts, queries.limit
        max_overlap, first = measure.max_overlap(queries.rank, rank), first_round(limit)
        size = LISTED * first
        asked = to_ask(self._lists, counts[rank], size)
        longest = min(
            LONGEST_LIST * (_THINNED_LIST if len(self._levels.rows) else 1), counts[rank] // 2
        )
        if max_overlap is None or not asked or size > longest or queries.recall == 1:
            return None
        least = measure.least(abs(rank - queries.rank))
        budget = allowed_misses(queries.recall, limit) / len(counts)
        return Effort(
            *(rank, counts[rank], limit, first, longest, asked / size),
            *(measure.weighted, float(measure.weighting), float(max_overlap), least),
            *(self._general.noise, float(queries.recall), budget),
        )

    def walks(self, queries: Queries, rank: int, kth_distances: list[float]) -> list[Walk]:
        if (effort := self._effort(queries, rank)) is None:
            return self._general.walks(queries, rank, kth_distances)
        start, lists, meter = time.perf_counter(), self._lists, queries.meter
        signs, ceilings = lists.space.signs(queries.codes), np.array(kth_distances)
        with lists.lock:
            rows, distances, counts = walk_in_rounds(
                queries.bases,
                queries.codes,
                signs,
                ceilings,
                lists.space.binary,
                lists.partition.centroids,
                lists.directory(),
                self._allowed,
                self._stored,
                self._verified,
                self._levels,
                effort,
            )
        meter.lap("search", start)
        walks, unfinished = [Walk() for _ in kth_distances], []
        for at, (count, scanned, finished) in enumerate(counts.tolist()):
            meter.charge_codes(scanned * queries.codes.shape[1])
            meter.charge(comparison_work(count, queries.bases.shape[2], queries.rank, rank))
            if finished:
                walks[at].outcome = Scored(rank, rows[at, :count], distances[at, :count])
            else:
                unfinished.append(at)
        if unfinished:
            index, left = self._general.bounds or self._general, queries.at(unfinished)
            others = index.walks(left, rank, [kth_distances[at] for at in unfinished])
            for at, walk in zip(unfinished, others, strict=True):
                walks[at] = walk
        return walks
