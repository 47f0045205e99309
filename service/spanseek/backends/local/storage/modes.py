"""The two kinds of connection to a collection's database: a writer's, and a read-only one."""

import os
import sqlite3
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from spanseek.backends.local.storage import fields, removals
from spanseek.backends.local.storage.database import FILE, Database
from spanseek.backends.local.storage.restlock import keep_at_rest, unread

_SCHEMA = (
    "CREATE TABLE documents (name TEXT PRIMARY KEY, body BLOB NOT NULL, crc INTEGER NOT NULL)",
    """CREATE TABLE items (
        serial INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, rank INTEGER NOT NULL,
        body BLOB NOT NULL, crc INTEGER NOT NULL
    )""",
    fields.SCHEMA,
    removals.SCHEMA,
)
_BUSY_SECONDS = 30  # a connection that is closing holds the database until its log is synced
_WAL_BYTES, _WAL_PAGES = 4 << 20, 1000
_MAPPED_BYTES = 1 << 30
_SETTLED = 2.0  # seconds, after which any further change to a file is sure to change its time


def _connect(folder: Path, options: str, *pragmas: str) -> sqlite3.Connection:
    """A connection that has read from the database, and so has opened its log."""
    address = f"{(folder / FILE).as_uri()}?{options}"
    sql = sqlite3.connect(
        address, _BUSY_SECONDS, uri=True, isolation_level=None, check_same_thread=False
    )
    try:
        for pragma in ("trusted_schema = OFF", "temp_store = MEMORY", *pragmas, "user_version"):
            sql.execute(f"PRAGMA {pragma}").fetchall()
    except BaseException:
        sql.close()
        raise
    return sql


class WritableDatabase(Database):
    """It leaves the database's own file alone while anything reads that in place."""

    def __init__(self, folder: Path, *, create: bool = False) -> None:
        pragmas = ["synchronous = FULL", "fullfsync = ON", "wal_autocheckpoint = 0"]
        pragmas += [f"journal_size_limit = {_WAL_BYTES}", f"mmap_size = {_MAPPED_BYTES}"]
        pragmas += ["auto_vacuum = INCREMENTAL", "journal_mode = WAL"] if create else []
        super().__init__(folder, _connect(folder, "mode=rwc" if create else "mode=rw", *pragmas))
        self._checkpoints = False
        try:
            for statement in _SCHEMA if create else ():
                self.sql.execute(statement)
        except BaseException:
            self.sql.close()
            raise

    def _may_checkpoint(self) -> bool:
        """Once true it stays so, as the log lasts as long as this connection."""
        if not self._checkpoints:
            with unread(self.folder) as self._checkpoints:
                self.sql.execute(f"PRAGMA wal_autocheckpoint = {_WAL_PAGES * self._checkpoints}")
        return self._checkpoints

    def begin_writing(self) -> None:
        self._may_checkpoint()
        self.sql.execute("BEGIN IMMEDIATE")

    def empty_log(self) -> None:
        """Move the write-ahead log into the database, if the readers leave it within a moment."""
        if self._may_checkpoint():
            try:
                self.sql.executescript("PRAGMA busy_timeout = 100; PRAGMA wal_checkpoint(TRUNCATE)")
            finally:
                self.sql.execute(f"PRAGMA busy_timeout = {1000 * _BUSY_SECONDS}")

    def close(self) -> None:
        """The last connection to close empties and removes the log, unless it is read-only."""
        with ExitStack() as last:
            last.callback(self.sql.close)
            with suppress(OSError, sqlite3.Error):
                if not last.enter_context(unread(self.folder)):
                    last.enter_context(closing(_connect(self.folder, "mode=ro")))
            self.sql.close()


class OutdatedError(Exception):
    """A connection cannot see the latest commit, though a new one may."""


class ReadOnlyDatabase(Database):
    """It creates no file. Unless it `marks_log`, it does not write to the log's index either."""

    def __init__(self, folder: Path, *, marks_log: bool) -> None:
        self._path, self._held = str(folder / FILE), keep_at_rest(folder)
        try:
            self._stamp = self._stamp_at_rest()
            if self._stamp:
                self._reusable = abs(time.time() - self._stamp[-1] / 1e9) > _SETTLED
                sql = _connect(folder, "mode=ro&immutable=1")
            else:
                options = f"mode=ro&readonly_shm={not marks_log:d}"
                sql = _connect(folder, options, f"mmap_size = {_MAPPED_BYTES}")
                self.blocks_writers = not marks_log
                self._held.close()  # SQLite's own lock keeps the log from now on
        except BaseException:
            self._held.close()
            raise
        self._unused, self.checked = True, False
        super().__init__(folder, sql)

    def _stamp_at_rest(self) -> tuple[int, int, int] | None:
        """What identifies the database's contents, or None if it has a log."""
        with suppress(FileNotFoundError):
            if os.stat(f"{self._path}-wal").st_size or os.path.exists(f"{self._path}-shm"):
                return None
        status = os.stat(self._path)
        return status.st_ino, status.st_size, status.st_mtime_ns

    def begin(self) -> int:
        """Begin a read transaction on the latest commit, and give its version."""
        if self._stamp and not self._unused:
            self._held = keep_at_rest(self.folder)
            if not self._reusable or self._stamp_at_rest() != self._stamp:
                raise OutdatedError
        self._unused = False
        self.sql.execute("BEGIN")
        return self.version()

    def renew(self) -> int:
        """Move a transaction on to the latest commit, if it can have missed one."""
        if self._stamp:
            if self._stamp_at_rest() != self._stamp:
                raise OutdatedError
            return self.version()
        self.end()
        return self.begin()

    def end(self) -> None:
        super().end()
        if self._stamp:
            self._held.close()

    def close(self) -> None:
        with self._held:
            super().close()
