"""All that the engine asks of the place where collections are kept.

A *row* is an integer that stands for one stored version of one item, for as long as the Reader
that gave it is open.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from spanseek.features.codes import Bytes
from spanseek.geometry.lapack import Doubles
from spanseek.model.filters import Filter
from spanseek.model.manifest import Manifest
from spanseek.model.meter import Meter
from spanseek.model.records import Record
from spanseek.model.rows import Bases, Integers, Rows, describe
from spanseek.model.search import Index, Selection

_PART_ITEMS = 900  # with the most metadata allowed by default, within a snapshot's 64 MiB
_PART_BYTES = 8 << 20

ItemBatch = tuple[Sequence[Record], Rows]
"""Some items: their records, and rows whose offsets count from zero."""


@dataclass(frozen=True)
class Dump:
    """A whole collection. Reading it slowly holds nothing up."""

    manifest: Manifest
    counts: Mapping[int, int]
    parts: Iterator[ItemBatch]


class Reader(Protocol):
    """One request's view of a collection."""

    def select(self, test: Filter | None) -> Selection:
        """The items that pass a filter."""

    def nearest(
        self, code: Bytes, selection: Any, rank: int, size: int, recall: float
    ) -> tuple[Integers, Doubles]:
        """Up to `size` selected rows of one rank with the nearest codes, and how far those are.

        That is by Hamming distance between binary codes, and by Euclidean distance between others.
        An approximate index aims for `recall` among the first of them.
        """

    def bound_index(self, selection: Any, rank: int) -> Index | None:
        """The bounds of one rank's selected items, if there are any."""

    def code_index(self, selection: Any, rank: int, bounds: Any) -> Index:
        """Their codes. It may call on what `bound_index` gave, where codes do poorly."""

    def fetch_work(self, rank: int) -> float:
        """The work of bringing one basis into this process."""

    def find(self, ids: list[str]) -> Integers:
        """The rows of those ids that exist."""

    def sample(self, count: int, seed: int) -> Integers:
        """Up to `count` of all the items, at random."""

    def records(self, rows: Integers) -> list[Record]: ...

    def ids(self, rows: Integers) -> list[str]:
        """Far cheaper than their records."""

    def page(self, after: str, limit: int, test: Filter | None = None) -> list[Record]:
        """The records that pass a filter and whose ids follow `after`, in order."""

    def codes(self, rows: Integers) -> Bytes: ...

    def bases(self, rows: Integers) -> Bases: ...

    def verify(self, rows: Integers) -> None:
        """Raise DamagedDataError unless these rows are as they were written."""


def items_per_part(manifest: Manifest, rank: int) -> int:
    """How many items of a rank to copy at once."""
    size = manifest.layout.code_width + 4 * manifest.layout.dim * rank
    return max(1, min(_PART_ITEMS, _PART_BYTES // size))


def take(reader: Reader, rows: Integers, manifest: Manifest) -> ItemBatch:
    """A copy of some items."""
    reader.verify(rows)
    records, dim = reader.records(rows), manifest.layout.dim
    ranks = np.array([record.rank for record in records], np.int64)
    floats, summaries = reader.bases(rows if dim else rows[:0]).gathered(ranks, dim)
    return records, describe(ranks, reader.codes(rows), floats, summaries, dim)


class Backend(Protocol):
    """One collection. Every write is durable when it returns."""

    filters_here: bool
    """Whether this process tests every item against a filter."""

    @property
    def manifest(self) -> Manifest: ...

    def count(self) -> int: ...

    def index_status(self) -> tuple[str, bool]:
        """The kind of index in use, and whether background work on it is due or under way."""

    def disk_bytes(self) -> int | None:
        """None where that is not known."""

    def dump(self) -> Dump: ...

    def read(self, meter: Meter) -> AbstractContextManager[Reader]:
        """A reader, which charges the meter for whatever it has to fetch from afar."""

    def upsert(self, records: Sequence[Record], parts: Sequence[Rows]) -> None:
        """Store items, whose rows come in consecutive parts."""

    def revise(self, ids: list[str], change: Callable[[ItemBatch], ItemBatch | None]) -> None:
        """Store what `change` makes of those of the items that exist, with no write in between.

        It may be called again, with later versions.
        """

    def patch(self, ids: list[str], change: Callable[[Record], Record]) -> list[Record]:
        """Change the labels or metadata of those of the items that exist. Gives the new records."""

    def delete(self, test: Filter) -> int:
        """Delete the items that pass a filter, and count them."""

    def fill_settings(self, blanks: Mapping[str, Any]) -> None:
        """Fill in those of these settings that are still unset, as `filled_in` does."""


class Catalog(Protocol):
    """The collections, by name."""

    in_process: bool
    """Whether searches run without waiting on a network."""

    def names(self) -> list[str]: ...

    def get(self, name: str) -> Backend | None: ...

    def create(self, manifest: Manifest, parts: Iterable[ItemBatch] = ()) -> Backend:
        """A collection that appears whole or not at all. ConflictError if the name is taken."""

    def drop(self, name: str) -> bool:
        """False if there is no such collection."""

    def check_ready(self) -> None:
        """Raise UnavailableError if requests cannot be served now."""

    def close(self) -> None: ...
