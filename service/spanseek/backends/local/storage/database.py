"""The SQLite database of a collection: ids, labels, metadata, and what has been committed."""

import json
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
_MOST_PARAMETERS = 900


def _crc(serial: Any, id: Any, rank: Any, body: Any) -> int | None:
    """None if damage has left a body that is not bytes."""
    if not isinstance(body, bytes):
        return None
    return zlib.crc32(f"{serial} {rank} {id}".encode() + body)


def parse_records(ids: Column, ranks: Column, bodies: Column) -> list[Record]:
    """A body is [label, metadata], and has a third element once samples have been appended."""
    parsed = from_json(b"[%b]" % b",".join(bodies))
    return [Record(id, rank, *rest) for id, rank, rest in zip(ids, ranks, parsed, strict=True)]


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
        for serial, id, rank, body, crc in rows:
            if _crc(serial, id, rank, body) != crc:
                raise damaged(self._name, f"the record of item {quoted(id)} fails its checksum")
        return parse_records(*([row[column] for row in rows] for column in (1, 2, 3)))

    def intact_between(self, first: int, last: int, longest: int) -> list[tuple[int, str, bytes]]:
        """The serial, id and body of each short record in a range that passes its checksum."""
        select = f"{_SELECT} WHERE serial BETWEEN ? AND ? AND length(id) + length(body) <= ?"
        rows = self.sql.execute(select, [first, last, longest]).fetchall()
        return [
            (serial, id, body)
            for serial, id, rank, body, crc in rows
            if _crc(serial, id, rank, body) == crc
        ]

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

    def insert(self, serials: Sequence[int], records: Sequence[Record]) -> list[bytes]:
        """Gives their bodies."""
        ids, ranks, bodies, values = [], [], [], []
        for serial, (id, rank, label, metadata, appends) in zip(serials, records, strict=True):
            ids.append(id)
            ranks.append(rank)
            bodies.append(to_json([label, metadata, appends] if appends else [label, metadata]))
            values += field_rows(serial, label, metadata)
        items = zip(
            serials, ids, ranks, bodies, map(_crc, serials, ids, ranks, bodies), strict=True
        )
        self.sql.executemany("INSERT INTO items VALUES (?, ?, ?, ?, ?)", items)
        self.sql.executemany("INSERT OR IGNORE INTO fields VALUES (?, ?, ?, ?)", values)
        return bodies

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
