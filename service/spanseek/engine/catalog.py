"""The collections of a data folder on this machine."""

import atexit
import os
import threading

from spanseek.engine.local import LocalBackend
from spanseek.store.disk import disk_errors
from spanseek.store.folder import DataFolder, name_taken
from spanseek.store.manifest import Manifest
from spanseek.store.store import create_store
from spanseek_client import UnavailableError


class LocalCatalog:
    """The collections of one data folder, all loaded when it is opened."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.folder = DataFolder(path)
        self._lock = threading.Lock()
        self._backends: dict[str, LocalBackend] = {}
        self._closed = False
        atexit.register(self.close)  # a background thread must not outlive the interpreter
        try:
            for name in self.folder.names():
                self._backends[name] = LocalBackend(self.folder.collection(name))
        except BaseException:
            self.close()
            raise

    def _require_open(self) -> None:
        if self._closed:
            raise UnavailableError(f"{self.folder.path} has been closed", code="closed")

    def names(self) -> list[str]:
        self._require_open()
        return sorted(self._backends)

    def get(self, name: str) -> LocalBackend | None:
        self._require_open()
        return self._backends.get(name)

    def create(self, manifest: Manifest) -> LocalBackend:
        name = manifest.settings.name
        with self._lock, disk_errors(name):
            if self.get(name):
                raise name_taken(name)
            with self.folder.scratch(name) as scratch:
                create_store(scratch, manifest)
                self._backends[name] = LocalBackend(self.folder.adopt(scratch))
            return self._backends[name]

    def drop(self, name: str) -> bool:
        with self._lock:
            if not self.get(name):
                return False
            self._backends.pop(name).close()
            self.folder.remove(name)
            return True

    def close(self) -> None:
        with self._lock:
            if not self._closed:
                self._closed = True
                atexit.unregister(self.close)
                for backend in self._backends.values():
                    backend.close()
                self._backends.clear()
                self.folder.close()
