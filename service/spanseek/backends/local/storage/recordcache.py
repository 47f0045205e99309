"""The short records of a collection in memory, as SQLite would take a tenth of a query's time."""

import sqlite3
import threading
from collections.abc import Callable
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

    def fill(
        self, database: Database, serials: Integers, count: int, checkpoint: Callable[[], None]
    ) -> None:
        """Read up to `count` more of a state's rows, unless another thread is doing so."""
        if not self.lacks(len(serials)) or not self._filling.acquire(blocking=False):
            return
        try:
            end = min(self.reached + count, len(serials))
            if end >= self._table.shape[1]:
                table = np.full((2, min(2 * end, len(serials) * 9 // 8) + 1), None, object)
                table[:, : self.reached] = self._table[:, : self.reached]
                self._table = table
            while self.reached < end:
                checkpoint()
                self._step(database, serials[self.reached : min(self.reached + _STEP, end)])
        finally:
            self._filling.release()

    def _step(self, database: Database, serials: Integers) -> None:
        found = []
        with suppress(sqlite3.DatabaseError):  # only a request for those very records should fail
            found = database.intact_between(int(serials[0]), int(serials[-1]), _LONGEST)
        places, shared = (
            {serial: at for at, serial in enumerate(serials.tolist())},
            dict[bytes, bytes](),
        )
        ids, bodies = self._table[:, self.reached :]
        for serial, id, body in found:
            if (at := places.get(serial)) is not None:
                ids[at] = id
                if self.reached + at not in self._changed_ahead:
                    bodies[at] = shared.setdefault(body, body)
        self._changed_ahead.difference_update(range(self.reached, self.reached + len(serials)))
        self.reached += len(serials)
