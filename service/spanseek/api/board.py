"""The numbers that a server's worker processes share. A lone process has a board of its own."""

import mmap
import time
from collections.abc import Iterator

Key = tuple[str, ...]

_SERIES, _KEY_BYTES, _VALUES = 2048, 64, 16  # of one worker; some hundreds can occur
_ROW_BYTES = _KEY_BYTES + 8 * _VALUES


def _shared(size: int) -> memoryview:
    """Zeros, which forked children see and change too."""
    return memoryview(mmap.mmap(-1, size))


class Board:
    """Each worker writes only to its own place, from its event loop, so nothing needs a lock."""

    def __init__(self, workers: int = 1) -> None:
        self.workers, self.started = workers, time.time()
        self.place = 0
        """This process's. The worker in place 0 is the one that writes to a data folder."""
        self._columns: list[memoryview] = []
        self.pids, self.ready, self.connections = self._column(), self._column(), self._column()
        self.served = self._column()
        """Whether the present worker has been ready at any time."""
        self.loads = {
            (is_backup, may_write): (self._column(), self._column())
            for is_backup in (False, True)
            for may_write in (False, True)
        }
        """The requests in progress, and the bytes that they hold."""
        self.stopping, self.announced = _shared(1), _shared(1)
        self._tables = [_shared(_SERIES * _ROW_BYTES) for _ in range(workers)]
        self._own: dict[Key, memoryview[float]] = {}

    def _column(self) -> memoryview:
        self._columns.append(column := _shared(8 * self.workers).cast("q"))
        return column

    def take(self, place: int) -> None:
        """Become the worker in a place, and go on counting where the last one there stopped."""
        self.place, self._own = place, dict(self._series_of(place))

    def vacate(self, place: int) -> None:
        """Forget what a dead worker had in progress."""
        for column in self._columns:
            column[place] = 0

    def _series_of(self, place: int) -> Iterator[tuple[Key, "memoryview[float]"]]:
        table = self._tables[place]
        for start in range(0, len(table), _ROW_BYTES):
            if not table[start]:
                break
            key = bytes(table[start : start + _KEY_BYTES]).rstrip(b"\0").decode().split()
            yield tuple(key), table[start + _KEY_BYTES : start + _ROW_BYTES].cast("d")

    def series(self, key: Key) -> "memoryview[float]":
        """This worker's sixteen sums under a key, which is some words from fixed sets."""
        if (found := self._own.get(key)) is None:
            row = self._tables[self.place][len(self._own) * _ROW_BYTES :][:_ROW_BYTES]
            name = " ".join(key).encode().ljust(_KEY_BYTES, b"\0")
            row[1:_KEY_BYTES] = name[1:]
            row[0] = name[0]  # last, as it shows the row to the others
            found = self._own[key] = row[_KEY_BYTES:].cast("d")
        return found

    def totals(self) -> dict[Key, list[float]]:
        """Every series, summed over the workers."""
        totals: dict[Key, list[float]] = {}
        for place in range(self.workers):
            for key, values in self._series_of(place):
                before = totals.get(key, [0.0] * _VALUES)
                totals[key] = [a + b for a, b in zip(before, values, strict=True)]
        return totals
