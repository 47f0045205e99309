"""An inverted index of labels and metadata, and filters evaluated on it.

Every scalar of an item is one row of the table `fields`. Users' keys are hashed and their values
are bound as parameters, so neither ever becomes SQL.
"""

import functools
import math
import sqlite3
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.model.fields import NO_LABEL, path_of
from spanseek.model.filters import And, Exists, Filter, Kind, Not, OneOf, Or, Range
from spanseek.model.rows import Mask

Serials = NDArray[np.int64]
Charge = Callable[[int], None]
"""Is told how many more rows a filter has read, and may raise to stop it."""

SCHEMA = """
CREATE TABLE fields (
    path INTEGER NOT NULL, kind INTEGER NOT NULL, value NOT NULL, serial INTEGER NOT NULL,
    PRIMARY KEY (path, kind, value, serial)
) WITHOUT ROWID
"""

_COLUMNS = {"id": Kind.TEXT, "rank": Kind.NUMBER}  # these live in the table `items`
_MOST_PARAMETERS = 900
_ROWS_AT_ONCE = 1 << 14
_STEPS_PER_ROW = 4  # of SQLite's virtual machine, in a scan of the index
_MOST_REPEATING_ROWS = 1 << 22
_ITEMS_PER_ROW = 200  # a mask over this many items takes as long as reading one row
_TEXT_AT_ONCE = 1 << 17


def _joined(database: sqlite3.Connection, column: str, source: str, values: Sequence[Any]) -> str:
    """A column as one string, which travels 5x quicker than its rows."""
    (text,) = database.execute(f"SELECT group_concat({column}) FROM {source}", values).fetchone()
    return text or ""


def _split(text: str) -> Serials:
    """The serials in a string, parsed a little at a time, as NumPy holds the GIL meanwhile."""
    parts, start = [], 0
    while (end := text.find(",", start + _TEXT_AT_ONCE)) >= 0:
        parts.append(np.fromstring(text[start:end], np.int64, sep=","))
        start = end + 1
    return np.concatenate([*parts, np.fromstring(text[start:], np.int64, sep=",")])


def select_serials(database: sqlite3.Connection, source: str, values: Sequence[Any]) -> Serials:
    """The serials of the rows in `source`."""
    return _split(_joined(database, "serial", source, values))


def labels(database: sqlite3.Connection) -> list[str | int]:
    """Each label once. It seeks from one to the next, so the number of items does not matter."""
    following = "SELECT min(value) FROM fields WHERE path = :path AND kind = :kind"
    select = f"""
        WITH RECURSIVE found(label) AS (
            {following} UNION ALL
            SELECT ({following} AND value > label) FROM found WHERE label IS NOT NULL
        ) SELECT label FROM found WHERE label IS NOT NULL
    """
    found: list[str | int] = []
    for kind in (Kind.TEXT, Kind.NUMBER, Kind.HUGE):
        rows = database.execute(select, {"path": path_of("label"), "kind": int(kind)})
        # A huge integer is there twice: as its digits, and as a float.
        found += (
            int(each) if kind == Kind.HUGE else each for (each,) in rows if type(each) is not float
        )
    return found


class _TooManyRowsError(Exception):
    pass


class FieldIndex:
    """Evaluates filters. `mask` turns serials into a mask over the caller's rows."""

    def __init__(
        self, database: sqlite3.Connection, mask: Callable[[Serials], Mask], charge: Charge | None
    ) -> None:
        self._database, self._mask = database, mask
        self._charge = charge or (lambda _: None)

    def _scan(self, column: str, source: str, values: Sequence[Any], most: float) -> Serials:
        """Serials, charged while SQLite reads them so that a long scan can be stopped."""
        charged, stops = 0, list[BaseException]()

        def progress() -> bool:
            nonlocal charged
            charged += _ROWS_AT_ONCE
            try:
                self._charge(_ROWS_AT_ONCE)
            except BaseException as error:  # sqlite3 would swallow it
                stops.append(error)
            if charged > most:
                stops.append(_TooManyRowsError())
            return bool(stops)

        self._database.set_progress_handler(progress, _STEPS_PER_ROW * _ROWS_AT_ONCE)
        try:
            text = _joined(self._database, column, source, values)
        except sqlite3.OperationalError:
            if not stops:
                raise
        finally:
            self._database.set_progress_handler(None, 0)
        if stops:
            raise stops.pop(0)
        serials = _split(text)
        self._charge(max(0, len(serials) - charged))
        return serials

    def _select(self, source: str, values: Sequence[Any]) -> Serials:
        try:
            return self._scan("serial", source, values, _MOST_REPEATING_ROWS)
        except _TooManyRowsError:
            # An item repeats for each element of a list. DISTINCT is slower, but bounds the memory.
            return self._scan("DISTINCT serial", source, values, math.inf)

    def _matching(self, field: str, kind: Kind, tests: list[str], values: Sequence[Any]) -> Serials:
        if field not in _COLUMNS:
            where = " AND ".join(f"value {test}" for test in tests)
            source = f"fields WHERE path = ? AND kind = ? AND {where}"
            return self._select(source, [path_of(field), int(kind), *values])
        if kind != _COLUMNS[field]:
            return np.empty(0, np.int64)
        where = " AND ".join(f"{field} {test}" for test in tests)
        return self._select(f"items WHERE {where}", values)

    def _equal(self, test: OneOf) -> Serials:
        found = [np.empty(0, np.int64)]
        for kind in Kind:
            wanted = [value.content for value in test.values if value.kind == kind]
            for start in range(0, len(wanted), _MOST_PARAMETERS):
                some = wanted[start : start + _MOST_PARAMETERS]
                among = f"IN ({','.join('?' * len(some))})"
                found.append(self._matching(test.field, kind, [among], some))
        return np.concatenate(found)

    def _having(self, serials: Serials) -> Mask:
        mask = self._mask(serials)
        self._charge(len(mask) // _ITEMS_PER_ROW)
        return mask

    def evaluate(self, test: Filter) -> Mask:
        """Which rows pass a filter."""
        match test:
            case And(parts) | Or(parts):
                combine = np.logical_and if isinstance(test, And) else np.logical_or
                return functools.reduce(combine, map(self.evaluate, parts))
            case Not(inner):
                return ~self.evaluate(inner)
            case OneOf():
                return self._having(self._equal(test))
            case Range(field, kind, bounds):
                tests = [f"{comparison} ?" for comparison, _ in bounds]
                values = [bound for _, bound in bounds]
                return self._having(self._matching(field, kind, tests, values))
            case Exists("label"):
                source = "fields WHERE path = ? AND kind = ?"
                return ~self._having(self._select(source, [path_of("label"), NO_LABEL]))
            case Exists(field) if field in _COLUMNS:
                return ~self._having(np.empty(0, np.int64))
            case Exists(field):
                return self._having(self._select("fields WHERE path = ?", [path_of(field)]))
