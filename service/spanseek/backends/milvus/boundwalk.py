"""Searching by bounds that may also cover versions which are replaced, deleted or filtered out."""

import numpy as np

from spanseek.backends.milvus.levels import Bounded
from spanseek.backends.milvus.selection import MilvusSelection
from spanseek.index.bounds.walk import BoundIndex
from spanseek.model.rows import Integers
from spanseek.model.search import NO_ROWS, Index, Queries, Walk


class _KeyedWalk(Walk):
    """The bounds only name keys. Milvus says which of those are selected, and in what version."""

    proven = True

    def __init__(
        self, places: Walk, bounds: Bounded, selection: MilvusSelection, rank: int
    ) -> None:
        self._places, self._keys, self._selection, self._rank = places, bounds.keys, selection, rank
        self._unbounded = bounds.unbounded
        self._tried: set[str] = set()

    def more(self, kth_distance: float, hits: int) -> Integers:
        while True:
            places = self._places.more(kth_distance, hits).tolist()
            keys, self._unbounded = [self._keys[place] for place in places] + self._unbounded, []
            if not keys:
                return NO_ROWS
            new = [key for key in dict.fromkeys(keys) if key not in self._tried]
            self._tried.update(new)
            if rows := self._selection.rows_among(new, self._rank):
                return np.array(rows, np.int64)


class KeyedBounds(Index):
    """An index over one rank of a selection."""

    kernels = BoundIndex.kernels

    def __init__(self, bounds: Bounded, selection: MilvusSelection) -> None:
        self._bounds, self._selection = bounds, selection
        self._index = BoundIndex(bounds.levels, np.ones(len(bounds.levels.rows), np.bool_))

    def walks(self, queries: Queries, rank: int, kth_distances: list[float]) -> list[Walk]:
        walks = self._index.walks(queries, rank, kth_distances)
        return [_KeyedWalk(walk, self._bounds, self._selection, rank) for walk in walks]
