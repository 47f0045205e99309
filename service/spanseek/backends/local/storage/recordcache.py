"""The short records of a collection in memory, as SQLite would take a tenth of a query's time."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.backends.local.storage.database import Database
from spanseek.model.rows import Integers

_LONGEST = 256  # bytes in an id, a label and metadata together
_STEP = 2048


class RecordCache:
    """Ids and bodies by row. All the states that share one have the same record for each row.

    So a change of a label starts a new one. It lacks the rows that it has not yet reached, and any
    that are long, damaged or were already deleted. Those are read from the database.
    """

    def __init__(self) -> None:
        self._table: NDArray[Any] = np.full((2, 1), None, object)
        """Its last column stays empty, and stands for every later row."""
        self.reached = 0
        self._filling = threading.Lock()

    def ids(self, rows: Integers) -> list[str] | None:
        found: list[Any] = self._table[0].take(rows, mode="clip").tolist()
        return found if all(found) else None

    def ids_and_bodies(self, rows: Integers) -> tuple[list[str], list[bytes]] | None:
        ids, bodies = self._table.take(rows, axis=1, mode="clip").tolist()
        return (ids, bodies) if all(bodies) else None

    def fill(
        self, database: Database, serials: Integers, count: int, checkpoint: Callable[[], None]
    ) -> None:
        """Read up to `count` more of a state's rows, unless another thread is doing so."""
        if self.reached >= len(serials) or not self._filling.acquire(blocking=False):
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
        if found := database.intact_between(int(serials[0]), int(serials[-1]), _LONGEST):
            own, ids, bodies = zip(*found, strict=True)
            rows, shared = self.reached + serials.searchsorted(own), dict[Any, Any]()
            self._table[0, rows] = ids
            self._table[1, rows] = [shared.setdefault(body, body) for body in bodies]
        self.reached += len(serials)
