"""One collection's folder: one writer at a time, and any number of readers beside it."""

import dataclasses
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from spanseek.store.checksums import CODE
from spanseek.store.disk import damaged, disk_errors, raise_if_known, sync_path
from spanseek.store.manifest import Manifest, save_settings
from spanseek.store.reading import Reading
from spanseek.store.records import FILE, Record, Records
from spanseek.store.rows import FILES, Extent, Integers, RowFiles, Rows
from spanseek.store.state import Selection, State
from spanseek_client import NotFoundError, UnavailableError
from spanseek_client._requests import CreateCollection

_NO_ROWS = np.empty(0, np.int64)
_LONG_WAL = 16 << 20
_QUICK_TO_CHECK = 16 << 20  # a larger database is left to `spanseek check`


def _put_state(records: Records, extent: Extent, count: int, next_serial: int) -> None:
    document = {"extent": dataclasses.asdict(extent), "count": count, "next_serial": next_serial}
    records.put_document("state", document)


def create_store(folder: Path, manifest: Manifest) -> None:
    """Fill an empty folder with an empty collection."""
    with closing(Records(folder, create=True)) as records:
        manifest.save(folder, records)
        RowFiles(folder, manifest.layout, Extent(), create=True).close()
        _put_state(records, Extent(), count=0, next_serial=1)


class Store:
    """A write appends to the files, syncs them, and then commits their new extent in SQLite."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.name = folder, folder.name
        self.write_lock = threading.RLock()
        self._mutex = threading.Lock()
        self._changed = threading.Condition(self._mutex)
        self._idle: list[Records] = []
        self._current: list[tuple[State, Records]] = []
        """Idle too, but still in a transaction on `state`, which the next reader need not begin."""
        self._readers = 0
        self._closed = self._writing = False
        self.failure: BaseException | None = None
        if not (folder / FILE).is_file():
            raise damaged(self.name, f"{FILE} is missing")
        with disk_errors(self.name), ExitStack() as undo:
            self._writer = undo.enter_context(closing(Records(folder)))
            try:
                if (folder / FILE).stat().st_size <= _QUICK_TO_CHECK:
                    self._writer.check_structure()
                self.manifest = Manifest.load(folder, self._writer)
                self.state = self._load_state()
            except sqlite3.OperationalError as error:
                if error.sqlite_errorname != "SQLITE_ERROR":  # such as "no such table"
                    raise
                raise damaged(self.name, f"{FILE} cannot be read ({error})") from error
            undo.pop_all()

    def _load_state(self) -> State:
        document = self._writer.document("state")
        self._next_serial: int = document["next_serial"]
        extent = Extent(**document["extent"])
        files = RowFiles(self.folder, self.manifest.layout, extent, create=False)
        rows = files.rows()
        located = rows.locate(np.sort(self._writer.all_serials()))
        alive = np.zeros(len(rows), bool)
        alive[located[located >= 0]] = True
        if not len(located) == np.count_nonzero(alive) == document["count"]:
            raise damaged(self.name, f"{FILE} does not list the {document['count']} items stored")
        for path in self.folder.iterdir():  # what an interrupted compaction left
            if path.stem in FILES and path.suffix != f".{extent.generation}":
                path.unlink()
        live = Selection(alive, rows.entries["rank"])
        unverified = np.zeros(len(rows), bool)
        return State(
            self._writer.version(), files, rows, live, unverified, rows.failing(located, CODE)
        )

    def _require_open(self) -> None:
        if self._closed:
            raise NotFoundError(
                f"collection {self.name!r} has been deleted or closed", code="collection_not_found"
            )

    def require_writable(self) -> None:
        self._require_open()
        if self.failure is not None:
            raise UnavailableError(
                f"collection {self.name!r} takes no writes until a restart, as a commit failed "
                f"with an unknown outcome: {self.failure!r}"
            )

    def begin_reading(self) -> tuple[State, Records]:
        """The latest committed state, and a connection that goes on seeing it."""
        with self._mutex:
            self._require_open()
            self._readers += 1
            if self._current and self._current[-1][0] is self.state:
                return self._current.pop()
            records = self._idle.pop() if self._idle else None
        try:
            records = records or Records(self.folder)
            return self._same_version(records), records
        except BaseException as error:
            self.end_reading(None, records, error)
            raise

    def end_reading(
        self, state: State | None, records: Records | None, error: BaseException | None
    ) -> None:
        """Take a connection back, and explain the error that ended its use, if there was one."""
        with self._mutex:
            self._readers -= 1
            if self._closed:
                self._changed.notify_all()
            if records and state and state is self.state and not (error or self._writing):
                self._current.append((state, records))
            elif records:
                self._idle.append(records)
                records.sql.rollback()
        if error:
            raise_if_known(error, self.name)

    def _same_version(self, records: Records) -> State:
        while True:
            state = self.state
            records.sql.execute("BEGIN")
            if records.version() == state.version:
                return state
            # A commit came between the two looks, and its state is about to be published.
            records.sql.rollback()
            with self._changed:
                if self.state is state and not self._changed.wait(timeout=10):
                    raise UnavailableError(f"collection {self.name!r} is stuck in a commit")

    @contextmanager
    def _turn_to_write(self) -> Iterator[None]:
        """End the transactions that wait for a reader: they would go stale, and pin the log."""
        with self.write_lock, disk_errors(self.name):
            try:
                with self._mutex:
                    self._writing = True
                    self._release_current()
                self.require_writable()
                yield
            finally:
                self._writing = False

    def _release_current(self) -> None:
        while self._current:
            _, records = self._current.pop()
            records.sql.rollback()
            self._idle.append(records)

    def _commit(self, change: Callable[[Reading], State]) -> None:
        """Run a change in a transaction, and publish the state that it returns."""
        with self._turn_to_write():
            old, extent, sql = self.state, self.state.files.extent, self._writer.sql
            committing = False
            try:
                sql.execute("BEGIN IMMEDIATE")
                new = change(Reading(self.name, old, self._writer))
                _put_state(self._writer, new.files.extent, new.count, self._next_serial)
                self._writer.put_version(new.version)
                committing = True
                sql.execute("COMMIT")
                self._publish(new)
            except BaseException as error:
                sql.rollback()
                if committing and self._writer.version() == new.version:  # such as Ctrl-C
                    self._publish(new)
                elif getattr(error, "sqlite_errorname", "") == "SQLITE_IOERR_FSYNC":
                    self.failure = error  # the commit may yet surface, so its rows must stay
                else:
                    old.files.rewind(extent)
                raise
            self._shorten_log(_LONG_WAL)

    def _publish(self, state: State) -> None:
        with self._changed:
            self.state = state
            self._changed.notify_all()

    def _shorten_log(self, longest: int) -> None:
        """Readers that always overlap keep SQLite from reusing its log, so wait for a gap."""
        with suppress(OSError, sqlite3.Error):
            if (self.folder / f"{FILE}-wal").stat().st_size > longest:
                self._writer.empty_log()

    def _remove(self, reading: Reading, rows: Integers) -> None:
        self._writer.remove(reading.state.rows.serials[rows].tolist())

    def upsert(self, records: Sequence[Record], parts: Sequence[Rows]) -> None:
        """Store items, whose rows come in consecutive parts, in place of any with the same ids."""

        def change(reading: Reading) -> State:
            files, first = reading.state.files, self._next_serial
            for part in parts:
                part.entries["serial"] = self._next_serial + np.arange(len(part))
                self._next_serial += len(part)
                files.append(part)
            replaced = reading.find([record.id for record in records])
            self._remove(reading, replaced)
            self._writer.insert(range(first, self._next_serial), records)
            files.sync()
            return reading.state.following(replaced)

        self._commit(change)

    def patch(self, id: str, changes: dict[str, Any]) -> Record | None:
        """Replace fields of an item's record. None if there is no such item."""
        patched: list[Record] = []

        def change(reading: Reading) -> State:
            serials = self._writer.serials_of([id])
            patched.extend(record._replace(**changes) for record in self._writer.by_serial(serials))
            self._writer.remove(serials)
            self._writer.insert(serials, patched)
            return reading.state.following(_NO_ROWS)

        self._commit(change)
        return patched[0] if patched else None

    def delete(self, choose: Callable[[Reading], Integers]) -> int:
        """Delete the live rows that `choose` picks, and count them."""

        def change(reading: Reading) -> State:
            rows = choose(reading)
            self._remove(reading, rows)
            return reading.state.following(rows)

        with self.write_lock:
            before = self.state.count
            self._commit(change)
            return before - self.state.count

    def change_settings(self, settings: CreateCollection) -> None:
        def change(reading: Reading) -> State:
            save_settings(settings, self._writer)
            return reading.state.following(_NO_ROWS)

        with self.write_lock:
            self._commit(change)
            self.manifest = dataclasses.replace(self.manifest, settings=settings)

    def switch(self, state: State) -> None:
        """Commit a state that lives in a new generation of files, and delete the old one."""
        with self.write_lock:
            old = self.state.files

            def change(_: Reading) -> State:
                state.files.sync()
                sync_path(self.folder)
                return state

            self._commit(change)
            old.remove()
            with self._turn_to_write():
                with suppress(sqlite3.Error):  # gives free pages back; it can wait until next time
                    self._writer.sql.executescript("PRAGMA incremental_vacuum")
                self._shorten_log(0)

    def close(self) -> None:
        """Wait for the readers and the writer, and release the files."""
        with self.write_lock, self._changed:
            self._closed = True
            self._changed.wait_for(lambda: not self._readers)
            self._release_current()
            for records in (*self._idle, self._writer):
                records.close()
            self._idle.clear()
            self.state.files.close()
