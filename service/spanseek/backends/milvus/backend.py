"""One collection in Milvus."""

import tempfile
import time
import weakref
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from pydantic_core import from_json, to_json

from spanseek.backends.milvus.blobs import KEYS_AT_ONCE, in_groups, in_messages
from spanseek.backends.milvus.boundcache import BoundCache
from spanseek.backends.milvus.connection import RECENT, freshness
from spanseek.backends.milvus.reader import MilvusReader
from spanseek.backends.milvus.stored import Stored, new_version, version_blobs
from spanseek.backends.milvus.sweeping import ROUND_SECONDS, receipt
from spanseek.backends.milvus.syntax import ALWAYS, all_of, among, key_of
from spanseek.backends.milvus.tables import Entry, vector_of
from spanseek.backends.milvus.terms import filter_fields
from spanseek.model.backend import Dump, ItemBatch, items_per_part, take
from spanseek.model.filters import Filter, OneOf
from spanseek.model.manifest import Manifest
from spanseek.model.meter import Meter, unlimited
from spanseek.model.records import Record
from spanseek.model.rows import Rows
from spanseek_client import UnavailableError

_SPOOLED_BYTES = 8 << 20


@contextmanager
def _maybe_in_part(advice: str) -> Iterator[None]:
    try:
        yield
    except UnavailableError as error:
        message = f"{error.message}. Milvus has no transactions, so {advice}"
        raise UnavailableError(message, code=error.code) from error


class MilvusBackend:
    """An item changes in one step, when its row names a version whose blobs are all stored."""

    filters_here = False

    def __init__(self, stored: Stored, bounds: BoundCache, since: int | None = None) -> None:
        """`since` is the timestamp at which its request began."""
        self._stored, self._tables = stored, replace(stored.tables, since=since)
        self._bounds = bounds

    @property
    def manifest(self) -> Manifest:
        return self._stored.manifest

    def count(self) -> int:
        return self._tables.count("")

    def index_status(self) -> tuple[str, bool]:
        return "ivf" if self._stored.inverted else "flat", False

    def disk_bytes(self) -> None:
        return None

    def read(self, meter: Meter) -> MilvusReader:
        return MilvusReader(self._stored, self._tables, self._bounds, meter)

    def fill_settings(self, blanks: Mapping[str, Any]) -> None:
        self._stored.fill_settings(blanks)

    def dump(self) -> Dump:
        """The items are listed first, as a snapshot starts with their number."""
        spool = tempfile.SpooledTemporaryFile(_SPOOLED_BYTES)  # noqa: SIM115
        counts = Counter[int]()
        with ExitStack() as undo:
            undo.enter_context(spool)
            for page in self._tables.pages(ALWAYS):
                counts.update(entry.rank for entry in page)
                size = items_per_part(self.manifest, max(counts))
                spool.writelines(to_json(group) + b"\n" for group in in_groups(page, size))
            spool.seek(0)
            manifest = self._stored.refresh()[1]  # the first items may have fixed omega just now
            undo.pop_all()

        def parts() -> Iterator[ItemBatch]:
            for line in spool:
                reader = self.read(unlimited())
                entries = [Entry(*fields) for fields in from_json(line)]
                yield take(reader, reader.rows_of(entries), manifest)

        iterator = parts()
        weakref.finalize(iterator, spool.close)
        return Dump(manifest, counts, iterator)

    def _reader_since(self, since: int | None) -> MilvusReader:
        """For a write. Later reads through this backend see every write, and so this one."""
        self._tables = self._stored.tables
        tables = replace(self._tables, since=since)
        return MilvusReader(self._stored, tables, self._bounds, unlimited())

    def _fresh_reader(self) -> MilvusReader:
        return self._reader_since(self._tables.connection.now())

    def upsert(self, records: Sequence[Record], parts: Sequence[Rows]) -> None:
        self._write(records, parts, None)

    def _write(
        self, records: Sequence[Record], parts: Sequence[Rows], over: list[Entry] | None
    ) -> bool:
        """With `over`, it gives up and is False once the items have versions other than those."""
        stored, start = self._stored, time.monotonic()
        codes = [code for part in parts for code in part.codes]
        bases = [basis for part in parts for basis in part.bases()]
        summaries = [summary for part in parts for summary in part.each_summary()]
        new = [Entry(key_of(record.id), new_version(), record.rank) for record in records]
        # A version that is too new for this reader is swept up by its own write's receipt.
        reader = self._reader_since(RECENT)
        if over is None:
            reader.find([record.id for record in records])

        def blobs() -> Iterator[tuple[str, bytes]]:
            yield receipt([*(over or reader.entries), *new])
            versions = (entry.version for entry in new)
            for contents in zip(versions, records, codes, bases, summaries, strict=True):
                yield from version_blobs(*contents)

        def rows() -> Iterator[tuple[dict[str, Any], int]]:
            for entry, record, code in zip(new, records, codes, strict=True):
                fields, size = filter_fields(record)
                size += len(entry.key) + len(code) * (1 if stored.binary else 4) + 100
                yield {**entry._asdict(), **fields, "code": vector_of(code, stored.binary)}, size

        stored.blobs.write(blobs())
        with _maybe_in_part("this write may be partly done; adding the same ids again is safe"):
            for message in in_messages(rows()):
                with stored.switching:
                    if over is not None and self._changed([row["key"] for row in message], over):
                        return False
                    if time.monotonic() - start > ROUND_SECONDS / 2:  # a sweep could take the blobs
                        raise UnavailableError("the write took too long; send fewer items at once")
                    self._tables.connection.call("upsert", self._tables.items, message)
        return True

    def _changed(self, keys: list[str], known: list[Entry]) -> bool:
        expected, groups = {entry.key: entry for entry in known}, in_groups(keys, KEYS_AT_ONCE)
        tables = self._fresh_reader().tables
        current = {
            entry for some in groups for entry in tables.first(among("key", some), len(some))
        }
        return current != {expected[key] for key in keys if key in expected}

    def revise(self, ids: list[str], change: Callable[[ItemBatch], ItemBatch | None]) -> None:
        """The lock keeps out this replica's writes; those of others make it start again."""
        with self._stored.switching:
            while True:
                reader = self._fresh_reader()
                new = change(take(reader, reader.find(ids), self.manifest))
                if new is None or self._write(new[0], [new[1]], reader.entries):
                    return

    def patch(self, ids: list[str], change: Callable[[Record], Record]) -> list[Record]:
        while True:
            with self._stored.switching:
                reader = self._fresh_reader()
                if not len(found := reader.find(ids)):
                    return []
            old, rows = take(reader, found, self.manifest)
            if self._write(records := list(map(change, old)), [rows], reader.entries):
                return records

    def delete(self, test: Filter) -> int:
        deleted, by_id = 0, isinstance(test, OneOf) and test.field == "id"
        advice = "some of the items may be deleted; deleting again is safe"
        with self._stored.switching, _maybe_in_part(advice):
            reader = self._fresh_reader()
            selected = reader.select(test).test
            still = ALWAYS if by_id else selected  # another replica may replace an item meanwhile
            for page in reader.tables.pages(selected):
                self._stored.blobs.write([receipt(page)])
                for group in in_groups(page, KEYS_AT_ONCE):
                    doomed = all_of(among("key", (entry.key for entry in group)), still)
                    self._tables.connection.call(
                        "delete", self._tables.items, filter=doomed, **freshness(None)
                    )
                deleted += len(page)
        return deleted
