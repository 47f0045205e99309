"""The default backend: a collection's folder on this machine, and its indexes."""

import math
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from spanseek.backends.local.base import ReadingBackend
from spanseek.backends.local.indexes.background import Background
from spanseek.backends.local.indexes.bounds import Bounds, Cover
from spanseek.backends.local.indexes.partitions import PartitionCache
from spanseek.backends.local.storage.appendfile import map_cached_pages
from spanseek.backends.local.storage.compaction import Compaction, waste
from spanseek.backends.local.storage.disk import disk_errors
from spanseek.backends.local.storage.erasure import Eraser
from spanseek.backends.local.storage.rebuild import Rebuild
from spanseek.backends.local.storage.rowfiles import RowFiles
from spanseek.backends.local.storage.state import State
from spanseek.backends.local.storage.store import Store
from spanseek.index.codes.resident import ResidentCodeIndex
from spanseek.index.codes.routing import Checkpoint, IvfPartition
from spanseek.index.codes.spaces import space_of
from spanseek.index.codes.table import CodeTable
from spanseek.model.backend import Change, ItemBatch, take
from spanseek.model.errors import settings_changed
from spanseek.model.filters import Filter
from spanseek.model.manifest import Manifest, filled_in
from spanseek.model.meter import Meter, carry_on
from spanseek.model.records import Record
from spanseek.model.rows import Rows
from spanseek.native.compiling import are_ready
from spanseek_client import NotFoundError

_WORTH_MAPPING = 16 << 20
# A write of a middling size leaves its bounds to the background, to overlap the next one's wait for
# the disk. A search that comes first makes them itself, so the backlog is kept from growing long.
_SHORT_BACKLOG, _LONG_BACKLOG = 1 << 20, 64 << 20
_MANY_RECORDS, _RECORDS_AT_ONCE = 2048, 1 << 14  # searches themselves cache a few
_FAR_BEHIND = 3.0  # waste at which writes wait for the compaction that is under way


@dataclass(frozen=True)
class _OwnIndexes:
    codes: CodeTable
    bounds: Bounds

    def codes_for(self, state: State) -> CodeTable:
        self.codes.follow(state.rows.codes, state.rows.ranks)
        return self.codes

    def cover(self, stored: Rows, rank: int) -> Cover | None:
        return self.bounds.cover(stored, rank)


class LocalBackend(ReadingBackend):
    """One collection's store, and the index that follows it."""

    store: Store

    def __init__(self, folder: Path, background_turns: threading.Semaphore) -> None:
        self.store = Store(folder)
        self._indexes = weakref.WeakKeyDictionary[RowFiles, _OwnIndexes]()
        self._next_generation = threading.Lock()
        """Held by the one compaction or rebuild that is writing it."""
        self._compacting = threading.Lock()
        self._rebuilding = self._closing = self._has_stale_indexes = False
        self._cache, self._eraser = PartitionCache(folder), Eraser(self.store)
        state = self.store.state
        partitions = self._cache.load(state.files.extent.generation)
        self._new_indexes(state.manifest, state.files, partitions).bounds.load(
            state.rows, state.live.counts
        )
        self._unmapped = state.rows.floats.nbytes >= _WORTH_MAPPING
        self._eraser.erase()
        self._cache_records(carry_on)
        self._background = Background(folder.name, self._most_urgent, background_turns)
        self._background.wake()

    def _new_indexes(
        self, manifest: Manifest, files: RowFiles, partitions: dict[int, IvfPartition]
    ) -> _OwnIndexes:
        space = space_of(manifest.settings.feature_map, manifest.layout.code_width)
        bounds = Bounds(self.store.folder, files.extent.generation, manifest.settings.weighting)
        indexes = self._indexes[files] = _OwnIndexes(CodeTable(space, partitions), bounds)
        return indexes

    def _indexes_of(self, state: State) -> _OwnIndexes:
        return self._indexes[state.files]

    def _codes(self, state: State) -> CodeTable:
        return self._indexes[state.files].codes_for(state)

    def index_status(self) -> tuple[str, bool]:
        """The kernels that search an index count as part of it."""
        kind, is_busy = self._index_kind(), self._background.busy
        has_index = kind != "flat" or self._indexes_of(self.store.state).bounds.by_rank
        return kind, is_busy or bool(has_index and not are_ready(*ResidentCodeIndex.kernels))

    def _map_bases(self, checkpoint: Checkpoint) -> None:
        self._unmapped = False
        map_cached_pages(self.store.state.rows.floats, checkpoint)

    def _most_urgent(self) -> tuple[float, Callable[[Checkpoint], None]]:
        """The background work to do first, and 1 or more if any is due."""
        state = self.store.state
        if self._has_stale_indexes:  # this thread may still have been writing them
            return math.inf, lambda _: self._save_indexes()
        if self._unmapped:
            return math.inf, self._map_bases
        codes, bounds, live = self._codes(state), self._indexes[state.files].bounds, state.live
        if bounds.backlog(state.rows) > _SHORT_BACKLOG:
            return math.inf, lambda _: bounds.follow(state.rows)
        stale_codes, codes_rank = codes.stalest(live.counts)
        stale_bounds, bounds_rank = bounds.stalest(state.rows.dim, live.counts)

        def train_codes(checkpoint: Checkpoint) -> None:
            codes.retrain(codes_rank, live.rows(codes_rank), checkpoint)
            self.store.state.forget_plans()
            self._save_indexes()

        def train_bounds(checkpoint: Checkpoint) -> None:
            bounds.retrain(state.rows, bounds_rank, live.rows(bounds_rank), checkpoint)
            self.store.state.forget_plans()

        training = train_codes if stale_codes >= stale_bounds else train_bounds
        dead = 0.0 if self._rebuilding else waste(state)
        if (urgency := max(dead, stale_codes, stale_bounds)) >= 1:
            return urgency, self.compact if dead >= 1 else training
        return float(state.records.lacks(len(state.rows)) > _MANY_RECORDS), self._cache_records

    def _cache_records(self, checkpoint: Checkpoint) -> None:
        with self.read() as reader:
            reader.cache_records(_RECORDS_AT_ONCE, checkpoint)

    def compact(self, checkpoint: Checkpoint) -> None:
        """Rewrite the files without their dead rows, unless a rebuild is doing so."""
        if not self._next_generation.acquire(blocking=False):
            return
        try:
            with self._compacting, disk_errors(self.store.name):
                self._compact(checkpoint)
        finally:
            self._next_generation.release()
        self._eraser.erase()  # rows that died while they were copied

    def _compact(self, checkpoint: Checkpoint) -> None:
        compaction, old = Compaction(self.store), self.store.state
        try:
            compaction.catch_up(checkpoint)
            partitions = self._codes(self.store.state).partitions_for(compaction.origins)
            new, rows = (
                self._new_indexes(old.manifest, compaction.files, partitions),
                compaction.files.rows(),
            )
            new.codes.follow(rows.codes, rows.ranks, checkpoint)
            new.bounds.inherit(self._indexes[old.files].bounds, rows, checkpoint)
            # Readers in other processes need it as soon as they see the new files.
            self._cache.save(compaction.files.extent.generation, new.codes.partitions(), tidy=False)
            compaction.catch_up(checkpoint)
            compaction.finish()
        finally:
            compaction.discard()
            self._save_indexes()

    def _require_open(self) -> None:
        if self._closing:
            message = f"collection {self.store.name!r} has been deleted or closed"
            raise NotFoundError(message, code="collection_not_found")

    def reconfigure(self, change: Change) -> None:
        if change.remake is None:
            with self.store.write_lock:
                self.store.change_settings(change.over(self.manifest))
            return
        while not self._next_generation.acquire(timeout=0.1):
            change.report(0, self.count())
        try:
            self._rebuilding = True
            with disk_errors(self.store.name):
                self._rebuild(change)
        finally:
            self._rebuilding = False
            self._next_generation.release()
            self._background.wake()
        self._eraser.erase()

    def _rebuild(self, change: Change) -> None:
        """The new indexes are trained afterwards, as they are after an upload."""
        self._require_open()
        rebuild = Rebuild(self.store, change)
        try:
            codes = self._new_indexes(change.new, rebuild.files, {}).codes
            rebuild.nearly_catch_up(self._require_open)
            rows = rebuild.files.rows()
            codes.follow(rows.codes, rows.ranks, self._require_open)
            rebuild.finish(self._require_open)
            self._has_stale_indexes = True
        finally:
            rebuild.discard()
            self.store.remove_unused_probes()

    def _save_indexes(self) -> None:
        """Also removes those of earlier generations."""
        self._has_stale_indexes = False
        state = self.store.state
        self._cache.save(state.files.extent.generation, self._codes(state).partitions())
        self._indexes[state.files].bounds.tidy()

    def upsert(self, manifest: Manifest, records: Sequence[Record], parts: Sequence[Rows]) -> None:
        with self._adding():
            before = self.store.state.count
            self.store.upsert(manifest, records, parts)
            if self.store.state.count != before + len(records):  # some were replaced
                self._eraser.erase()

    def revise(
        self, manifest: Manifest, ids: list[str], change: Callable[[ItemBatch], ItemBatch | None]
    ) -> None:
        with self._adding(), self.store.write_lock:  # under which no live row can be erased
            with self.read() as reader:
                if reader.manifest is not manifest:
                    raise settings_changed(self.store.name)
                old = take(reader, reader.find(ids))
            if new := change(old):
                self.store.upsert(manifest, new[0], [new[1]])

    @contextmanager
    def _adding(self) -> Iterator[None]:
        """Around a write of rows: it may not outrun compaction, and the indexes follow it."""
        if waste(self.store.state) >= _FAR_BEHIND:
            with self._compacting:
                pass
        yield
        state = self.store.state
        self._codes(state)
        bounds = self._indexes[state.files].bounds
        if not _SHORT_BACKLOG < bounds.backlog(state.rows) < _LONG_BACKLOG:
            bounds.follow(state.rows)
        self._background.note_write()

    def patch(self, ids: list[str], change: Callable[[Record], Record]) -> list[Record]:
        return self.store.patch(ids, change)

    def delete(self, test: Filter, meter: Meter) -> int:
        deleted = self.store.delete(lambda reading: np.flatnonzero(reading.select(test).mask))
        self._eraser.erase()
        self._background.note_write()
        return deleted

    def fill_settings(self, blanks: Mapping[str, Any]) -> None:
        with self.store.write_lock:
            if (settings := filled_in(self.manifest.settings, blanks)) != self.manifest.settings:
                self.store.change_settings(replace(self.manifest, settings=settings))

    def close(self, *, wait: bool) -> None:
        self._closing = True
        self._background.close()
        with self._next_generation:  # a rebuild stops at its next step
            self._eraser.close()
            self.store.close(wait=wait)
        self._save_indexes()
