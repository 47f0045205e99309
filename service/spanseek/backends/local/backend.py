"""The default backend: a collection's folder on this machine, and its indexes."""

import math
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from spanseek.backends.local.appendfile import map_cached_pages
from spanseek.backends.local.background import Background
from spanseek.backends.local.bounds import Bounds
from spanseek.backends.local.compaction import Compaction, in_parts, waste
from spanseek.backends.local.disk import disk_errors
from spanseek.backends.local.files import RowFiles
from spanseek.backends.local.partitions import PartitionCache
from spanseek.backends.local.reader import Indexes, LocalReader
from spanseek.backends.local.state import State
from spanseek.backends.local.store import Store
from spanseek.backends.local.view import ReadView
from spanseek.index.codes.routing import Checkpoint
from spanseek.index.codes.spaces import space_of
from spanseek.index.codes.table import CodeTable
from spanseek.model.backend import Dump, ItemBatch, take
from spanseek.model.checksums import BASIS, CODE
from spanseek.model.errors import damaged
from spanseek.model.filters import Filter
from spanseek.model.manifest import Manifest, filled_in
from spanseek.model.meter import Meter, unlimited
from spanseek.model.records import Record
from spanseek.model.rows import Integers, Rows
from spanseek_client.protocol.wording import quoted

_SPOOLED_BYTES = 32 << 20
_LINE_BYTES = 2 << 20
_RECORDS_AT_ONCE = 64  # parsing holds the GIL, and each may have 64 KiB of metadata
_WORTH_MAPPING = 16 << 20
# A write of a middling size leaves its bounds to the background, to overlap the next one's wait for
# the disk. A search that comes first makes them itself, so the backlog is kept from growing long.
_SHORT_BACKLOG, _LONG_BACKLOG = 1 << 20, 64 << 20
_FAR_BEHIND = 3.0  # waste at which writes wait for the compaction that is under way


def _lines(reader: ReadView, rows: Integers) -> Iterator[tuple[Integers, bytes]]:
    """Records as short lines of JSON, with their rows."""
    first, size, pieces = 0, 0, []
    for end in range(_RECORDS_AT_ONCE, len(rows) + _RECORDS_AT_ONCE, _RECORDS_AT_ONCE):
        pieces.append(to_json(reader.records(rows[end - _RECORDS_AT_ONCE : end]))[1:-1])
        if (size := size + len(pieces[-1])) >= _LINE_BYTES or end >= len(rows):
            yield rows[first:end], b"[%b]\n" % b",".join(pieces)
            first, size, pieces = end, 0, []


class LocalBackend:
    """One collection's store, and the index that follows it."""

    filters_here = True

    def __init__(self, folder: Path, background_turns: threading.Semaphore) -> None:
        self.store = Store(folder)
        self._indexes = weakref.WeakKeyDictionary[RowFiles, Indexes]()
        self._space = space_of(self.manifest.settings.feature_map, self.manifest.layout.code_width)
        self._compacting = threading.Lock()
        self._cache = PartitionCache(folder)
        state = self.store.state
        generation = state.files.extent.generation
        codes, bounds = (
            CodeTable(self._space, self._cache.load(generation)),
            Bounds(folder, generation, self.manifest.settings.weighting),
        )
        bounds.load(state.rows, state.live.counts)
        self._indexes[state.files] = Indexes(codes, bounds)
        self._unmapped = state.rows.floats.nbytes >= _WORTH_MAPPING
        self._background = Background(folder.name, self._most_urgent, background_turns)
        self._background.wake()

    @property
    def manifest(self) -> Manifest:
        return self.store.manifest

    def _codes(self, state: State) -> CodeTable:
        return self._indexes[state.files].codes_for(state)

    def count(self) -> int:
        return self.store.state.count

    def index_status(self) -> tuple[str, bool]:
        inverted = self._codes(self.store.state).partitions()
        return "ivf" if inverted else "flat", self._background.busy

    def disk_bytes(self) -> int:
        size = 0
        for path in self.store.folder.glob("*"):
            with suppress(FileNotFoundError):
                size += path.stat().st_size
        return size

    def _map_bases(self, checkpoint: Checkpoint) -> None:
        self._unmapped = False
        map_cached_pages(self.store.state.rows.floats, checkpoint)

    def _most_urgent(self) -> tuple[float, Callable[[Checkpoint], None]]:
        """The background work to do first, and 1 or more if any is due."""
        state = self.store.state
        if self._unmapped:
            return math.inf, self._map_bases
        codes, bounds, live = self._codes(state), self._indexes[state.files].bounds, state.live
        if bounds.backlog(state.rows) > _SHORT_BACKLOG:
            return math.inf, lambda _: bounds.follow(state.rows)
        stale_codes, codes_rank = codes.stalest(live.counts)
        stale_bounds, bounds_rank = bounds.stalest(state.rows.dim, live.counts)

        def train_codes(checkpoint: Checkpoint) -> None:
            codes.retrain(codes_rank, live.rows(codes_rank), checkpoint)
            self._save_indexes()

        def train_bounds(checkpoint: Checkpoint) -> None:
            bounds.retrain(state.rows, bounds_rank, live.rows(bounds_rank), checkpoint)

        training = train_codes if stale_codes >= stale_bounds else train_bounds
        dead = waste(state)
        return max(dead, stale_codes, stale_bounds), self.compact if dead >= 1 else training

    def compact(self, checkpoint: Checkpoint) -> None:
        """Rewrite the files without their dead rows."""
        with self._compacting, disk_errors(self.store.name):
            compaction, old = Compaction(self.store), self.store.state.files
            try:
                compaction.catch_up(checkpoint)
                partitions = self._codes(self.store.state).partitions_for(compaction.origins)
                codes, rows = CodeTable(self._space, partitions), compaction.files.rows()
                codes.follow(rows.codes, rows.ranks, checkpoint)
                bounds = Bounds(
                    self.store.folder,
                    compaction.files.extent.generation,
                    self.manifest.settings.weighting,
                )
                bounds.inherit(self._indexes[old].bounds, rows, checkpoint)
                self._indexes[compaction.files] = Indexes(codes, bounds)
                compaction.catch_up(checkpoint)
                compaction.finish()
            finally:
                compaction.discard()
                self._save_indexes()

    def dump(self) -> Dump:
        # The files never change under a state, but an open transaction would pin SQLite's log, so
        # the records are set aside first.
        spool = tempfile.SpooledTemporaryFile(_SPOOLED_BYTES)  # noqa: SIM115
        with ExitStack() as undo, self.read() as reader:
            undo.enter_context(spool)
            state, manifest, groups = reader.state, self.manifest, []
            for rows in in_parts(state.rows, np.flatnonzero(state.live.mask)):
                for some, line in _lines(reader, rows):
                    groups.append(some)
                    spool.write(line)
            spool.seek(0)
            undo.pop_all()

        def parts() -> Iterator[ItemBatch]:
            for rows, line in zip(groups, spool, strict=True):
                records = [Record(*fields) for fields in from_json(line)]
                part = state.rows.take(rows)
                if len(bad := part.failing(np.arange(len(part)), BASIS | CODE)):
                    what = f"item {quoted(records[bad[0]].id)} fails its checksum"
                    raise damaged(self.store.name, what)
                yield records, part

        iterator = parts()
        weakref.finalize(iterator, spool.close)
        return Dump(manifest, state.live.counts, iterator)

    def _save_indexes(self) -> None:
        state = self.store.state
        self._cache.save(state.files.extent.generation, self._codes(state).partitions())
        self._indexes[state.files].bounds.tidy()

    def read(self, meter: Meter | None = None) -> LocalReader:
        return LocalReader(self.store, self._indexes, meter or unlimited())

    def upsert(self, records: Sequence[Record], parts: Sequence[Rows]) -> None:
        with self._adding():
            self.store.upsert(records, parts)

    def revise(self, ids: list[str], change: Callable[[ItemBatch], ItemBatch | None]) -> None:
        with self._adding(), self.store.write_lock:
            with self.read() as reader:
                old = take(reader, reader.find(ids), self.manifest)
            if new := change(old):
                self.store.upsert(new[0], [new[1]])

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

    def delete(self, test: Filter) -> int:
        deleted = self.store.delete(lambda reading: np.flatnonzero(reading.select(test).mask))
        self._background.note_write()
        return deleted

    def fill_settings(self, blanks: Mapping[str, Any]) -> None:
        with self.store.write_lock:
            if (settings := filled_in(self.manifest.settings, blanks)) != self.manifest.settings:
                self.store.change_settings(settings)

    def close(self, *, wait: bool) -> None:
        self._background.close()
        self.store.close(wait=wait)
        self._save_indexes()
