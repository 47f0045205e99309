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
from spanseek.backends.local.storage.erasure import keep_unerased
from spanseek.backends.local.storage.state import State
from spanseek.backends.local.storage.view import Commits, ReadView
from spanseek.model.backend import Dump, ItemBatch
from spanseek.model.checksums import BASIS, CODE
from spanseek.model.errors import damaged
from spanseek.model.kept import is_intact
from spanseek.model.manifest import Manifest
from spanseek.model.meter import Meter, unlimited
from spanseek.model.records import Record
from spanseek.model.rows import Integers, Rows
from spanseek.native.scratch import temporary_folder
from spanseek_client.protocol.replies import RebuildProgress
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
        return self.store.state.manifest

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

    def rebuild_elsewhere(self) -> RebuildProgress | None:
        return None  # a folder has one writer

    def cancel_elsewhere(self) -> bool:
        return False

    def read(self, meter: Meter | None = None, *, with_samples: bool = False) -> LocalReader:
        return LocalReader(self.store, self._indexes_of, meter or unlimited(), with_samples)

    def dump(self) -> Dump:
        # The files never change under a state, but an open transaction would pin SQLite's log, so
        # the records are set aside first.
        with ExitStack() as held:
            spool = held.enter_context(
                tempfile.SpooledTemporaryFile(_SPOOLED_BYTES, dir=temporary_folder())
            )
            held.enter_context(keep_unerased(self.store.folder))
            with self.read() as reader:
                state, groups = reader.state, []
                for rows in in_parts(state.rows, np.flatnonzero(state.live.mask)):
                    for some, line in _lines(reader, rows):
                        groups.append(some)
                        spool.write(line)

            def parts() -> Iterator[ItemBatch]:
                spool.seek(0)
                for rows, line in zip(groups, spool, strict=True):
                    yield self._checked(
                        [Record(*fields) for fields in from_json(line)], state.rows.take(rows)
                    )

            dump = Dump(state.manifest, state.live.counts, parts)
            weakref.finalize(dump, held.pop_all().close)
        return dump

    def _checked(self, records: list[Record], part: Rows) -> ItemBatch:
        bad = part.failing(np.arange(len(part)), BASIS | CODE).tolist()
        bad += (at for at, piece in enumerate(part.each_kept()) if not is_intact(piece))
        if bad:
            raise damaged(self.store.name, f"item {quoted(records[bad[0]].id)} fails its checksum")
        return records, part
