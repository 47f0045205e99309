"""One collection's folder, as a process that only reads it keeps up with its writer."""

import dataclasses
import os
import sqlite3
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from spanseek.backends.local.storage import committed, removals
from spanseek.backends.local.storage.appendfile import Pin
from spanseek.backends.local.storage.connections import ReadOnlyConnections
from spanseek.backends.local.storage.database import FILE, Database
from spanseek.backends.local.storage.disk import raise_if_known
from spanseek.backends.local.storage.manifests import PROBES, load_manifest
from spanseek.backends.local.storage.migration import UnmigratedFiles
from spanseek.backends.local.storage.modes import OutdatedError, ReadOnlyDatabase
from spanseek.backends.local.storage.recordcache import RecordCache
from spanseek.backends.local.storage.rowfiles import Extent, RowFiles
from spanseek.backends.local.storage.state import State
from spanseek.model.checksums import CODE
from spanseek.model.errors import damaged
from spanseek.model.manifest import Manifest
from spanseek_client import DamagedDataError, NotFoundError, UnavailableError

# A writer that is starting, or has just been killed, leaves its log unreadable for a moment.
_PASSING = ("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_BUSY", "SQLITE_PROTOCOL")
_PATIENCE, _PAUSE = 3.0, 0.005  # seconds


class Follower:
    """Every read begins on the latest commit. No transaction is kept, as it would pin the log."""

    state: State

    def __init__(self, folder: Path) -> None:
        self.folder, self.name = folder, folder.name
        self._catching_up = threading.Lock()
        self._document: dict[str, Any] = {}
        self._described: Any = None
        """The documents from which the manifest was loaded."""
        try:
            self._probes = Pin(folder / PROBES)  # never replaced, so it stands for the collection
            self._connections = ReadOnlyConnections(folder)
        except FileNotFoundError as error:
            raise damaged(self.name, f"{os.path.basename(error.filename)} is missing") from None
        try:
            self.refresh()
        except BaseException:
            self.close()
            raise

    def _require_same_collection(self) -> None:
        if not self._probes.in_place():
            message = f"collection {self.name!r} has been deleted"
            raise NotFoundError(message, code="collection_not_found")

    def refresh(self) -> None:
        """Take in every commit so far. NotFoundError if the folder is gone, or is another's now."""
        self._require_same_collection()
        self.end_reading(*self.begin_reading(), None)

    def begin_reading(self) -> tuple[State, Database]:
        """The latest committed state, and a connection that goes on seeing it."""
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                return self._begin()
            except OutdatedError:
                pass
            except (OSError, sqlite3.Error, DamagedDataError) as error:
                self._require_same_collection()
                self._wait_or_raise(error, deadline)

    def _wait_or_raise(self, error: Exception, deadline: float) -> None:
        name = getattr(error, "sqlite_errorname", "")
        if not name.startswith(_PASSING):
            raise_if_known(error, self.name)
            if name == "SQLITE_ERROR":
                raise damaged(self.name, f"{FILE} cannot be read ({error})") from error
            raise error
        if time.monotonic() > deadline:
            raise UnavailableError(
                f"collection {self.name!r} cannot be read without a change to its files "
                f"({FILE}: {error}). Check that they may be read, or open the folder for writing "
                "once, which recovers its log"
            ) from error
        self._connections.shut_idle()
        time.sleep(_PAUSE)

    def _begin(self) -> tuple[State, Database]:
        records, _ = self._connections.take()
        try:
            if not records.checked:  # it was opened by name
                self._require_same_collection()
                records.checked = True
            version = records.begin()
            if self._document and (state := self.state).version == version:
                return state, records
            with self._catching_up:
                version = records.renew()  # or it could be behind another thread's state
                if not self._document or self.state.version != version:
                    self._catch_up(records, version)
                return self.state, records
        except BaseException:
            self._connections.discard(records)
            raise

    def _catch_up(self, records: ReadOnlyDatabase, version: int) -> None:
        if not self._document:
            committed.check_if_small(records)
        document = committed.state_document(records)
        described = records.document("settings"), records.document("probes")
        try:
            is_known = described == self._described
            manifest = self.state.manifest if is_known else load_manifest(self.folder, records)
            state = self._next_state(records, document, version, manifest)
            state = state or self._load(records, document, manifest)
        except (OSError, DamagedDataError):
            if records.renew() != version:  # a later commit may have removed this one's files
                raise OutdatedError from None
            raise
        self._require_same_collection()
        self.state, self._document, self._described = state, document, described

    def _load(self, records: Database, document: dict[str, Any], manifest: Manifest) -> State:
        kind = UnmigratedFiles if document["format"] == 1 else RowFiles
        files = kind(self.folder, manifest.layout, Extent(**document["extent"]), create=False)
        return committed.load_state(records, manifest, files, document)

    def _next_state(
        self, records: Database, document: dict[str, Any], version: int, manifest: Manifest
    ) -> State | None:
        """The present state with only the changes applied, if those are known."""
        if not self._document or 1 in (self._document["format"], document["format"]):
            return None
        old, extent, removed = self.state, Extent(**document["extent"]), None
        if extent.generation == old.files.extent.generation and extent.rows >= len(old.rows):
            dead, later = len(old.rows) - old.count, extent.rows - document["count"]
            with suppress(sqlite3.OperationalError):
                removed = removals.between(records.sql, dead, later)
        if removed is None:
            return None
        old.files.extend(extent)
        state = old.following(removed)
        if (patched_at := document.get("patched_at")) is None or patched_at != old.patched_at:
            state = dataclasses.replace(state, patched_at=patched_at, records=RecordCache())
        state.verified[len(old.rows) :] = False
        fresh = len(old.rows) + np.flatnonzero(state.live.mask[len(old.rows) :])
        bad_codes = np.concatenate([state.bad_codes, state.rows.failing(fresh, CODE)])
        return dataclasses.replace(state, version=version, manifest=manifest, bad_codes=bad_codes)

    def end_reading(self, state: State | None, records: Any, error: BaseException | None) -> None:
        """Take a connection back, and explain the error that ended its use, if there was one."""
        self._connections.give_back(records)
        if error:
            raise_if_known(error, self.name)

    def close(self) -> None:
        self._connections.close(wait=False)
