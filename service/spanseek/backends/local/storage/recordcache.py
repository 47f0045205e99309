"""The short records of a collection in memory, as SQLite would take a tenth of a query's time."""

import sqlite3
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.backends.local.storage.database import Database
from spanseek.model.rows import Integers

_LONGEST = 256  # bytes in an id, a label and metadata together
_MOST_ROWS = 1 << 18  # among more, a search takes far longer than SQLite does
_STEP = 1024


class RecordCache:
    """Ids and bodies by row. All the states that share one have the same record for each row.

    It lacks the rows that it has not yet reached, and any that are long, damaged or were already
    deleted, and the bodies that have been changed. Those are read from the database.
    """

    def __init__(self) -> None:
        self._table: NDArray[Any] = np.full((2, 1), None, object)
        """Its last column stays empty, and stands for every later row."""
        self.reached = 0
        self._changed_ahead: set[int] = set()
        self._filling = threading.Lock()

    def ids(self, rows: Integers) -> list[str] | None:
        found: list[Any] = self._table[0].take(rows, mode="clip").tolist()
        return found if all(found) else None

    def ids_and_bodies(self, rows: Integers) -> tuple[list[str], list[bytes]] | None:
        ids, bodies = self._table.take(rows, axis=1, mode="clip").tolist()
        return (ids, bodies) if all(bodies) else None

    def lacks(self, rows: int) -> int:
        """How many of a state's rows it has yet to read."""
        return max(0, rows - self.reached) if rows <= _MOST_ROWS else 0

    def forget_bodies(self, rows: Integers) -> None:
        """Call this before a change of their labels or metadata is committed."""
        with self._filling:
            self._table[1, rows[rows < self.reached]] = None
            self._changed_ahead.update(rows[rows >= self.reached].tolist())

    def take_written(self, rows: int, ids: Sequence[str], bodies: Sequence[bytes]) -> None:
        """The last of a committed state's rows, which then need not be read."""
        with self._filling:
            if 0 < (count := self.lacks(rows)) <= len(ids):
                self._make_room(rows, rows)
                self._append(zip(range(count), ids[-count:], bodies[-count:], strict=True), count)

    def fill(
        self, database: Database, serials: Integers, count: int, checkpoint: Callable[[], None]
    ) -> None:
        """Read up to `count` more of a state's rows, unless another thread is doing so."""
        if not self.lacks(len(serials)) or not self._filling.acquire(blocking=False):
            return
        try:
            self._make_room(end := min(self.reached + count, len(serials)), len(serials))
            while self.reached < end:
                checkpoint()
                self._read(
                    database, serials[self.reached : min(self.reached + _STEP, end)].tolist()
                )
        finally:
            self._filling.release()

    def _make_room(self, end: int, rows: int) -> None:
        if end >= self._table.shape[1]:
            table = np.full((2, min(2 * end, rows * 5 // 4) + 1), None, object)
            table[:, : self.reached] = self._table[:, : self.reached]
            self._table = table

    def _read(self, database: Database, serials: list[int]) -> None:
        found, places = [], {serial: at for at, serial in enumerate(serials)}
        with suppress(sqlite3.DatabaseError):  # only a request for those very records should fail
            found = database.intact_between(serials[0], serials[-1], _LONGEST)
        known = ((places[serial], id, body) for serial, id, body in found if serial in places)
        self._append(known, len(serials))

    def _append(self, records: Iterable[tuple[int, str, bytes]], count: int) -> None:
        """Some of the next `count` rows, each with its place among those."""
        (ids, bodies), shared = self._table[:, self.reached :], dict[bytes, bytes]()
        for at, id, body in records:
            if len(id) + len(body) <= _LONGEST:
                ids[at] = id
                if self.reached + at not in self._changed_ahead:
                    bodies[at] = shared.setdefault(body, body)
        self._changed_ahead.difference_update(range(self.reached, self.reached + count))
        self.reached += count
