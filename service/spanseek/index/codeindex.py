"""The indexes over one generation of a collection's codes: one for each rank."""

import math
import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from spanseek.index.flat import FlatIndex
from spanseek.index.spaces import Bytes, Doubles, Integers, Space


class CodeIndex:
    """Rows are only ever added. Deleted and filtered rows are left out by each search's mask."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._parts: dict[int, FlatIndex] = {}
        self._size = 0
        self._adding = threading.Lock()

    def follow(self, codes: Bytes, ranks: Integers) -> None:
        """Index the rows that have been appended since the last call."""
        if self._size >= len(codes):
            return
        with self._adding:
            fresh = ranks[self._size :]
            for rank in np.unique(fresh).tolist():
                part = self._parts.setdefault(rank, FlatIndex(self._space))
                part.add(codes, self._size + np.flatnonzero(fresh == rank))
            self._size += len(fresh)

    def nearest(
        self,
        code: Bytes,
        codes: Bytes,
        rank: int,
        mask: NDArray[np.bool_],
        count: int,
        selected: Callable[[int], Integers],
        size: int,
        recall: float,
    ) -> tuple[Integers, Doubles]:
        part = self._parts[rank]
        asked = size if count == len(part) else math.ceil(1.5 * size * len(part) / count)
        if 16 * asked < count or asked == size:
            rows, gaps = part.search(code, asked, recall)
            allowed = (rows < len(mask)) & mask.take(rows, mode="clip")
            if np.count_nonzero(allowed) >= size:
                return rows[allowed][:size], gaps[allowed][:size]
        rows = selected(rank)
        gaps = self._space.gaps(code, codes, rows)
        best = np.argpartition(gaps, size - 1)[:size]
        best = best[np.argsort(gaps[best], kind="stable")]
        return rows[best], gaps[best]
