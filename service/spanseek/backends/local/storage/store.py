"""One collection's folder: one writer at a time, and any number of readers beside it."""

import dataclasses
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from spanseek.backends.local.storage import committed, removals
from spanseek.backends.local.storage.connections import WritableConnections
from spanseek.backends.local.storage.database import FILE, Database
from spanseek.backends.local.storage.disk import disk_errors, raise_if_known, sync_path
from spanseek.backends.local.storage.manifests import (
    load_manifest,
    remove_probes,
    save_manifest,
    save_settings,
    unused_probes,
)
from spanseek.backends.local.storage.migration import add_summaries
from spanseek.backends.local.storage.modes import WritableDatabase
from spanseek.backends.local.storage.rowfiles import FILES, Extent, RowFiles
from spanseek.backends.local.storage.state import State, next_version
from spanseek.backends.local.storage.view import ReadView
from spanseek.model.errors import FORMAT, damaged, settings_changed
from spanseek.model.manifest import Manifest
from spanseek.model.records import Record
from spanseek.model.rows import Integers, Rows
from spanseek_client import DiskFullError, SpanseekError, UnavailableError

_NO_ROWS = np.empty(0, np.int64)
_LONG_WAL = 16 << 20


def _put_state(
    records: Database, extent: Extent, count: int, next_serial: int, patched_at: int | None = None
) -> None:
    document = {"extent": dataclasses.asdict(extent), "count": count, "next_serial": next_serial}
    records.put_document("state", {"format": FORMAT, **document, "patched_at": patched_at})


def _remove(reading: ReadView, rows: Integers) -> None:
    state = reading.state
    reading.database.remove(state.rows.serials[rows].tolist())
    removals.note(reading.database.sql, len(state.rows) - state.count, rows)


def create_store(folder: Path, manifest: Manifest) -> None:
    """Fill an empty folder with an empty collection."""
    with closing(WritableDatabase(folder, create=True)) as records:
        save_manifest(manifest, folder, records)
        RowFiles(folder, manifest.layout, Extent(), create=True)
        _put_state(records, Extent(), count=0, next_serial=1)


class Store:
    """A write appends to the files, syncs them, and then commits their new extent in SQLite.

    Files are written, cut or deleted only under SQLite's write lock, and only if its last commit is
    the one that this store knows. So even if the folder's lock fails, nothing committed is lost.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.name = folder, folder.name
        self.write_lock = threading.RLock()
        self._published = threading.Condition()
        self._failure: str | None = None
        committed.require_database(folder)
        self._connections = WritableConnections(folder)
        try:
            with disk_errors(self.name), self._connection() as records:
                self._load(records)
        except BaseException as error:
            self.close()
            if getattr(error, "sqlite_errorname", "") == "SQLITE_ERROR":  # such as "no such table"
                raise damaged(self.name, f"{FILE} cannot be read ({error})") from error
            raise
        self._connections.reuse(self.state)

    def _load(self, records: WritableDatabase) -> None:
        records.begin_writing()
        committed.check_if_small(records)
        document = committed.state_document(records)
        manifest = load_manifest(self.folder, records)
        self._next_serial: int = document["next_serial"]
        extent = Extent(**document["extent"])
        records.sql.execute(removals.SCHEMA)
        if document["format"] == 1:
            add_summaries(self.folder, extent, manifest.layout.dim)
        if document["format"] < FORMAT:
            _put_state(records, extent, document["count"], self._next_serial)
        version = records.version()
        records.sql.execute("COMMIT")
        records.begin_writing()
        if records.version() != version:
            raise self._out_of_step()
        files = RowFiles(self.folder, manifest.layout, extent, create=False)
        self.state = committed.load_state(records, manifest, files, document)
        self._clear_leftovers(records)

    def _clear_leftovers(self, records: WritableDatabase) -> None:
        """Remove what an interrupted write, compaction or rebuild left.

        Its commit may lie in the log unseen, if a reader has kept the log's index alive, and would
        surface once that index is rebuilt. An empty commit overwrites it first.
        """
        files, version = self.state.files, next_version(self.state.version)
        own = f".{files.extent.generation}"
        strays = [
            path for path in self.folder.iterdir() if path.stem in FILES and path.suffix != own
        ]
        probes = unused_probes(self.folder, records)
        if not (strays or probes or files.has_surplus):
            return
        records.end()
        with suppress(DiskFullError), disk_errors(self.name):  # what follows makes room
            self._begin_writing(records)
            records.put_version(version)
            records.sql.execute("COMMIT")
            self.state = dataclasses.replace(self.state, version=version)
        records.end()
        self._begin_writing(records)
        files.trim()
        for path in strays:
            path.unlink()
        remove_probes(probes)

    @contextmanager
    def _connection(self) -> Iterator[WritableDatabase]:
        """A connection outside any transaction. One that the block leaves open is rolled back."""
        records, _ = self._connections.take()
        try:
            records.sql.rollback()
            yield records
        finally:
            self._connections.give_back(records)

    def begin_reading(self) -> tuple[State, Database]:
        """The latest committed state, and a connection that goes on seeing it."""
        records = None
        try:
            records, seen = self._connections.take()
            state = self.state
            return state if seen is state else self._same_version(records), records
        except BaseException as error:
            self.end_reading(None, records, error)
            raise

    def end_reading(self, state: State | None, records: Any, error: BaseException | None) -> None:
        """Take a connection back, and explain the error that ended its use, if there was one."""
        if records:
            self._connections.give_back(records, None if error else state)
        if error:
            raise_if_known(error, self.name)

    def _same_version(self, records: Database) -> State:
        while True:
            state = self.state
            records.sql.rollback()
            records.sql.execute("BEGIN")
            if records.version() == state.version:
                return state
            # A commit came between the two looks, and its state is about to be published.
            records.sql.rollback()
            with self._published:
                if self.state is state and (self._failure or not self._published.wait(10)):
                    raise self._out_of_step()

    def _out_of_step(self) -> UnavailableError:
        reason = self._failure or "its database holds a commit that this process has not seen"
        return UnavailableError(f"collection {self.name!r} must be opened again, as {reason}")

    @contextmanager
    def _turn_to_write(self) -> Iterator[WritableDatabase]:
        with self.write_lock, disk_errors(self.name):
            self._connections.reuse(None)
            try:
                with self._connection() as records:
                    yield records
            finally:
                self._connections.reuse(self.state)

    def _begin_writing(self, records: WritableDatabase) -> None:
        records.begin_writing()
        if not self._failure and records.version() != self.state.version:
            self._failure = "something else has written to it"
        if self._failure:
            raise self._out_of_step()

    @contextmanager
    def latest(self) -> Iterator[WritableDatabase]:
        """A write transaction, during which `state` is sure to be the last commit."""
        with self._turn_to_write() as records:
            self._begin_writing(records)
            yield records

    def _commit(self, change: Callable[[ReadView], State]) -> None:
        """Run a change in a transaction, and publish the state that it returns."""
        with self.latest() as records:
            old, extent, new = self.state, self.state.files.extent, None
            try:
                changed = change(ReadView(self.name, old, records))
                if changed.patched_at is None:
                    changed = dataclasses.replace(changed, patched_at=changed.version)
                counts = changed.count, self._next_serial
                _put_state(records, changed.files.extent, *counts, changed.patched_at)
                records.put_version(changed.version)
                new = changed
                records.sql.execute("COMMIT")
                self._publish(new)
            except BaseException as error:
                records.sql.rollback()
                if getattr(error, "sqlite_errorname", "") == "SQLITE_IOERR_FSYNC":
                    # The commit may yet surface, so its rows must stay.
                    self._failure = f"a commit failed with an unknown outcome: {error!r}"
                elif (
                    new
                    and not isinstance(error, sqlite3.Error)
                    and records.version() == new.version
                ):
                    self._publish(new)  # such as Ctrl-C
                else:
                    old.files.rewind(extent)
                    with suppress(OSError, sqlite3.Error, SpanseekError):
                        self._begin_writing(records)
                        old.files.trim()
                raise
            self._shorten_log(records, _LONG_WAL)

    def _publish(self, state: State) -> None:
        with self._published:
            self.state = state
            self._published.notify_all()

    def _shorten_log(self, records: WritableDatabase, longest: int) -> None:
        """Readers that always overlap keep SQLite from reusing its log, so wait for a gap."""
        with suppress(OSError, sqlite3.Error):
            if (self.folder / f"{FILE}-wal").stat().st_size > longest:
                records.empty_log()

    def upsert(self, manifest: Manifest, records: Sequence[Record], parts: Sequence[Rows]) -> None:
        """Store items, whose rows come in consecutive parts, in place of any with the same ids."""
        ids, bodies = [record.id for record in records], list[bytes]()

        def change(reading: ReadView) -> State:
            if reading.manifest is not manifest:
                raise settings_changed(self.name)
            files, first = reading.state.files, self._next_serial
            for part in parts:
                part.entries["serial"] = self._next_serial + np.arange(len(part))
                self._next_serial += len(part)
                files.append(part)
            replaced = reading.find(ids)
            _remove(reading, replaced)
            bodies.extend(reading.database.insert(range(first, self._next_serial), records))
            files.sync()
            return reading.state.following(replaced)

        with self.write_lock:
            self._commit(change)
            self.state.records.take_written(len(self.state.rows), ids, bodies)

    def patch(self, ids: list[str], edit: Callable[[Record], Record]) -> list[Record]:
        """Replace the records of those of the items that exist."""
        patched: list[Record] = []

        def change(reading: ReadView) -> State:
            serials = reading.database.serials_of(ids)
            patched.extend(map(edit, reading.database.by_serial(serials)))
            reading.database.remove(serials)
            reading.database.insert(serials, patched)
            reading.state.records.forget_bodies(reading.find(ids))
            state = reading.state.following(_NO_ROWS)
            return dataclasses.replace(state, patched_at=state.version)

        self._commit(change)
        return patched

    def delete(self, choose: Callable[[ReadView], Integers]) -> int:
        """Delete the live rows that `choose` picks, and count them."""

        def change(reading: ReadView) -> State:
            rows = choose(reading)
            _remove(reading, rows)
            return reading.state.following(rows)

        with self.write_lock:
            before = self.state.count
            self._commit(change)
            return before - self.state.count

    def change_settings(self, manifest: Manifest) -> None:
        """Commit settings under which the rows and the probes stay as they are."""

        def change(reading: ReadView) -> State:
            save_settings(manifest.settings, reading.database)
            return dataclasses.replace(reading.state.following(_NO_ROWS), manifest=manifest)

        self._commit(change)

    def remove_unused_probes(self) -> None:
        with suppress(OSError, SpanseekError), self.latest() as records:  # or the next start does
            remove_probes(unused_probes(self.folder, records))

    def switch(self, state: State, reranked: Integers) -> None:
        """Commit a state that lives in a new generation of files, and delete the old one.

        `reranked` are the live rows whose ranks are not what their records say.
        """
        with self.write_lock:
            old, rows = self.state, state.rows

            def change(reading: ReadView) -> State:
                records = reading.database
                removals.forget(records.sql)
                if state.manifest is not old.manifest:
                    save_manifest(
                        state.manifest, self.folder, records, state.files.extent.generation
                    )
                    records.set_ranks(
                        rows.serials[reranked].tolist(), rows.ranks[reranked].tolist()
                    )
                state.files.sync()
                sync_path(self.folder)
                return state

            self._commit(change)
            old.files.remove()
            with self._turn_to_write() as records:
                with suppress(sqlite3.Error):  # gives free pages back; it can wait until next time
                    records.sql.executescript("PRAGMA incremental_vacuum")
                self._shorten_log(records, 0)

    def close(self, *, wait: bool = True) -> None:
        """Refuse further use once the write in hand is done. `wait` waits for the readers too."""
        with self.write_lock:
            self._connections.close(wait=wait)
