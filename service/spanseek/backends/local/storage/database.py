"""The SQLite database of a collection: ids, labels, metadata, and what has been committed."""

import functools
import itertools
import json
import operator
import sqlite3
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic_core import from_json, to_json

from spanseek.backends.local.storage import fields
from spanseek.model.errors import damaged
from spanseek.model.fields import field_rows
from spanseek.model.records import Record
from spanseek_client.protocol.wording import quoted

FILE = "records.sqlite"
Column = Sequence[Any]

_SELECT = "SELECT serial, id, rank, body, crc FROM items"
_MOST_PARAMETERS, _MOST_JOINED = 900, 256


_record = functools.partial(tuple.__new__, Record)  # Record(*fields), without a Python call


@functools.lru_cache(maxsize=64)
def _select_in_order(count: int) -> str:
    """A join keeps the order of the serials, and spares the temporary table that IN builds."""
    serials = f"VALUES (?){',(?)' * (count - 1)}"
    return f"SELECT id, rank, body, crc FROM ({serials}) CROSS JOIN items ON serial = column1"


def _crcs(serials: Column, ids: Column, ranks: Column, bodies: Column) -> tuple[int, ...]:
    """Empty if damage has left a body that is not bytes. No step here runs as Python."""
    heads = map(str.encode, map("%s %s %s".__mod__, zip(serials, ranks, ids, strict=True)))
    try:
        return tuple(map(zlib.crc32, map(operator.add, heads, bodies)))
    except TypeError:
        return ()


def _crc(serial: Any, id: Any, rank: Any, body: Any) -> int | None:
    return next(iter(_crcs([serial], [id], [rank], [body])), None)


def _parsed(ids: Column, ranks: Column, bodies: Column) -> list[Record]:
    """A body is [label, metadata], and has a third element once samples have been appended."""
    parsed = from_json(b'[[0,0,""],%b]' % b",".join(bodies))
    labels, metadata, appends = itertools.zip_longest(*parsed, fillvalue="")
    return list(map(_record, zip(ids, ranks, labels[1:], metadata[1:], appends[1:], strict=True)))


class Database:
    """One connection to the database. One thread uses it at a time."""

    blocks_writers = False
    """SQLite maps a log's index once in a process, so a read-only map stops its writers too."""

    def __init__(self, folder: Path, sql: sqlite3.Connection) -> None:
        self.folder, self._name, self.sql = folder, folder.name, sql

    def end(self) -> None:
        """End the transaction, if there is one."""
        self.sql.rollback()

    def close(self) -> None:
        self.sql.close()

    def check_structure(self) -> None:
        """SQLite's own check that its tables and indexes agree."""
        (finding,) = self.sql.execute("PRAGMA integrity_check(1)").fetchone()
        if finding != "ok":
            raise damaged(self._name, f"{FILE} fails SQLite's check: {quoted(finding)}")

    def document(self, name: str) -> Any:
        """A stored JSON document: "settings" or "state"."""
        row = self.sql.execute("SELECT body, crc FROM documents WHERE name = ?", [name]).fetchone()
        if row is None or _crc(0, name, 0, row[0]) != row[1]:
            raise damaged(self._name, f"the {name} document in {FILE} fails its checksum")
        return json.loads(row[0])

    def put_document(self, name: str, document: Any) -> None:
        body = json.dumps(document).encode()
        row = (name, body, _crc(0, name, 0, body))
        self.sql.execute("INSERT OR REPLACE INTO documents VALUES (?, ?, ?)", row)

    def version(self) -> int:
        """The number of the last commit that this connection sees."""
        version: int = self.sql.execute("PRAGMA user_version").fetchone()[0]
        return version

    def put_version(self, version: int) -> None:
        self.sql.execute(f"PRAGMA user_version = {version:d}")

    def _where_in(self, select: str, column: str, values: Sequence[Any]) -> list[Any]:
        rows: list[Any] = []
        for start in range(0, len(values), _MOST_PARAMETERS):
            some = values[start : start + _MOST_PARAMETERS]
            rows += self.sql.execute(
                f"{select} WHERE {column} IN (?{',?' * (len(some) - 1)})", some
            )
        return rows

    def _checked(self, rows: list[Any]) -> list[Record]:
        if not rows:
            return []
        serials, ids, ranks, bodies, crcs = zip(*rows, strict=True)
        if _crcs(serials, ids, ranks, bodies) != crcs:
            id = next(row[1] for row in rows if _crc(*row[:4]) != row[4])
            raise damaged(self._name, f"the record of item {quoted(id)} fails its checksum")
        return _parsed(ids, ranks, bodies)

    def all_serials(self) -> fields.Serials:
        return fields.select_serials(self.sql, "items", [])

    def serials_of(self, ids: Sequence[str]) -> list[int]:
        """The serials of those ids that exist, in no order."""
        return [row[0] for row in self._where_in("SELECT serial FROM items", "id", ids)]

    def ids_of(self, serials: list[int]) -> list[str]:
        """The ids of these serials, in order. Their records are neither read nor checked."""
        found = dict(self._where_in("SELECT serial, id FROM items", "serial", serials))
        return [str(found.get(serial, "?")) for serial in serials]

    def by_serial(self, serials: list[int]) -> list[Record]:
        """These records, in order. The serials must be Python's integers, not NumPy's."""
        rows: list[Any] = []
        for start in range(0, len(serials), _MOST_JOINED):
            some = serials[start : start + _MOST_JOINED]
            rows += self.sql.execute(_select_in_order(len(some)), some)
        if len(rows) == len(serials) > 0:
            ids, ranks, bodies, crcs = zip(*rows, strict=True)
            if _crcs(serials, ids, ranks, bodies) == crcs:  # so the order is right, too
                return _parsed(ids, ranks, bodies)
        found = {row[0]: row for row in self._where_in(_SELECT, "serial", serials)}
        try:
            return self._checked([found[serial] for serial in serials])
        except KeyError as error:
            raise damaged(self._name, f"{FILE} has lost the record numbered {error}") from None

    def after(self, id: str, limit: int) -> list[Record]:
        """The records that follow an id."""
        rows = self.sql.execute(f"{_SELECT} WHERE id > ? ORDER BY id LIMIT ?", [id, limit])
        return self._checked(rows.fetchall())

    def serials_after(self, id: str, limit: int) -> list[tuple[int, str]]:
        """The serials and ids that follow an id."""
        select = "SELECT serial, id FROM items WHERE id > ? ORDER BY id LIMIT ?"
        return self.sql.execute(select, [id, limit]).fetchall()

    def insert(self, serials: Sequence[int], records: Sequence[Record]) -> None:
        ids, ranks, bodies, values = [], [], [], []
        for serial, (id, rank, label, metadata, appends) in zip(serials, records, strict=True):
            ids.append(id)
            ranks.append(rank)
            bodies.append(to_json([label, metadata, appends] if appends else [label, metadata]))
            values += field_rows(serial, label, metadata)
        items = zip(serials, ids, ranks, bodies, _crcs(serials, ids, ranks, bodies), strict=True)
        self.sql.executemany("INSERT INTO items VALUES (?, ?, ?, ?, ?)", items)
        self.sql.executemany("INSERT OR IGNORE INTO fields VALUES (?, ?, ?, ?)", values)

    def set_ranks(self, serials: list[int], ranks: list[int]) -> None:
        """Give records new ranks. A damaged one stays as it is, and so stays known as damaged."""
        new = dict(zip(serials, ranks, strict=True))
        for start in range(0, len(serials), _MOST_PARAMETERS):
            rows = self._where_in(_SELECT, "serial", serials[start : start + _MOST_PARAMETERS])
            changes = (
                (new[serial], _crc(serial, id, new[serial], body), serial)
                for serial, id, rank, body, crc in rows
                if _crc(serial, id, rank, body) == crc
            )
            self.sql.executemany("UPDATE items SET rank = ?, crc = ? WHERE serial = ?", changes)

    def remove(self, serials: Sequence[int]) -> None:
        """Remove records, even damaged ones, whose leftovers in `fields` match no live row."""
        values = (
            value
            for serial, id, rank, body, crc in self._where_in(_SELECT, "serial", serials)
            if _crc(serial, id, rank, body) == crc
            for value in field_rows(serial, *from_json(body)[:2])
        )
        self.sql.executemany(
            "DELETE FROM fields WHERE path = ? AND kind = ? AND value = ? AND serial = ?", values
        )
        self.sql.executemany("DELETE FROM items WHERE serial = ?", zip(serials))
