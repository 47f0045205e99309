"""Comparing items in order of their bounds, until the next bound is past the last hit."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from spanseek.features.hadamard import Floats
from spanseek.geometry.lapack import Doubles
from spanseek.index.bounds.formulas import Formula, formula_for
from spanseek.index.bounds.packing import Pairs, pack_query
from spanseek.index.bounds.rounds import SEEDS, reach_of, worth_refining
from spanseek.index.bounds.scanning import Levels, coarse_bounds, fine_bounds
from spanseek.index.comparing import scoring_of
from spanseek.index.selecting import take_lowest
from spanseek.model.rows import Integers, Mask
from spanseek.model.search import NO_ROWS, Index, Queries, Walk
from spanseek.native.cores import cores
from spanseek.native.pool import spread
from spanseek.native.registers import WIDTH

_ROUND_GROWTH = 6
_SHORTEST_TASK, _LONGEST_TASK = 1 << 22, 1 << 25  # in bytes read, counted for each query vector


def _grain(count: int, cost: int) -> int:
    """Of `count` things that take `cost` bytes each, how many make one task for a core."""
    task = min(_LONGEST_TASK, max(_SHORTEST_TASK, count * cost // (2 * cores()) + cost))
    return max(1, task // cost)


class _BoundWalk(Walk):
    """Items move from `_coarse` to the waiting list, and are compared lowest fine bound first."""

    proven = True

    def __init__(
        self,
        levels: Levels,
        queries: Queries,
        formula: Formula,
        pairs: Pairs,
        gram: Floats,
        coarse: Floats,
        unbounded: Integers,
    ) -> None:
        self._levels, self._queries, self._formula = levels, queries, formula
        self._pairs, self._gram = pairs, gram
        self._coarse, self._unbounded = coarse, unbounded
        self._admissions = [0, max(SEEDS, 4 * queries.limit)]  # the seeds, and then all the rest
        self._waiting, self._bounds = NO_ROWS, np.empty(0, np.float32)
        self._round, self._cost = queries.limit + 6, levels.records.strides[0] * queries.rank
        self._scoring = scoring_of(queries.measure, queries.rank, levels.records.shape[1])

    def _fine(self, positions: Integers) -> Floats:
        levels, meter, cost = self._levels, self._queries.meter, self._cost
        meter.charge_bounds(cost * len(positions))

        def task(part: slice) -> Floats:
            meter.checkpoint()
            return fine_bounds(levels, positions[part], self._pairs, self._gram, self._formula)

        parts = spread(task, len(positions), _grain(len(positions), 2 * cost), uses_blas=False)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _admit(self, reach: float, count: int) -> None:
        """Move about `count` of the items within reach to the waiting list, or with 0 all."""
        start = time.perf_counter()
        if len(positions := take_lowest(self._coarse, reach, count)):
            query = self._pairs, self._gram, self._formula
            is_worth_it, tried = worth_refining(self._levels, positions, *query, reach)
            self._queries.meter.charge_bounds(tried * self._cost)
            bounds = self._fine(positions) if is_worth_it else np.zeros(len(positions), np.float32)
            if len(self._waiting):
                positions = np.concatenate([self._waiting, positions])
                bounds = np.concatenate([self._bounds, bounds])
            self._waiting, self._bounds = positions, bounds
        self._queries.meter.lap("shortlist", start)

    def more(self, kth_distance: float, hits: int) -> Integers:
        if len(rows := self._unbounded):
            self._unbounded = NO_ROWS
            return rows
        reach = reach_of(kth_distance, self._scoring)
        while True:
            if self._admissions:
                self._admit(reach, self._admissions.pop())
            chosen = take_lowest(self._bounds, reach, self._round)
            if len(chosen) or not self._admissions:
                self._round *= _ROUND_GROWTH
                return self._levels.rows[self._waiting[chosen]].astype(np.int64)


class BoundIndex(Index):
    """The bounds of one rank. Any `allowed` row that they lack must be among the `unbounded`."""

    kernels: tuple[Callable[..., Any], ...] = (
        pack_query,
        coarse_bounds,
        fine_bounds,
        take_lowest,
        worth_refining,
    )

    def __init__(self, levels: Levels, allowed: Mask, unbounded: Integers = NO_ROWS) -> None:
        self.levels, self._allowed, self.unbounded = levels, allowed, unbounded
        self.is_stopgap = len(unbounded) > 0

    def pack(self, queries: Queries, bases: Doubles, rank: int) -> tuple[Formula, Pairs, Floats]:
        """Some of the queries, for a pass over the coarse level, which it charges for."""
        levels, formula = self.levels, formula_for(queries.measure, queries.rank, rank)
        width, blocks = 2 * levels.blocks.shape[2], levels.blocks
        read = min(blocks.nbytes, queries.selection.counts[rank] * blocks.strides[0])
        queries.meter.charge_bounds(read * queries.rank * len(bases))
        packed = [pack_query(basis, levels.directions, width, rank, formula) for basis in bases]
        pairs, grams = map(np.array, zip(*packed, strict=True))
        return formula, pairs, grams

    def walks(self, queries: Queries, rank: int, kth_distances: list[float]) -> list[Walk]:
        start, levels, meter = time.perf_counter(), self.levels, queries.meter
        formula, pairs, grams = self.pack(queries, queries.bases, rank)
        blocks = -(-len(levels.rows) // WIDTH)
        bounds = np.empty((len(pairs), blocks * WIDTH), np.float32)

        def task(part: slice) -> None:
            meter.checkpoint()
            coarse_bounds(
                levels, self._allowed, pairs, grams, formula, part.start, part.stop, bounds
            )

        cost = 4 * math.prod(levels.blocks.shape[1:]) * queries.rank * len(pairs)
        spread(task, blocks, _grain(blocks, cost), uses_blas=False)
        meter.lap("shortlist", start)
        return [
            _BoundWalk(levels, queries, formula, *each, self.unbounded)
            for each in zip(pairs, grams[:, 1], bounds, strict=True)
        ]
