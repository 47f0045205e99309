"""A data folder that this process only reads, beside its writer or with none."""

import os
import threading
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from spanseek.backends.local.appendfile import map_cached_pages
from spanseek.backends.local.borrowed import BorrowedIndexes
from spanseek.backends.local.files import RowFiles
from spanseek.backends.local.folder import Folder
from spanseek.backends.local.follower import Follower
from spanseek.backends.local.reading import ReadingBackend
from spanseek.backends.local.state import State
from spanseek.index.codes.spaces import space_of
from spanseek.model.meter import carry_on
from spanseek_client import (
    AccessError,
    DamagedDataError,
    NotFoundError,
    SpanseekError,
    UnavailableError,
)


def _refuse(*_: Any) -> NoReturn:
    message = "this would change the data folder, which was opened read-only"
    raise AccessError(message, code="read_only", status=403)


class ReadOnlyBackend(ReadingBackend):
    store: Follower
    upsert = revise = patch = delete = fill_settings = _refuse

    def __init__(self, folder: Path) -> None:
        self.store = Follower(folder)
        self._indexes = weakref.WeakKeyDictionary[RowFiles, BorrowedIndexes]()
        self._borrowing = threading.Lock()
        self._mapped: BorrowedIndexes | None = None

    def _indexes_of(self, state: State) -> BorrowedIndexes:
        if (indexes := self._indexes.get(state.files)) is None:
            with self._borrowing:
                if (indexes := self._indexes.get(state.files)) is None:
                    space = space_of(self.manifest.settings.feature_map, state.rows.codes.shape[1])
                    indexes = BorrowedIndexes(self.store.folder, space, state)
                    self._indexes[state.files] = indexes
        indexes.look(state)
        return indexes

    def index_status(self) -> tuple[str, bool]:
        return self._index_kind(), False

    def warm(self) -> None:
        """Do now what the next search would have to."""
        state = self.store.state
        indexes = self._indexes_of(state)
        indexes.codes_for(state)
        if indexes is not self._mapped:
            self._mapped = indexes
            map_cached_pages(state.rows.floats, carry_on)


class _Opened:
    """The collections that one process has loaded. A forked child starts afresh."""

    def __init__(self) -> None:
        self.process = os.getpid()
        self.backends: dict[str, ReadOnlyBackend] = {}
        self.loading: dict[str, threading.Lock] = {}

    def forget(self, name: str, backend: ReadOnlyBackend) -> None:
        with self.loading[name]:
            if self.backends.get(name) is backend:
                del self.backends[name]
        backend.store.close()

    def close(self) -> None:
        if self.process == os.getpid():
            for name, backend in list(self.backends.items()):
                self.forget(name, backend)

    def close_from_any_thread(self) -> None:
        """The garbage collector may have interrupted a thread that closing has to wait for."""
        if self.backends:
            threading.Thread(target=self.close, name="spanseek-close").start()


class ReadOnlyCatalog:
    """Loads a collection when it is first asked for. It pickles as its path."""

    in_process = True
    create = drop = _refuse

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.folder, self._closed = Folder(path), False
        self.folder.require_data()
        self._start()

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return type(self), (self.folder.path,)

    def _start(self) -> None:
        self._opened = _Opened()
        weakref.finalize(self, self._opened.close_from_any_thread).atexit = False

    def check_ready(self) -> None:
        if self._closed:
            raise UnavailableError(f"{self.folder.path} has been closed", code="closed")
        if self._opened.process != os.getpid():
            self._start()

    def names(self) -> list[str]:
        self.check_ready()
        try:
            return self.folder.names()
        except FileNotFoundError:  # its first writer has only just begun
            return []

    def get(self, name: str) -> ReadOnlyBackend | None:
        """A collection, with every write that has been acknowledged by now."""
        self.check_ready()
        opened = self._opened
        while True:
            if backend := opened.backends.get(name):
                try:
                    backend.store.refresh()
                except NotFoundError:
                    opened.forget(name, backend)
                else:
                    return backend
            if name not in self.names():
                return None
            with opened.loading.setdefault(name, threading.Lock()), suppress(NotFoundError):
                if name not in opened.backends:
                    opened.backends[name] = self._load(name)

    def _load(self, name: str) -> ReadOnlyBackend:
        folder = self.folder.collection(name)
        try:
            return ReadOnlyBackend(folder)
        except DamagedDataError:  # or it was deleted just as it was opened
            if not folder.is_dir():
                raise NotFoundError(name) from None
            return ReadOnlyBackend(folder)
        except OSError as error:
            raise UnavailableError(f"collection {name!r} cannot be opened: {error}") from error

    def keep_up(self) -> None:
        """Spare later searches the wait, and let go of the files that the writer has deleted."""
        for name in {*self.names(), *self._opened.backends}:
            with suppress(SpanseekError):
                if backend := self.get(name):
                    backend.warm()

    def close(self) -> None:
        self._closed = True
        self._opened.close()
