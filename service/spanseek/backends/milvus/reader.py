"""One request's view of a collection in Milvus."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from spanseek.backends.milvus.blobs import KEYS_AT_ONCE, Blobs, in_groups
from spanseek.backends.milvus.boundcache import BoundCache
from spanseek.backends.milvus.boundwalk import KeyedBounds
from spanseek.backends.milvus.connection import MOST_RESULTS, freshness
from spanseek.backends.milvus.filters import expression, in_doubt, passed_by
from spanseek.backends.milvus.selection import PER_ENTRY, MilvusSelection
from spanseek.backends.milvus.stored import STAMP, Description, Stored, end_to_end, written_at
from spanseek.backends.milvus.syntax import ALWAYS, NEVER, all_of, among, any_of, key_of
from spanseek.backends.milvus.tables import LISTS, Entry, Tables, vector_of
from spanseek.backends.milvus.terms import values_of
from spanseek.features.codes import Bytes
from spanseek.features.hadamard import Floats
from spanseek.geometry.lapack import Doubles
from spanseek.index.codes.walk import CodeIndex
from spanseek.model.filters import LABELLED, And, Filter, Not, OneOf, value_of
from spanseek.model.meter import Meter
from spanseek.model.records import Record
from spanseek.model.rows import Bases, Integers

# Work, as the meter counts it, of moving things from Milvus.
_PER_BLOB = 2_000_000
_PER_FLOAT = 1000
_MILVUS_CORES = 8  # taken to share a scan of codes
_REMEMBERED_FLOATS = 1 << 25
_EXAMINED_AT_ONCE = 100


class MilvusReader:
    """Each id keeps the version in which the reader first met it, whatever is written later."""

    def __init__(self, stored: Stored, tables: Tables, bounds: BoundCache, meter: Meter) -> None:
        self.stored, self.tables, self._bounds, self.meter = stored, tables, bounds, meter
        self.manifest, self.memo = stored.manifest, stored.memo
        self.plans: dict[Any, Any] = {}
        self.entries: list[Entry] = []
        """By row."""
        self._rows: dict[str, int] = {}
        self._selections: dict[Filter | None, MilvusSelection] = {}
        self._indexes: dict[tuple[MilvusSelection, int], KeyedBounds | None] = {}
        self._described: dict[int, Description] = {}
        self._bases: dict[int, tuple[Floats, Doubles]] = {}
        self._remembered = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def rows_of(self, entries: Sequence[Entry]) -> Integers:
        self.meter.charge(PER_ENTRY * len(entries))
        for entry in entries:
            if entry.key not in self._rows:
                self._rows[entry.key] = len(self.entries)
                self.entries.append(entry)
        return np.array([self._rows[entry.key] for entry in entries], np.int64)

    def _usable(self, rows: Integers, rank: int | None) -> Integers:
        """Where each row first occurs, unless it was met with another rank."""
        places = np.sort(np.unique(rows, return_index=True)[1])
        return places[[rank in (None, self.entries[row].rank) for row in rows[places].tolist()]]

    def listed(self, test: str, rank: int | None = None) -> Integers:
        """The rows of all the items that pass an expression."""
        pages = map(self.rows_of, self.tables.pages(test))
        rows = np.concatenate([np.empty(0, np.int64), *pages])
        return rows[self._usable(rows, rank)]

    def _negated(self, test: str) -> str:
        if self.stored.can_negate:
            return f"not ({test})"
        keys = (self.entries[row].key for row in self.listed(test).tolist())
        return among("key", keys, negated=True)

    def _expression(self, test: Filter) -> str:
        doubt, examined, passing = in_doubt(test), [], defaultdict(list)
        for page in self.tables.pages(doubt) if doubt != NEVER else ():
            for group in in_groups(page, _EXAMINED_AT_ONCE):
                records = [each.record for each in self.stored.descriptions(group)]
                self.meter.charge(_PER_BLOB * len(records))
                self.meter.charge_records(records)
                for entry, record in zip(group, records, strict=True):
                    examined.append(entry.version)
                    for condition in passed_by(test, values_of(record)):
                        passing[condition].append(entry.version)
        text = expression(test, passing, self._negated)
        if doubt != NEVER and "not (" in text:  # which any later item in doubt would pass
            return all_of(text, any_of(f"not ({doubt})", among("version", examined)))
        return text

    def select(self, test: Filter | None) -> MilvusSelection:
        if test not in self._selections:
            text = ALWAYS if test is None else self._expression(test)
            self._selections[test] = MilvusSelection(self, text)
        return self._selections[test]

    def nearest(
        self, code: Bytes, selection: MilvusSelection, rank: int, size: int, recall: float
    ) -> tuple[Integers, Doubles]:
        stored, size = self.stored, min(size, MOST_RESULTS)
        lists = stored.nprobe or LISTS
        while True:
            scanned = selection.counts[rank] * len(code) * lists // LISTS
            self.meter.charge_codes(scanned // _MILVUS_CORES)
            (hits,) = self.tables.connection.call(
                "search",
                self.tables.items,
                [vector_of(code, stored.binary)],
                selection.of_rank(rank),
                limit=size,
                output_fields=["version"],
                search_params={"params": {"nprobe": lists} if stored.inverted else {}},
                anns_field="code",
                **freshness(self.tables.since),
            )
            if len(hits) >= min(size, selection.counts[rank]) or lists >= LISTS:
                break
            lists = min(8 * lists, LISTS)  # a filter left too few items in these lists
        rows = self.rows_of([Entry(hit.id, hit["entity"]["version"], rank) for hit in hits])
        distances = np.array([hit["distance"] for hit in hits], np.float64)
        kept = self._usable(rows, rank)
        return rows[kept], distances[kept] if stored.binary else np.sqrt(distances[kept].clip(0))

    def bound_index(self, selection: MilvusSelection, rank: int) -> KeyedBounds | None:
        """The first call for a rank reads all its bases, unless the selection has few of them."""
        if (selection, rank) not in self._indexes:
            count = selection.counts[rank]
            total = count if selection.test == ALWAYS else self.tables.count(f"rank == {rank}")
            bounds = self._bounds.current(
                self.stored, self.tables, rank, count, total, self.meter.checkpoint
            )
            self._indexes[selection, rank] = bounds and KeyedBounds(bounds, selection)
        return self._indexes[selection, rank]

    def code_index(self, selection: MilvusSelection, rank: int, bounds: object) -> CodeIndex:
        return CodeIndex(self.manifest.settings.features, None)

    def fetch_work(self, rank: int) -> float:
        return PER_ENTRY + _PER_BLOB + _PER_FLOAT * rank * self.manifest.layout.dim

    def find(self, ids: list[str]) -> Integers:
        groups = in_groups([key_of(id) for id in dict.fromkeys(ids)], KEYS_AT_ONCE)
        found = (self.listed(among("key", keys)) for keys in groups)
        return np.concatenate([np.empty(0, np.int64), *found])

    def sample(self, count: int, seed: int) -> Integers:
        """Versions start with random digits, so those in a range are a sample."""
        random = np.random.default_rng(seed)
        share = (2 * count + 50) / max(1, self.tables.count(""))
        test = ALWAYS
        if share < 1:
            start = random.uniform(0, 1 - share)
            low, high = (f"{int(end * (16**12 - 1)):012x}" for end in (start, start + share))
            test = all_of(f'version >= "{low}"', f'version <= "{high}"')
        return random.permutation(self.listed(test))[:count]

    def _descriptions(self, rows: Integers) -> Iterable[Description]:
        if new := [row for row in rows.tolist() if row not in self._described]:
            self.meter.charge(_PER_BLOB * len(new))
            fetched = self.stored.descriptions([self.entries[row] for row in new])
            self._described.update(zip(new, fetched, strict=True))
        return (self._described[row] for row in rows.tolist())

    def records(self, rows: Integers) -> list[Record]:
        return [each.record for each in self._descriptions(rows)]

    def ids(self, rows: Integers) -> list[str]:
        return [bytes.fromhex(self.entries[row].key).decode() for row in rows.tolist()]

    def checked_ids(self, rows: Integers) -> list[str]:
        return [record.id for record in self.records(rows)]

    def page(self, after: str, limit: int, test: Filter | None = None) -> list[Record]:
        later = f'key > "{key_of(after)}"'
        entries = self.tables.first(all_of(self.select(test).test, later) if test else later, limit)
        return self.records(self.rows_of(entries))

    def codes(self, rows: Integers) -> Bytes:
        codes = np.array([each.code for each in self._descriptions(rows)], np.uint8)
        return codes.reshape(len(rows), self.manifest.layout.code_width)

    def bases(self, rows: Integers) -> Bases:
        """Several threads may call this at once."""
        new = [row for row in dict.fromkeys(rows.tolist()) if row not in self._bases]
        entries = [self.entries[row] for row in new]
        floats = self.manifest.layout.dim * sum(entry.rank for entry in entries)
        self.meter.charge(_PER_BLOB * len(new) + _PER_FLOAT * floats)
        fetched = dict(zip(new, self.stored.bases(entries), strict=True))
        if self._remembered < _REMEMBERED_FLOATS:
            self._remembered += floats
            self._bases.update(fetched)
        bases = [fetched[row] if row in fetched else self._bases[row] for row in rows.tolist()]
        return end_to_end(bases)

    def kept_sizes(self, rows: Integers) -> Integers:
        if not self.manifest.layout.keeps_samples:
            return np.zeros(len(rows), np.int64)
        return np.array([each.kept_size for each in self._descriptions(rows)], np.int64)

    def kept(self, rows: Integers) -> list[Bytes]:
        sizes = self.kept_sizes(rows).tolist()
        self.meter.charge(_PER_BLOB * len(rows) + _PER_FLOAT * sum(sizes) / 4)
        return self.stored.kept([self.entries[row] for row in rows.tolist()], sizes)

    def labels_beyond(self, known: Sequence[str | int], limit: int) -> list[str | int]:
        """They are counted first, as on Milvus Lite a negation lists the items."""
        among_known = OneOf("label", tuple(map(value_of, known)))
        labelled, usual = (
            self.tables.count(self.select(test).test) for test in (LABELLED, among_known)
        )
        if labelled == usual:
            return []
        records = self.page("", _EXAMINED_AT_ONCE, And((LABELLED, Not(among_known))))
        return list(dict.fromkeys(each.label for each in records if each.label is not None))[:limit]

    def stamp(self) -> tuple[object, ...]:
        """The counts show most of what a replica that died in a write had done."""
        return *Blobs(self.tables).names(STAMP), *self.select(LABELLED).counts.items()

    def marks(self, rows: Integers) -> Integers:
        return np.array([hash(self.entries[row].version) for row in rows.tolist()], np.int64)

    def in_order(self, rows: Integers) -> Integers:
        entries = [self.entries[row] for row in rows.tolist()]
        turns = [(written_at(entry.version), entry.key) for entry in entries]
        return rows[sorted(range(len(rows)), key=turns.__getitem__)]

    def verify(self, rows: Integers) -> None:
        """Records and codes are checked as they are read, as are the bases that were compared."""
        self._descriptions(rows)
