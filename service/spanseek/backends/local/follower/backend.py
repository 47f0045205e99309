"""A collection that this process only reads."""

import threading
import weakref
from pathlib import Path
from typing import Any, NoReturn

from spanseek.backends.local.base import ReadingBackend
from spanseek.backends.local.follower.indexes import BorrowedIndexes
from spanseek.backends.local.follower.store import Follower
from spanseek.backends.local.storage.appendfile import map_cached_pages
from spanseek.backends.local.storage.rowfiles import RowFiles
from spanseek.backends.local.storage.state import State
from spanseek.index.codes.spaces import space_of
from spanseek.model.meter import carry_on
from spanseek_client import (
    AccessError,
)

_RECORDS_AT_ONCE = 1 << 17  # a long read would pin the writer's log


def refuse_to_write(*_: Any) -> NoReturn:
    message = "this would change the data folder, which was opened read-only"
    raise AccessError(message, code="read_only", status=403)


class ReadOnlyBackend(ReadingBackend):
    store: Follower
    upsert = revise = patch = delete = fill_settings = reconfigure = refuse_to_write

    def __init__(self, folder: Path) -> None:
        self.store = Follower(folder)
        self._indexes = weakref.WeakKeyDictionary[RowFiles, BorrowedIndexes]()
        self._borrowing = threading.Lock()
        self._mapped: BorrowedIndexes | None = None

    def _indexes_of(self, state: State) -> BorrowedIndexes:
        if (indexes := self._indexes.get(state.files)) is None:
            with self._borrowing:
                if (indexes := self._indexes.get(state.files)) is None:
                    space = space_of(state.manifest.settings.feature_map, state.rows.codes.shape[1])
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
        with self.read() as reader:
            reader.cache_records(_RECORDS_AT_ONCE)
        if indexes is not self._mapped:
            self._mapped = indexes
            map_cached_pages(state.rows.floats, carry_on)
