"""The collections of a data folder on this machine."""

import atexit
import logging
import os
import threading
import weakref
from collections.abc import Iterable
from contextlib import closing, suppress
from typing import Any, NoReturn

from spanseek.backends.local.backend import LocalBackend
from spanseek.backends.local.follower.backend import ReadOnlyBackend
from spanseek.backends.local.storage.disk import disk_errors, no_room
from spanseek.backends.local.storage.folder import DataFolder
from spanseek.backends.local.storage.store import Store, create_store
from spanseek.model.backend import ItemBatch
from spanseek.model.errors import name_taken
from spanseek.model.manifest import Manifest
from spanseek_client import DamagedDataError, DiskFullError, SpanseekError, UnavailableError

log = logging.getLogger("spanseek")

_CLOSING_PATIENCE = 5  # seconds
_BACKGROUND_JOBS = 4  # at once, among all the collections


class _StandIn(ReadOnlyBackend):
    """Serves the reads of a collection that cannot be opened for writing, as the disk is full."""

    def _refuse(self, *_: Any) -> NoReturn:
        raise no_room(self.store.name, "opening it for writing takes a little")

    upsert = revise = patch = delete = fill_settings = reconfigure = _refuse


class LocalCatalog:
    """Loads every collection when it is opened. One that fails to load does not stop the rest."""

    in_process = True

    def __init__(self, path: str | os.PathLike[str], lent: int | None = None) -> None:
        self.folder = DataFolder(path, lent)
        self._lock = threading.RLock()
        self._backends: dict[str, LocalBackend] = {}
        self._failures: dict[str, SpanseekError] = {}
        self._stand_ins: dict[str, _StandIn] = {}
        self._background_turns = threading.Semaphore(_BACKGROUND_JOBS)
        self._closed = False
        atexit.register(self.close)  # a background thread must not outlive the interpreter
        try:
            for name in self.folder.names():
                self._load(name)
        except BaseException:
            self.close()
            raise

    def _load(self, name: str) -> None:
        try:
            self._backends[name] = LocalBackend(
                self.folder.collection(name), self._background_turns
            )
            self._failures.pop(name, None)
        except Exception as error:
            unknown = UnavailableError(f"collection {name!r} cannot be opened: {error!r}")
            self._failures[name] = error if isinstance(error, SpanseekError) else unknown
            log.error("%s", self._failures[name])

    def _load_again(self, name: str) -> LocalBackend | _StandIn | None:
        """A full disk, say, may have room by now."""
        failure = self._failures.get(name)
        if isinstance(failure, DiskFullError):
            with suppress(UnavailableError):
                self.folder.check_writable()
                self._load(name)
        elif failure and not isinstance(failure, DamagedDataError):
            self._load(name)
        if (failure := self._failures.get(name)) is None:
            return self._backends.get(name)
        if not isinstance(failure, DiskFullError):
            raise type(failure)(failure.message)
        if name not in self._stand_ins:
            self._stand_ins[name] = _StandIn(self.folder.collection(name))
        return self._stand_ins[name]

    def _require_open(self) -> None:
        if not self.folder.lock.is_ours:
            raise self.folder.lock.wrong_process()
        if self._closed:
            raise UnavailableError(f"{self.folder.path} has been closed", code="closed")

    def names(self) -> list[str]:
        self._require_open()
        return sorted({*self._backends, *self._failures})

    def get(self, name: str) -> LocalBackend | _StandIn | None:
        self._require_open()
        if name in self._failures:
            with self._lock:
                return self._load_again(name)
        return self._backends.get(name)

    def create(self, manifest: Manifest, parts: Iterable[ItemBatch] = ()) -> LocalBackend:
        name = manifest.settings.name
        if name in self.names():
            raise name_taken(name)
        with disk_errors(name), self.folder.scratch(name) as scratch:
            create_store(scratch, manifest)
            with closing(Store(scratch)) as store:
                for records, rows in parts:
                    store.upsert(store.state.manifest, records, [rows])
            with self._lock:
                self._require_open()
                self.folder.adopt(scratch)
                self._load(name)
                if failure := self._failures.pop(name, None):
                    self.folder.remove(name)
                    raise failure
                return self._backends[name]

    def drop(self, name: str) -> bool:
        self._require_open()
        with self._lock:
            if name not in self.names():
                return False
            if backend := self._backends.pop(name, None):
                backend.close(wait=False)  # a search in flight keeps its maps, and ends by itself
            if stand_in := self._stand_ins.pop(name, None):
                stand_in.store.close()
            self.folder.remove(name)
            self._failures.pop(name, None)
            return True

    def check_ready(self) -> None:
        self._require_open()

    def check_writable(self) -> None:
        self._require_open()
        self.folder.check_writable()

    def __reduce__(self) -> NoReturn:
        raise self.folder.lock.wrong_process()

    def close_when_dropped(self, user: object) -> None:
        """Close once nothing refers to `user`."""
        weakref.finalize(user, self._close_from_any_thread).atexit = False

    def _close_from_any_thread(self) -> None:
        # The garbage collector may have interrupted a thread that closing has to wait for.
        if not self._closed and self.folder.lock.is_ours:
            closer = threading.Thread(target=self.close, name="spanseek-close")
            closer.start()
            closer.join(_CLOSING_PATIENCE)

    def close(self) -> None:
        """In a forked child this does nothing: the folder is still the parent's."""
        if not self.folder.lock.is_ours:
            return
        with self._lock:
            if not self._closed:
                self._closed = True
                atexit.unregister(self.close)
                try:
                    for stand_in in self._stand_ins.values():
                        stand_in.store.close()
                    for backend in self._backends.values():
                        backend.close(wait=True)
                finally:
                    self._backends.clear()
                    self.folder.close()
