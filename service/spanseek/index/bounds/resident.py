"""Bounds whose bases are in this process, so that a walk can be compiled whole."""

import math
import time
from typing import Any

import numpy as np

from spanseek.geometry.lapack import Doubles
from spanseek.geometry.spectra import LARGEST_BY_ROTATIONS
from spanseek.index.bounds.rounds import walk_by_bounds
from spanseek.index.bounds.scanning import Levels, coarse_bounds
from spanseek.index.bounds.walk import BoundIndex
from spanseek.index.comparing import AtHand, Scoring, scoring_of
from spanseek.index.leading import MOST_LEADERS, lead, refine_angles, refine_overlaps, settle
from spanseek.model.meter import comparison_work
from spanseek.model.paging import note_time
from spanseek.model.rows import Integers, Mask
from spanseek.model.search import Leaders, Queries, Scored
from spanseek.native.pool import cores_at_hand, spread
from spanseek.native.registers import WIDTH

_QUERIES_AT_ONCE = 16  # they share a pass over the coarse bounds
_BASES_PER_PASS = 100  # what such a pass may take, in slow reads of a basis
_SHORTEST_PART, _LONGEST_PART = 1 << 21, 1 << 26  # bytes of coarse bounds

_Walked = tuple[Integers, Doubles, int, int, bool]


class ResidentBoundIndex(BoundIndex):
    """It runs whole the walks of `min_angle`, and of the metrics that follow from the overlap."""

    kernels = (*BoundIndex.kernels, walk_by_bounds, refine_overlaps, refine_angles)

    def __init__(self, levels: Levels, allowed: Mask, unbounded: Integers, at_hand: AtHand) -> None:
        super().__init__(levels, allowed, unbounded)
        self._at_hand = at_hand

    def _walk(
        self, queries: Queries, some: slice, ceilings: list[float], scoring: Scoring
    ) -> list[list[_Walked]]:
        """What each part of the items gives for each of some queries."""
        levels, meter, bases, rank = self.levels, queries.meter, queries.bases[some], scoring.rank
        formula, pairs, grams = self.pack(queries, bases, rank)
        blocks, size = -(-len(levels.rows) // WIDTH), levels.blocks.nbytes
        parts = max(min(cores_at_hand(), size // _SHORTEST_PART), size // _LONGEST_PART + 1)
        grain = -(-blocks // parts)
        coarse = np.empty((len(bases), blocks * WIDTH), np.float32)
        nearest = np.full((len(bases), parts, queries.limit), np.inf)

        def walk(part: slice) -> list[_Walked]:
            meter.checkpoint()
            coarse_bounds(
                levels, self._allowed, pairs, grams, formula, part.start, part.stop, coarse
            )
            first, end, found = part.start * WIDTH, part.stop * WIDTH, []
            items: Any = part.start // grain, levels, formula, self._at_hand, scoring
            for at, ceiling in enumerate(ceilings):
                query = bases[at], pairs[at], grams[at, 1], coarse[at][first:end]
                found.append(walk_by_bounds(*query, first, ceiling, nearest[at], *items))
                compared, refined = found[-1][2:4]
                meter.charge(comparison_work(compared, bases.shape[2], queries.rank, rank))
                meter.charge_bounds(refined * levels.records.strides[0] * queries.rank)
            return found

        return spread(walk, blocks, grain, uses_blas=False)

    def leaders(self, queries: Queries, rank: int, kth_distances: Doubles) -> Leaders | None:
        scoring, count = scoring_of(queries.measure, queries.rank, rank), len(queries.bases)
        is_small = min(queries.rank, rank) <= LARGEST_BY_ROTATIONS
        by_angle = scoring.by_angle and is_small
        is_unusual = len(self.unbounded) or queries.limit > MOST_LEADERS
        if is_unusual or not (scoring.max_overlap or by_angle):
            return None
        start, found = time.perf_counter(), Leaders.blank(count, queries.limit, proven=True)
        ceilings = kth_distances.tolist() or [math.inf] * count
        for first in range(0, count, _QUERIES_AT_ONCE):
            some = slice(first, first + _QUERIES_AT_ONCE)
            by_query = zip(*self._walk(queries, some, ceilings[some], scoring), strict=True)
            for number, parts in enumerate(by_query, first):
                rows, scores, compared, _, finished = zip(*parts, strict=True)
                scored = Scored(rank, np.concatenate(rows), np.concatenate(scores))
                found.compared[number] = sum(compared)
                best = found.rows[number], found.scores[number]
                if not all(finished):
                    found.hard[number] = None
                elif not lead(scored.rows, scored.scores, scoring.error, *best):
                    settle(found, number, queries, scored, scoring)
        took = queries.meter.lap("search", start) - start
        note_time(self._at_hand.wary, took, int(found.compared.sum()) + _BASES_PER_PASS * count)
        return found
