"""What a collection in a folder can do without writing, whichever process has it open."""

import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, suppress

import numpy as np
from pydantic_core import from_json, to_json

from spanseek.backends.local.reader import Indexes, LocalReader
from spanseek.backends.local.storage.compaction import in_parts
from spanseek.backends.local.storage.state import State
from spanseek.backends.local.storage.view import Commits, ReadView
from spanseek.model.backend import Dump, ItemBatch
from spanseek.model.checksums import BASIS, CODE
from spanseek.model.errors import damaged
from spanseek.model.manifest import Manifest
from spanseek.model.meter import Meter, unlimited
from spanseek.model.records import Record
from spanseek.model.rows import Integers
from spanseek_client.protocol.wording import quoted

_SPOOLED_BYTES = 32 << 20
_LINE_BYTES = 2 << 20
_RECORDS_AT_ONCE = 64  # parsing holds the GIL, and each may have 64 KiB of metadata


def _lines(reader: ReadView, rows: Integers) -> Iterator[tuple[Integers, bytes]]:
    """Records as short lines of JSON, with their rows."""
    first, size, pieces = 0, 0, []
    for end in range(_RECORDS_AT_ONCE, len(rows) + _RECORDS_AT_ONCE, _RECORDS_AT_ONCE):
        pieces.append(to_json(reader.records(rows[end - _RECORDS_AT_ONCE : end]))[1:-1])
        if (size := size + len(pieces[-1])) >= _LINE_BYTES or end >= len(rows):
            yield rows[first:end], b"[%b]\n" % b",".join(pieces)
            first, size, pieces = end, 0, []


class ReadingBackend(ABC):
    filters_here = True
    store: Commits

    @abstractmethod
    def _indexes_of(self, state: State) -> Indexes: ...

    @property
    def manifest(self) -> Manifest:
        return self.store.manifest

    def count(self) -> int:
        return self.store.state.count

    def _index_kind(self) -> str:
        state = self.store.state
        return "ivf" if self._indexes_of(state).codes_for(state).partitions() else "flat"

    def disk_bytes(self) -> int:
        size = 0
        for path in self.store.folder.glob("*"):
            with suppress(FileNotFoundError):
                size += path.stat().st_size
        return size

    def read(self, meter: Meter | None = None) -> LocalReader:
        return LocalReader(self.store, self._indexes_of, meter or unlimited())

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
