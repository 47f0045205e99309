"""The items that pass a filter, as one request sees them."""

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING

from spanseek.backends.milvus.blobs import KEYS_AT_ONCE, in_groups
from spanseek.backends.milvus.syntax import all_of, among
from spanseek.model.rows import Integers

if TYPE_CHECKING:
    from spanseek.backends.milvus.reader import MilvusReader

PER_ENTRY = 400_000
"""The work, as the meter counts it, of listing one item."""


class MilvusSelection:
    """The items that pass an expression."""

    def __init__(self, reader: "MilvusReader", test: str) -> None:
        self._reader, self.test = reader, test
        self._rows: dict[int, Integers] = {}
        self._by_key: dict[int, dict[str, int | None]] = {}

    @functools.cached_property
    def counts(self) -> dict[int, int]:
        """Milvus cannot count by rank, so this counts each known rank and then looks for others."""
        stored, tables, counts = self._reader.stored, self._reader.tables, {}
        ranks = set(stored.ranks)
        while True:
            for rank in ranks:
                counts[rank] = tables.count(self.of_rank(rank))
            others = all_of(self.test, among("rank", counts, negated=True))
            if not (ranks := {entry.rank for entry in tables.first(others, 100)}):
                return {rank: count for rank, count in sorted(counts.items()) if count}
            stored.ranks |= ranks

    def of_rank(self, rank: int) -> str:
        return all_of(self.test, f"rank == {rank}")

    def rows(self, rank: int) -> Integers:
        if rank not in self._rows:
            self._reader.meter.foresee(PER_ENTRY * self.counts[rank])
            rows = self._reader.listed(self.of_rank(rank), rank)
            self._by_key[rank], self._rows[rank] = dict(self._keyed(rows)), rows
        return self._rows[rank]

    def _keyed(self, rows: Integers) -> Iterable[tuple[str, int]]:
        return ((self._reader.entries[row].key, row) for row in rows.tolist())

    def rows_among(self, keys: list[str], rank: int) -> list[int]:
        """The rows of those keys that are selected and have this rank."""
        known = self._by_key.setdefault(rank, {})
        if rank not in self._rows:
            for group in in_groups([key for key in keys if key not in known], KEYS_AT_ONCE):
                self._reader.meter.charge(PER_ENTRY * len(group))
                rows = self._reader.listed(all_of(among("key", group), self.of_rank(rank)), rank)
                known |= dict.fromkeys(group) | dict(self._keyed(rows))
        return [row for key in keys if (row := known.get(key)) is not None]
