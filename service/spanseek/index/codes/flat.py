"""An exhaustive FAISS index, for a number of codes too small to be worth dividing."""

import numpy as np

from spanseek.features.codes import Bytes, Integers
from spanseek.geometry.lapack import Doubles
from spanseek.index.codes.guard import SharedLock, one_thread
from spanseek.index.codes.spaces import Space

WORTH_DIVIDING = 4096


class FlatIndex:
    """Compares the query with every code."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._index = space.flat_index()
        self._lock = SharedLock()
        self._rows: Integers = np.empty(0, np.int64)

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, codes: Bytes, rows: Integers) -> None:
        """Index codes[rows]."""
        chosen, extended = codes[rows], np.concatenate([self._rows, rows])
        with self._lock.exclusive(), one_thread():
            self._space.add(self._index, chosen)
            self._rows = extended

    def staleness(self) -> float:
        """1 or more once an inverted file would be quicker."""
        return len(self) / WORTH_DIVIDING

    def search(self, code: Bytes, size: int, recall: float) -> tuple[Integers, Doubles, int]:
        """The rows of the `size` nearest codes, their distances, and the number met."""
        with self._lock, one_thread():
            distances, places = self._index.search(self._space.query(code), min(size, len(self)))
            return self._rows[places[0]], self._space.from_faiss(distances[0]), len(self)
