"""The default backend: a data folder on this machine, with FAISS indexes in memory."""

import os
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from spanseek.index.codeindex import CodeIndex
from spanseek.index.spaces import BitSpace, Bytes, ByteSpace, Doubles
from spanseek.store.disk import disk_errors
from spanseek.store.filters import Filter
from spanseek.store.folder import DataFolder, name_taken
from spanseek.store.manifest import Manifest
from spanseek.store.reading import Reading
from spanseek.store.records import Record
from spanseek.store.rows import Integers, RowFiles, Rows
from spanseek.store.state import Selection, State
from spanseek.store.store import Store, create_store
from spanseek_client import UnavailableError


class LocalReader(Reading):
    """The store's view, with the index of the same files."""

    def __init__(self, reading: Reading, index: CodeIndex) -> None:
        super().__init__(reading.name, reading.state, reading.database)
        self._index = index

    def nearest(
        self, code: Bytes, selection: Selection, rank: int, size: int, recall: float
    ) -> tuple[Integers, Doubles]:
        self.require_sound_codes()
        codes, count = self.state.rows.codes, selection.counts[rank]
        return self._index.nearest(
            code, codes, rank, selection.mask, count, selection.rows, size, recall
        )


class LocalBackend:
    """One collection's store, and the index that follows it."""

    def __init__(self, folder: Path) -> None:
        self.store = Store(folder)
        self._indexes = weakref.WeakKeyDictionary[RowFiles, CodeIndex]()
        width = self.manifest.layout.code_width
        binary = self.manifest.settings.feature_map == "binary"
        space = BitSpace(width) if binary else ByteSpace(width)
        self._indexes[self.store.state.files] = CodeIndex(space)
        self._index(self.store.state)

    @property
    def manifest(self) -> Manifest:
        return self.store.manifest

    def _index(self, state: State) -> CodeIndex:
        """The index of a state's files, holding at least that state's rows."""
        index = self._indexes[state.files]
        index.follow(state.rows.codes, state.rows.entries["rank"])
        return index

    def count(self) -> int:
        return self.store.state.count

    @contextmanager
    def read(self) -> Iterator[LocalReader]:
        with self.store.read() as reading:
            yield LocalReader(reading, self._index(reading.state))

    def upsert(self, records: Sequence[Record], parts: Sequence[Rows]) -> None:
        self.store.upsert(records, parts)
        self._index(self.store.state)

    def patch(self, id: str, changes: dict[str, Any]) -> Record | None:
        return self.store.patch(id, changes)

    def delete(self, test: Filter) -> int:
        return self.store.delete(lambda reading: np.flatnonzero(reading.select(test).mask))

    def fix_omega(self, omega: float) -> None:
        with self.store.write_lock:
            settings = self.manifest.settings
            if settings.omega is None:
                self.store.change_settings(settings.model_copy(update={"omega": omega}))

    def close(self) -> None:
        self.store.close()


class LocalCatalog:
    """The collections of one data folder, all loaded when it is opened."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.folder = DataFolder(path)
        self._lock = threading.Lock()
        self._backends: dict[str, LocalBackend] = {}
        self._closed = False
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
                for backend in self._backends.values():
                    backend.close()
                self._backends.clear()
                self.folder.close()
