"""An inverted index of labels and metadata, and filters evaluated on it.

Every scalar of an item is one row of the table `fields`. Users' keys are hashed and their values
are bound as parameters, so neither ever becomes SQL.
"""

import functools
import hashlib
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.store.filters import And, Exists, Filter, Kind, Not, OneOf, Or, Range, value_of

Serials = NDArray[np.int64]
Mask = NDArray[np.bool_]
FieldRow = tuple[int, int, str | int | float, int]

SCHEMA = """
CREATE TABLE fields (
    path INTEGER NOT NULL, kind INTEGER NOT NULL, value NOT NULL, serial INTEGER NOT NULL,
    PRIMARY KEY (path, kind, value, serial)
) WITHOUT ROWID
"""

_CONTAINER = 3  # marks an object or a list, for `exists`
_NO_LABEL = 4  # every vote asks who lacks a label, and that is usually the shorter list
_COLUMNS = {"id": Kind.TEXT, "rank": Kind.NUMBER}  # these live in the table `items`
_MOST_PARAMETERS = 900


@functools.lru_cache(maxsize=1024)
def path_of(field: str) -> int:
    """The number that stands for a field, such as "metadata.year"."""
    digest = hashlib.blake2b(field.encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def _flatten(field: str, value: Any, serial: int) -> Iterator[FieldRow]:
    if isinstance(value, dict | list):
        yield path_of(field), _CONTAINER, 0, serial
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flatten(f"{field}.{key}", inner, serial)
    elif isinstance(value, list):
        for element in value:
            yield from _flatten(field, element, serial)
    elif value is not None:
        kind, content = value_of(value)
        yield path_of(field), int(kind), content, serial
        if kind == Kind.HUGE:
            yield path_of(field), int(Kind.NUMBER), float(value), serial


def field_rows(serial: int, label: str | int | None, metadata: dict[str, Any]) -> list[FieldRow]:
    """The rows of `fields` that describe one item."""
    rows = list(_flatten("label", label, serial)) or [(path_of("label"), _NO_LABEL, 0, serial)]
    for key, value in metadata.items():
        rows += _flatten(f"metadata.{key}", value, serial)
    return rows


def select_serials(database: sqlite3.Connection, source: str, values: Sequence[Any]) -> Serials:
    """The serials of the rows in `source`. They travel as one string, which is 5x quicker."""
    (text,) = database.execute(f"SELECT group_concat(serial) FROM {source}", values).fetchone()
    return np.fromstring(text or "", np.int64, sep=",")


def _matching(
    database: sqlite3.Connection, field: str, kind: Kind, tests: list[str], values: Sequence[Any]
) -> Serials:
    if field not in _COLUMNS:
        where = " AND ".join(f"value {test}" for test in tests)
        source = f"fields WHERE path = ? AND kind = ? AND {where}"
        return select_serials(database, source, [path_of(field), int(kind), *values])
    if kind != _COLUMNS[field]:
        return np.empty(0, np.int64)
    where = " AND ".join(f"{field} {test}" for test in tests)
    return select_serials(database, f"items WHERE {where}", values)


def _equal(database: sqlite3.Connection, test: OneOf) -> Serials:
    found = [np.empty(0, np.int64)]
    for kind in Kind:
        wanted = [value.content for value in test.values if value.kind == kind]
        for start in range(0, len(wanted), _MOST_PARAMETERS):
            some = wanted[start : start + _MOST_PARAMETERS]
            among = f"IN ({','.join('?' * len(some))})"
            found.append(_matching(database, test.field, kind, [among], some))
    return np.concatenate(found)


def evaluate(database: sqlite3.Connection, test: Filter, mask: Callable[[Serials], Mask]) -> Mask:
    """Which rows pass a filter. `mask` turns serials into a mask over the caller's rows."""
    match test:
        case And(parts) | Or(parts):
            combine = np.logical_and if isinstance(test, And) else np.logical_or
            return functools.reduce(combine, (evaluate(database, part, mask) for part in parts))
        case Not(inner):
            return ~evaluate(database, inner, mask)
        case OneOf():
            return mask(_equal(database, test))
        case Range(field, kind, bounds):
            tests = [f"{comparison} ?" for comparison, _ in bounds]
            return mask(_matching(database, field, kind, tests, [bound for _, bound in bounds]))
        case Exists("label"):
            source = "fields WHERE path = ? AND kind = ?"
            return ~mask(select_serials(database, source, [path_of("label"), _NO_LABEL]))
        case Exists(field) if field in _COLUMNS:
            return ~mask(np.empty(0, np.int64))
        case Exists(field):
            return mask(select_serials(database, "fields WHERE path = ?", [path_of(field)]))
