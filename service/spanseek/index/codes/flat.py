"""An exhaustive FAISS index, for a number of codes too small to be worth dividing."""

from typing import Any

import numpy as np

from spanseek.features.codes import Bytes, Integers
from spanseek.geometry.lapack import Doubles
from spanseek.index.codes.guard import SharedLock, one_thread
from spanseek.index.codes.spaces import Space

WORTH_DIVIDING = 4096


class FlatIndex:
    """Compares the query with every code. FAISS is given them when a search first needs it."""

    def __init__(self, space: Space) -> None:
        self._space, self._lock = space, SharedLock()
        self._index: Any = None
        self._codes: Bytes = np.empty((0, space.width), np.uint8)
        self._rows: Integers = np.empty(0, np.int64)

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, codes: Bytes, rows: Integers) -> None:
        """Index codes[rows]. `codes` must hold the earlier rows too."""
        extended = np.concatenate([self._rows, rows])
        with self._lock.exclusive():
            self._codes, self._rows = codes, extended

    def _catch_up(self) -> None:
        with self._lock.exclusive(), one_thread():
            self._index = self._index or self._space.flat_index()
            self._space.add(self._index, self._codes[self._rows[self._index.ntotal :]])

    def staleness(self) -> float:
        """1 or more once an inverted file would be quicker."""
        return len(self) / WORTH_DIVIDING

    def search(self, code: Bytes, size: int, recall: float) -> tuple[Integers, Doubles, int]:
        """The rows of the `size` nearest codes, their distances, and the number met."""
        if self._index is None or self._index.ntotal < len(self):
            self._catch_up()
        with self._lock, one_thread():
            size = min(size, self._index.ntotal)
            distances, places = self._index.search(self._space.query(code), size)
            return self._rows[places[0]], self._space.from_faiss(distances[0]), len(self)
