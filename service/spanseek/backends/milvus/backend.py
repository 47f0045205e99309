"""One collection in Milvus."""

import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

from pydantic_core import from_json, to_json

from spanseek.backends.milvus.blobs import KEYS_AT_ONCE, in_groups
from spanseek.backends.milvus.boundcache import BoundCache
from spanseek.backends.milvus.connection import RECENT
from spanseek.backends.milvus.generations import Generations, await_verdict
from spanseek.backends.milvus.reader import MilvusReader
from spanseek.backends.milvus.rebuilding import MilvusRebuild
from spanseek.backends.milvus.stored import Stored
from spanseek.backends.milvus.syntax import ALWAYS, among
from spanseek.backends.milvus.tables import Entry
from spanseek.backends.milvus.writing import delete_entries, maybe_in_part, write_versions
from spanseek.model.backend import Change, Dump, ItemBatch, by_size, items_per_part, take
from spanseek.model.filters import Filter, OneOf
from spanseek.model.manifest import Manifest, filled_in
from spanseek.model.meter import Meter, unlimited
from spanseek.model.records import Record
from spanseek.model.rows import Rows
from spanseek.native.scratch import temporary_folder
from spanseek_client import SpanseekError
from spanseek_client.protocol.replies import RebuildProgress

_SPOOLED_BYTES = 8 << 20


class MilvusBackend:
    """One request's. Its tables are one generation, whose rows all suit any of its manifests."""

    filters_here = False

    def __init__(
        self,
        stored: Stored,
        bounds: BoundCache,
        since: int | None = None,
        existing: Collection[str] = (),
    ) -> None:
        """`since` is the timestamp at which its request began, and `existing` the tables then."""
        self._stored, self._tables = stored, replace(stored.tables, since=since)
        self._bounds, self._existing = bounds, existing

    @property
    def manifest(self) -> Manifest:
        return self._stored.manifest

    def count(self) -> int:
        count = self._tables.count("")
        if self._stored.memo.get("count") != count:  # a sign of another replica's writes
            self._stored.forget_findings()
            self._stored.memo["count"] = count
        return count

    def index_status(self) -> tuple[str, bool]:
        return "ivf" if self._stored.inverted else "flat", False

    def disk_bytes(self) -> None:
        return None

    def read(self, meter: Meter, *, with_samples: bool = False) -> MilvusReader:
        return MilvusReader(self._stored, self._tables, self._bounds, meter)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """A write counts only if a rebuild is sure to see it. Otherwise it starts again."""
        tables = self._stored.tables
        if self._existing:
            await_verdict(tables, self._existing)
        self._tables = tables  # later reads through this backend see every write, and so this one
        try:
            yield
        finally:
            self._stored.forget_findings()
        self._existing = tables.connection.tables()
        await_verdict(tables, self._existing)
        if self._stored.refresh(self._existing)[1].settings.classifier == "ridge":
            self._stored.stamp()

    def fill_settings(self, blanks: Mapping[str, Any]) -> None:
        with self._writing():
            self._stored.amend(lambda manifest: filled_in(manifest.settings, blanks))

    def reconfigure(self, change: Change) -> None:
        if change.remake:
            MilvusRebuild(self._stored, change, lambda: self._reader_since(None)).run()
            return
        with self._writing():
            self._stored.amend(lambda manifest: change.over(manifest).settings)

    def rebuild_elsewhere(self) -> RebuildProgress | None:
        generations = Generations(self._stored.tables, self._existing)
        if generations.pending is None:
            return None
        done, total = 0, self.count()
        with suppress(SpanseekError):  # its tables may not be ready yet, or be gone
            done = replace(generations.of(generations.pending), since=RECENT).count("")
        return RebuildProgress(step="rebuilding", done=min(done, total), total=total)

    def cancel_elsewhere(self) -> bool:
        generations = Generations(self._stored.tables, self._existing)
        if stopped := generations.stop_pending():
            generations.again().tidy()
        return stopped

    def dump(self) -> Dump:
        """The items are listed first, as a snapshot starts with their number."""
        spool = tempfile.SpooledTemporaryFile(_SPOOLED_BYTES, dir=temporary_folder())  # noqa: SIM115
        counts = Counter[int]()
        with ExitStack() as undo:
            undo.enter_context(spool)
            for page in self._tables.pages(ALWAYS):
                counts.update(entry.rank for entry in page)
                size = items_per_part(self.manifest, max(counts))
                spool.writelines(to_json(group) + b"\n" for group in in_groups(page, size))
            manifest = self._stored.refresh()[1]  # the first items may have fixed omega just now

            def parts() -> Iterator[ItemBatch]:
                spool.seek(0)
                for line in spool:
                    reader = self.read(unlimited())
                    rows = reader.rows_of([Entry(*fields) for fields in from_json(line)])
                    for some in by_size(rows, reader.kept_sizes(rows)):
                        yield take(reader, some)

            dump = Dump(manifest, counts, parts)
            weakref.finalize(dump, undo.pop_all().close)
        return dump

    def _reader_since(self, since: int | None) -> MilvusReader:
        tables = replace(self._stored.tables, since=since)
        return MilvusReader(self._stored, tables, self._bounds, unlimited())

    def _fresh_reader(self) -> MilvusReader:
        return self._reader_since(self._tables.connection.now())

    def upsert(self, manifest: Manifest, records: Sequence[Record], parts: Sequence[Rows]) -> None:
        with self._writing():
            write_versions(self._stored, records, parts, self._stored.entries_of(records))

    def _rewrite(self, batch: ItemBatch, over: list[Entry]) -> bool:
        """It gives up, and is False, once the items have versions other than those."""
        expected = {entry.key: entry for entry in over}

        def is_outdated(keys: list[str]) -> bool:
            tables, groups = self._fresh_reader().tables, in_groups(keys, KEYS_AT_ONCE)
            current = {
                entry for some in groups for entry in tables.first(among("key", some), len(some))
            }
            return current != {expected[key] for key in keys if key in expected}

        return write_versions(self._stored, batch[0], [batch[1]], over, is_outdated=is_outdated)

    def revise(
        self, manifest: Manifest, ids: list[str], change: Callable[[ItemBatch], ItemBatch | None]
    ) -> None:
        """The lock keeps out this replica's writes; those of others make it start again."""
        with self._writing(), self._stored.switching:
            while True:
                reader = self._fresh_reader()
                new = change(take(reader, reader.find(ids)))
                if new is None or self._rewrite(new, reader.entries):
                    return

    def patch(self, ids: list[str], change: Callable[[Record], Record]) -> list[Record]:
        with self._writing():
            while True:
                with self._stored.switching:
                    reader = self._fresh_reader()
                    if not len(found := reader.find(ids)):
                        return []
                old, rows = take(reader, found)
                if self._rewrite((records := list(map(change, old)), rows), reader.entries):
                    return records

    def delete(self, test: Filter, meter: Meter) -> int:
        by_id = isinstance(test, OneOf) and test.field == "id"
        advice = "some of the items may be deleted; deleting again is safe"
        with self._writing(), self._stored.switching, maybe_in_part(advice):
            reader = self._fresh_reader()
            selected = reader.select(test).test
            still = ALWAYS if by_id else selected  # another replica may replace an item meanwhile
            for page in reader.tables.pages(selected):
                delete_entries(self._stored, page, still)
                meter.written.update(entry.key for entry in page)
        return len(meter.written)
