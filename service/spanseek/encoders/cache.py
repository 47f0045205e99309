"""Embeddings on disk, within a set size. No fault in the cache can stop a run or alter a result."""

import os
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from spanseek_client import InvalidRequestError

_USUAL_BYTES = 2 << 30
_PATIENCE = 10.0  # seconds, for another process that is writing
_STALE = 3600  # seconds; marking every use would write the whole cache again at each run
_EVICTED_AT_ONCE = 64
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)

# A lost write only costs its time again, and each value has a checksum, so nothing is synced.
_SCHEMA = """
PRAGMA page_size = 16384;
PRAGMA auto_vacuum = FULL;
PRAGMA synchronous = OFF;
CREATE TABLE IF NOT EXISTS entries (key BLOB PRIMARY KEY, used INTEGER, crc INTEGER, value BLOB);
CREATE INDEX IF NOT EXISTS by_use ON entries (used);
"""


def cache_file() -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = os.environ.get("SPANSEEK_CACHE_DIR") or Path(user_cache, "spanseek")
    return Path(folder, "embeddings.sqlite")


def _most_bytes() -> int:
    if not (given := os.environ.get("SPANSEEK_CACHE_BYTES") or str(_USUAL_BYTES)).isdecimal():
        raise InvalidRequestError(f"SPANSEEK_CACHE_BYTES is a number of bytes, not {given!r}")
    return int(given)


class Cache:
    """What was used longest ago makes room. After a fault it tells `complain`, and stays empty."""

    def __init__(self, complain: Callable[[str], None]) -> None:
        self._path, self._most, self._complain = cache_file(), _most_bytes(), complain
        self._db: sqlite3.Connection | None = None
        self._used: list[bytes] = []
        if self._most:
            with self._guarded():
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.touch(0o600)  # it holds small copies of pictures
                self._db = sqlite3.connect(self._path, _PATIENCE)
                self._db.executescript(_SCHEMA)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            if self._db:
                self._db.close()
            self._db, cause = None, getattr(error, "strerror", None) or error
            advice = "SPANSEEK_CACHE_DIR names another folder"
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGED:
                with suppress(OSError):
                    self._path.unlink()
                    advice = "the next run starts a new one"
            self._complain(f"the cache of embeddings cannot be used ({cause}); {advice}")

    def get(self, key: bytes) -> bytes | None:
        if self._db:
            with self._guarded():
                query = "SELECT used, crc, value FROM entries WHERE key = ?"
                for used, crc, value in self._db.execute(query, [key]).fetchall():
                    if isinstance(value, bytes) and crc == zlib.crc32(key + value):
                        self._used += [key] if used < time.time() - _STALE else []
                        return value
        return None

    def _size(self, db: sqlite3.Connection) -> int:
        pages, free, size = (
            db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        return int((pages - free) * size)

    def put(self, values: Mapping[bytes, bytes]) -> None:
        if not (db := self._db):
            return
        now, used, self._used = int(time.time()), self._used, []
        rows = ((key, now, zlib.crc32(key + value), value) for key, value in values.items())
        oldest = f"SELECT rowid FROM entries ORDER BY used LIMIT {_EVICTED_AT_ONCE}"
        with self._guarded(), db:
            db.executemany(f"UPDATE entries SET used = {now} WHERE key = ?", zip(used))
            db.executemany("INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?)", rows)
            while self._size(db) > self._most:
                if not db.execute(f"DELETE FROM entries WHERE rowid IN ({oldest})").rowcount:
                    break

    def close(self) -> None:
        if self._used:
            self.put({})
        if self._db:
            self._db.close()
