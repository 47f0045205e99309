"""The default backend: a collection's folder on this machine, with FAISS indexes in memory."""

import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from spanseek.engine.background import Background
from spanseek.engine.plancache import PlanCache
from spanseek.features.gaps import Bytes
from spanseek.geometry.lapack import Doubles
from spanseek.index.codeindex import CodeIndex
from spanseek.index.routing import Checkpoint
from spanseek.index.spaces import BitSpace, ByteSpace
from spanseek.store.filters import Filter
from spanseek.store.manifest import Manifest
from spanseek.store.reading import Reading
from spanseek.store.records import Record
from spanseek.store.rows import Integers, RowFiles, Rows
from spanseek.store.state import Selection, State
from spanseek.store.store import Store


class LocalReader(Reading):
    """The store's view, with the index of the same files. Use it in a `with` block."""

    def __init__(self, store: Store, index_of: Callable[[State], CodeIndex]) -> None:
        super().__init__(store.name, *store.begin_reading())
        self._store, self._index_of = store, index_of

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._store.end_reading(self.database, error)

    def nearest(
        self, code: Bytes, selection: Selection, rank: int, size: int, recall: float
    ) -> tuple[Integers, Doubles]:
        self.require_sound_codes()
        return self._index_of(self.state).nearest(code, selection, rank, size, recall)


class LocalBackend:
    """One collection's store, and the index that follows it."""

    def __init__(self, folder: Path) -> None:
        self.store = Store(folder)
        self._indexes = weakref.WeakKeyDictionary[RowFiles, CodeIndex]()
        width = self.manifest.layout.code_width
        binary = self.manifest.settings.feature_map == "binary"
        self._space = BitSpace(width) if binary else ByteSpace(width)
        self._cache = PlanCache(folder)
        files = self.store.state.files
        self._indexes[files] = CodeIndex(self._space, self._cache.load(files.extent.generation))
        self._background = Background(folder.name, self._urgency, self._maintain)
        self._background.wake()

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

    def index_status(self) -> tuple[str, bool]:
        return "ivf" if self._index(self.store.state).plans() else "flat", self._background.busy

    def _urgency(self) -> float:
        state = self.store.state
        return self._index(state).stalest(state.live.counts)[0]

    def _maintain(self, checkpoint: Checkpoint) -> None:
        state = self.store.state
        index = self._index(state)
        _, rank = index.stalest(state.live.counts)
        index.retrain(rank, state.live.rows(rank), checkpoint)
        self._save_plans()

    def _save_plans(self) -> None:
        state = self.store.state
        self._cache.save(state.files.extent.generation, self._index(state).plans())

    def read(self) -> LocalReader:
        return LocalReader(self.store, self._index)

    def upsert(self, records: Sequence[Record], parts: Sequence[Rows]) -> None:
        self.store.upsert(records, parts)
        self._index(self.store.state)
        self._background.note_write()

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
        self._background.close()
        self.store.close()
        self._save_plans()
