"""The default backend: a collection's folder on this machine, with FAISS indexes in memory."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic_core import from_json, to_json

from spanseek.backends.local.background import Background
from spanseek.backends.local.compaction import Compaction, in_parts, waste
from spanseek.backends.local.disk import disk_errors
from spanseek.backends.local.files import RowFiles
from spanseek.backends.local.partitions import PartitionCache
from spanseek.backends.local.state import Selection, State
from spanseek.backends.local.store import Store
from spanseek.backends.local.view import ReadView
from spanseek.features.gaps import Bytes
from spanseek.geometry.lapack import Doubles
from spanseek.index.codes.ivf import IvfIndex
from spanseek.index.codes.routing import Checkpoint
from spanseek.index.codes.spaces import space_of
from spanseek.index.codes.table import CodeTable
from spanseek.model.backend import Dump, ItemBatch
from spanseek.model.checksums import BASIS, CODE
from spanseek.model.errors import damaged
from spanseek.model.filters import Filter
from spanseek.model.manifest import Manifest, settled
from spanseek.model.meter import Meter, unlimited
from spanseek.model.records import Record
from spanseek.model.rows import Integers, Mask, Rows
from spanseek_client.protocol.wording import quoted

_SPOOLED_BYTES = 32 << 20
_LINE_BYTES = 2 << 20
_RECORDS_AT_ONCE = 64  # parsing holds the GIL, and each may have 64 KiB of metadata
_FAR_BEHIND = 3.0  # waste at which writes wait for the compaction that is under way


def _lines(reader: ReadView, rows: Integers) -> Iterator[tuple[Integers, bytes]]:
    """Records as short lines of JSON, with their rows."""
    first, size, pieces = 0, 0, []
    for end in range(_RECORDS_AT_ONCE, len(rows) + _RECORDS_AT_ONCE, _RECORDS_AT_ONCE):
        pieces.append(to_json(reader.records(rows[end - _RECORDS_AT_ONCE : end]))[1:-1])
        if (size := size + len(pieces[-1])) >= _LINE_BYTES or end >= len(rows):
            yield rows[first:end], b"[%b]\n" % b",".join(pieces)
            first, size, pieces = end, 0, []


class LocalReader(ReadView):
    """The store's view, with the index of the same files. Use it in a `with` block."""

    def __init__(self, store: Store, index_of: Callable[[State], CodeTable], meter: Meter) -> None:
        super().__init__(store.name, *store.begin_reading(), meter.charge_field_rows)
        self._store, self._index_of, self._meter = store, index_of, meter

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._store.end_reading(self.state, self.database, error)

    def nearest(
        self, code: Bytes, selection: Selection, rank: int, size: int, recall: float
    ) -> tuple[Integers, Doubles]:
        self.require_intact_codes()
        size = min(size, selection.counts[rank])
        index = self._index_of(self.state)
        return index.nearest(code, selection, rank, size, recall, self._meter.charge_codes)

    def resident(self, selection: Selection, rank: int) -> tuple[IvfIndex, State, Mask] | None:
        self.require_intact_codes()
        index = self._index_of(self.state).inverted_file(rank)
        return None if index is None else (index, self.state, selection.mask)

    def sample(self, count: int, seed: int) -> Integers:
        return np.random.default_rng(seed).permutation(np.flatnonzero(self.state.live.mask))[:count]


class LocalBackend:
    """One collection's store, and the index that follows it."""

    filters_here = True

    def __init__(self, folder: Path, background_turns: threading.Semaphore) -> None:
        self.store = Store(folder)
        self._indexes = weakref.WeakKeyDictionary[RowFiles, CodeTable]()
        self._space = space_of(self.manifest.settings.feature_map, self.manifest.layout.code_width)
        self._compacting = threading.Lock()
        self._cache = PartitionCache(folder)
        files = self.store.state.files
        self._indexes[files] = CodeTable(self._space, self._cache.load(files.extent.generation))
        self._background = Background(folder.name, self._urgency, self._maintain, background_turns)
        self._background.wake()

    @property
    def manifest(self) -> Manifest:
        return self.store.manifest

    def _index(self, state: State) -> CodeTable:
        """The index of a state's files, holding at least that state's rows."""
        index = self._indexes[state.files]
        index.follow(state.rows.codes, state.rows.ranks)
        return index

    def count(self) -> int:
        return self.store.state.count

    def index_status(self) -> tuple[str, bool]:
        return "ivf" if self._index(
            self.store.state
        ).partitions() else "flat", self._background.busy

    def disk_bytes(self) -> int:
        size = 0
        for path in self.store.folder.glob("*"):
            with suppress(FileNotFoundError):
                size += path.stat().st_size
        return size

    def _urgency(self) -> float:
        state = self.store.state
        return max(waste(state), self._index(state).stalest(state.live.counts)[0])

    def _maintain(self, checkpoint: Checkpoint) -> None:
        state = self.store.state
        index = self._index(state)
        staleness, rank = index.stalest(state.live.counts)
        if waste(state) >= min(1, staleness):
            self.compact(checkpoint)
        else:
            index.retrain(rank, state.live.rows(rank), checkpoint)
            self._save_partitions()

    def compact(self, checkpoint: Checkpoint) -> None:
        """Rewrite the files without their dead rows."""
        with self._compacting, disk_errors(self.store.name):
            compaction = Compaction(self.store)
            try:
                compaction.catch_up(checkpoint)
                partitions = self._index(self.store.state).partitions_for(compaction.origins)
                index = self._indexes[compaction.files] = CodeTable(self._space, partitions)
                rows = compaction.files.rows()
                index.follow(rows.codes, rows.ranks, checkpoint)
                compaction.catch_up(checkpoint)
                compaction.finish()
            finally:
                compaction.discard()
            self._save_partitions()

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

    def _save_partitions(self) -> None:
        state = self.store.state
        self._cache.save(state.files.extent.generation, self._index(state).partitions())

    def read(self, meter: Meter | None = None) -> LocalReader:
        return LocalReader(self.store, self._index, meter or unlimited())

    def upsert(self, records: Sequence[Record], parts: Sequence[Rows]) -> None:
        if waste(self.store.state) >= _FAR_BEHIND:
            with self._compacting:
                pass
        self.store.upsert(records, parts)
        self._index(self.store.state)
        self._background.note_write()

    def patch(self, id: str, changes: dict[str, Any]) -> Record | None:
        return self.store.patch(id, changes)

    def delete(self, test: Filter) -> int:
        deleted = self.store.delete(lambda reading: np.flatnonzero(reading.select(test).mask))
        self._background.note_write()
        return deleted

    def settle(self, blanks: Mapping[str, Any]) -> None:
        with self.store.write_lock:
            if (settings := settled(self.manifest.settings, blanks)) != self.manifest.settings:
                self.store.change_settings(settings)

    def close(self, *, wait: bool) -> None:
        self._background.close()
        self.store.close(wait=wait)
        self._save_partitions()
