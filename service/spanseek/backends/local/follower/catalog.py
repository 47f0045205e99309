"""A data folder that this process only reads, beside its writer or with none."""

import os
import threading
import weakref
from contextlib import suppress
from pathlib import Path

from spanseek.backends.local.follower.backend import ReadOnlyBackend, refuse_to_write
from spanseek.backends.local.storage.folder import Folder
from spanseek_client import (
    DamagedDataError,
    NotFoundError,
    SpanseekError,
    UnavailableError,
)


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
    create = drop = refuse_to_write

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

    check_writable = check_ready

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
