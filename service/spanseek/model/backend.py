"""All that the engine asks of the place where collections are kept.

A *row* is an integer that stands for one stored version of one item, for as long as the Reader
that gave it is open.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from spanseek.features.codes import Bytes
from spanseek.model.errors import settings_changed
from spanseek.model.filters import Filter
from spanseek.model.manifest import Manifest, filled_in
from spanseek.model.meter import Meter
from spanseek.model.records import Record
from spanseek.model.rows import Bases, Integers, Rows, describe
from spanseek.model.search import Index, Selection, Source
from spanseek_client.protocol.replies import RebuildProgress

_PART_ITEMS = 900  # with the most metadata allowed by default, within a snapshot's 64 MiB
_PART_BYTES = 8 << 20

ItemBatch = tuple[Sequence[Record], Rows]
"""Some items: their records, and rows whose offsets count from zero."""


@dataclass(frozen=True)
class Dump:
    """A whole collection. Reading it slowly holds nothing up."""

    manifest: Manifest
    counts: Mapping[int, int]
    parts: Callable[[], Iterator[ItemBatch]]
    """Gives the same items in the same order at each call, for as long as the dump is held."""


@dataclass(frozen=True)
class Change:
    """New settings for a collection, and how its items become those of the new settings."""

    old: Manifest
    new: Manifest
    remake: Callable[[ItemBatch], ItemBatch] | None
    """None where the stored rows serve as they are."""
    report: Callable[[int, int], None]
    """Is often told how many items are done, and of how many. It raises to stop the work."""

    def over(self, latest: Manifest) -> Manifest:
        """The manifest to commit. An upload may have filled in `preparation` meanwhile."""
        now = latest.settings
        if vars(now) | {"preparation": None} != vars(self.old.settings) | {"preparation": None}:
            raise settings_changed(now.name)
        blanks = now.model_dump(include={"preparation"}, exclude_none=True)
        return replace(self.new, settings=filled_in(self.new.settings, blanks))


class RowReader(Protocol):
    """What it takes to copy rows."""

    @property
    def manifest(self) -> Manifest:
        """That of the items which it sees."""

    def records(self, rows: Integers) -> list[Record]: ...

    def codes(self, rows: Integers) -> Bytes: ...

    def bases(self, rows: Integers) -> Bases: ...

    def kept(self, rows: Integers) -> list[Bytes]:
        """What each keeps of what it was given, checked. See `with_samples` in `Backend.read`."""

    def verify(self, rows: Integers) -> None:
        """Raise DamagedDataError unless these rows are as they were written."""


class Reader(RowReader, Source, Protocol):
    """One request's view of a collection. Use it in a `with` block."""

    def __enter__(self) -> Self: ...

    def __exit__(self, kind: object, error: BaseException | None, trace: object, /) -> None: ...

    @property
    def memo(self) -> dict[str, Any]:
        """A place for findings about the items, which is emptied when those change."""

    @property
    def plans(self) -> dict[Any, Any]:
        """A place for plans of searches, which is emptied when the items or indexes change."""

    def select(self, test: Filter | None) -> Selection:
        """The items that pass a filter."""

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

    def ids(self, rows: Integers) -> list[str]:
        """Far cheaper than their records."""

    def checked_ids(self, rows: Integers) -> list[str]:
        """Those of their records, which have passed their checksums."""

    def page(self, after: str, limit: int, test: Filter | None = None) -> list[Record]:
        """The records that pass a filter and whose ids follow `after`, in order."""

    def kept_sizes(self, rows: Integers) -> Integers:
        """The bytes that each keeps of what it was given."""

    def labels_beyond(self, known: Sequence[str | int], limit: int) -> list[str | int]:
        """Up to `limit` of the items' labels that are not among the known ones."""

    def stamp(self) -> Hashable:
        """Differs once any process has changed an item. Only a collection with a ridge has one."""

    def marks(self, rows: Integers) -> Integers:
        """For each a number that, in this process, changes with its subspace or its label."""

    def in_order(self, rows: Integers) -> Integers:
        """The rows in the order in which they were added, as far as that is known."""


def items_per_part(manifest: Manifest, rank: int) -> int:
    """How many items of a rank to copy at once."""
    size = manifest.layout.code_width + 4 * manifest.layout.dim * rank
    return max(1, min(_PART_ITEMS, _PART_BYTES // size))


def by_size(rows: Integers, sizes: Integers) -> list[Integers]:
    """Rows in consecutive parts that are small enough to copy. A large row has one of its own."""
    large, steps = sizes > _PART_BYTES, np.cumsum(sizes) // _PART_BYTES
    cuts = np.flatnonzero((np.diff(steps) > 0) | large[:-1]) + 1
    return np.split(rows, cuts) if len(rows) else []


def take(reader: RowReader, rows: Integers) -> ItemBatch:
    """A copy of some items, from a reader that was opened `with_samples`."""
    reader.verify(rows)
    records, layout = reader.records(rows), reader.manifest.layout
    dim, kept = layout.dim, reader.kept(rows) if layout.keeps_samples else None
    ranks = np.array([record.rank for record in records], np.int64)
    floats, summaries = reader.bases(rows if dim else rows[:0]).gathered(ranks, dim)
    return records, describe(ranks, reader.codes(rows), floats, summaries, dim, kept)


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

    def read(self, meter: Meter, *, with_samples: bool = False) -> Reader:
        """A reader, which charges the meter for whatever it has to fetch from afar.

        One `with_samples` holds up the erasure of deleted items' samples until it is closed.
        """

    def upsert(self, manifest: Manifest, records: Sequence[Record], parts: Sequence[Rows]) -> None:
        """Store items, whose rows come in consecutive parts and were made under a manifest.

        This and the other writes raise `settings_changed` if they have to start again.
        """

    def revise(
        self, manifest: Manifest, ids: list[str], change: Callable[[ItemBatch], ItemBatch | None]
    ) -> None:
        """Store what `change` makes of those of the items that exist, with no write in between.

        It may be called again, with later versions.
        """

    def patch(self, ids: list[str], change: Callable[[Record], Record]) -> list[Record]:
        """Change the labels or metadata of those of the items that exist. Gives the new records."""

    def delete(self, test: Filter, meter: Meter) -> int:
        """Delete the items that pass a filter. The count includes the request's earlier starts."""

    def fill_settings(self, blanks: Mapping[str, Any]) -> None:
        """Fill in those of these settings that are still unset, as `filled_in` does."""

    def reconfigure(self, change: Change) -> None:
        """Switch to new settings at one moment, or raise and stay as it was.

        Reads and writes go on meanwhile, and the items that those store are made again too.
        """

    def rebuild_elsewhere(self) -> RebuildProgress | None:
        """How far another replica's `reconfigure` has come, if one is under way."""

    def cancel_elsewhere(self) -> bool:
        """Stop it. False if there was none."""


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

    def check_writable(self) -> None:
        """The same, and also where this catalog takes writes but could not store one now."""

    def close(self) -> None: ...
