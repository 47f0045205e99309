"""The rows that each commit deleted or replaced, by which read-only processes keep up cheaply.

A commit's entry is under the number of rows that were dead before it, which only grows until a
compaction empties the table. It is a cache: without it a reader lists the live items again.
"""

import sqlite3
import zlib

import numpy as np

from spanseek.model.rows import Integers

SCHEMA = """CREATE TABLE IF NOT EXISTS removals (
    dead INTEGER PRIMARY KEY, rows BLOB NOT NULL, crc INTEGER NOT NULL
)"""


def note(sql: sqlite3.Connection, dead: int, rows: Integers) -> None:
    if len(rows):
        packed = rows.astype("<u4").tobytes()
        entry = dead, packed, zlib.crc32(packed)
        sql.execute("INSERT OR REPLACE INTO removals VALUES (?, ?, ?)", entry)


def forget(sql: sqlite3.Connection) -> None:
    sql.execute("DELETE FROM removals")


def between(sql: sqlite3.Connection, dead: int, later: int) -> Integers | None:
    """The rows whose removal took the number of dead ones to `later`, if all are noted."""
    select = "SELECT rows, crc FROM removals WHERE dead >= ?"
    entries = sql.execute(select, [dead]).fetchall() if later > dead else []
    intact = [rows for rows, crc in entries if type(rows) is bytes and zlib.crc32(rows) == crc]
    removed = np.frombuffer(b"".join(intact), "<u4").astype(np.int64)
    return removed if dead + len(removed) == later else None
