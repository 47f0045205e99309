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

from spanseek.engine.backend import Dump, Part
from spanseek.engine.background import Background
from spanseek.engine.meter import Meter, unlimited
from spanseek.engine.plancache import PlanCache
from spanseek.features.gaps import Bytes
from spanseek.geometry.lapack import Doubles
from spanseek.index.codeindex import CodeIndex
from spanseek.index.ivf import IvfIndex
from spanseek.index.routing import Checkpoint
from spanseek.index.spaces import space_of
from spanseek.store.checksums import BASIS, CODE
from spanseek.store.compaction import Compaction, in_parts, waste
from spanseek.store.disk import damaged, disk_errors
from spanseek.store.fields import Mask
from spanseek.store.filters import Filter
from spanseek.store.manifest import Manifest, settled
from spanseek.store.reading import Reading
from spanseek.store.records import Record
from spanseek.store.rows import Integers, RowFiles, Rows
from spanseek.store.state import Selection, State
from spanseek.store.store import Store
from spanseek_client.protocol.wording import quoted

_SPOOLED_BYTES = 32 << 20
_LINE_BYTES = 2 << 20
_RECORDS_AT_ONCE = 64  # parsing holds the GIL, and each may have 64 KiB of metadata
_FAR_BEHIND = 3.0  # waste at which writes wait for the compaction that is under way


def _lines(reader: Reading, rows: Integers) -> Iterator[tuple[Integers, bytes]]:
    """Records as short lines of JSON, with their rows."""
    first, size, pieces = 0, 0, []
    for end in range(_RECORDS_AT_ONCE, len(rows) + _RECORDS_AT_ONCE, _RECORDS_AT_ONCE):
        pieces.append(to_json(reader.records(rows[end - _RECORDS_AT_ONCE : end]))[1:-1])
        if (size := size + len(pieces[-1])) >= _LINE_BYTES or end >= len(rows):
            yield rows[first:end], b"[%b]\n" % b",".join(pieces)
            first, size, pieces = end, 0, []


class LocalReader(Reading):
    """The store's view, with the index of the same files. Use it in a `with` block."""

    def __init__(self, store: Store, index_of: Callable[[State], CodeIndex], meter: Meter) -> None:
        super().__init__(store.name, *store.begin_reading(), meter.charge_field_rows)
        self._store, self._index_of, self._meter = store, index_of, meter

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._store.end_reading(self.state, self.database, error)

    def nearest(
        self, code: Bytes, selection: Selection, rank: int, size: int, recall: float
    ) -> tuple[Integers, Doubles]:
        self.require_sound_codes()
        size = min(size, selection.counts[rank])
        index = self._index_of(self.state)
        return index.nearest(code, selection, rank, size, recall, self._meter.charge_codes)

    def resident(self, selection: Selection, rank: int) -> tuple[IvfIndex, State, Mask] | None:
        self.require_sound_codes()
        index = self._index_of(self.state).inverted_file(rank)
        return None if index is None else (index, self.state, selection.mask)

    def sample(self, count: int, seed: int) -> Integers:
        return np.random.default_rng(seed).permutation(np.flatnonzero(self.state.live.mask))[:count]


class LocalBackend:
    """One collection's store, and the index that follows it."""

    filters_here = True

    def __init__(self, folder: Path, background_turns: threading.Semaphore) -> None:
        self.store = Store(folder)
        self._indexes = weakref.WeakKeyDictionary[RowFiles, CodeIndex]()
        self._space = space_of(self.manifest.settings.feature_map, self.manifest.layout.code_width)
        self._compacting = threading.Lock()
        self._cache = PlanCache(folder)
        files = self.store.state.files
        self._indexes[files] = CodeIndex(self._space, self._cache.load(files.extent.generation))
        self._background = Background(folder.name, self._urgency, self._maintain, background_turns)
        self._background.wake()

    @property
    def manifest(self) -> Manifest:
        return self.store.manifest

    def _index(self, state: State) -> CodeIndex:
        """The index of a state's files, holding at least that state's rows."""
        index = self._indexes[state.files]
        index.follow(state.rows.codes, state.rows.ranks)
        return index

    def count(self) -> int:
        return self.store.state.count

    def index_status(self) -> tuple[str, bool]:
        return "ivf" if self._index(self.store.state).plans() else "flat", self._background.busy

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
            self._save_plans()

    def compact(self, checkpoint: Checkpoint) -> None:
        """Rewrite the files without their dead rows."""
        with self._compacting, disk_errors(self.store.name):
            compaction = Compaction(self.store)
            try:
                compaction.catch_up(checkpoint)
                plans = self._index(self.store.state).plans_for(compaction.origins)
                index = self._indexes[compaction.files] = CodeIndex(self._space, plans)
                rows = compaction.files.rows()
                index.follow(rows.codes, rows.ranks, checkpoint)
                compaction.catch_up(checkpoint)
                compaction.finish()
            finally:
                compaction.discard()
            self._save_plans()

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

        def parts() -> Iterator[Part]:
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

    def _save_plans(self) -> None:
        state = self.store.state
        self._cache.save(state.files.extent.generation, self._index(state).plans())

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
        self._save_plans()
