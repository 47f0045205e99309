"""The bounds that one replica keeps of the items in Milvus, and how they follow the writes.

They must cover every current version, and may cover others. Every write, through any replica,
leaves a receipt before its versions become current. So it is enough to list the items once, and
then to read each new receipt before it is swept.
"""

import math
import random
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from weakref import WeakKeyDictionary

from spanseek.backends.milvus.blobs import KEYS_AT_ONCE, Blobs, in_groups
from spanseek.backends.milvus.levels import Bounded, GrowingLevels, bytes_per_item
from spanseek.backends.milvus.stored import Stored, blob_names, end_to_end, split_basis
from spanseek.backends.milvus.sweeping import ROUND_SECONDS, receipt_names, receipted
from spanseek.backends.milvus.tables import Entry, Tables
from spanseek.index.bounds.frame import learn_frame, sample_size, widths
from spanseek.model.rows import Bases

Checkpoint = Callable[[], None]

MOST_BYTES = 1 << 30
"""For all of a replica's collections."""
WORTH_BOUNDING = 256

_FLOATS_AT_ONCE = 1 << 22
_TRUSTED_SECONDS = 1.5 * ROUND_SECONDS  # a receipt lasts two rounds at least
_IDLE_SECONDS = 6 * 3600
_SHARE_TO_MAKE, _SHARE_TO_USE = 1 / 8, 1 / 100  # of a rank's items, that a filter must leave
_OUTGROWN = 3  # times the items that there were, or that there are


class _Follower:
    """The bounds of one rank. Work that is interrupted goes on at the next call."""

    def __init__(self, rank: int, dim: int, weighting: float, count: int) -> None:
        self.rank, self._dim, self._weighting, self.first_count = rank, dim, weighting, count
        self.levels: GrowingLevels | None = None
        self.unfit = False
        """Whether no frame fitted the items."""
        self.used = time.monotonic()
        self._lock = threading.Lock()
        self._followed = -math.inf
        self._receipts: set[str] = set()
        self._waiting: dict[str, Entry] = {}
        """By version. Those of unfinished writes stay here, as do damaged ones."""

    @property
    def size(self) -> int:
        """In bytes, once it is made."""
        sizes = None if self.unfit else widths(self._dim, self.rank, self.first_count)
        foreseen = self.first_count * bytes_per_item(self.rank, *sizes) if sizes else 0
        return max(foreseen, self.levels.size if self.levels else 0)

    def _note(self, entries: Iterable[Entry]) -> None:
        known = self.levels.versions if self.levels else ()
        for entry in entries:
            if entry.rank == self.rank and entry.version not in known:
                self._waiting[entry.version] = entry

    def _readable(self, blobs: Blobs, entries: Sequence[Entry]) -> tuple[list[Entry], Bases]:
        names = {blob_names(entry.version)[1]: entry for entry in entries}
        found = blobs.read(dict.fromkeys(names, 4 * self._dim * self.rank))
        bases = [split_basis(blob, self.rank, self._dim) for blob in found.values()]
        return [names[name] for name in found], end_to_end(bases)

    def _take_in(self, levels: GrowingLevels, entries: list[Entry], bases: Bases) -> None:
        if entries:
            levels.append(entries, bases)
        for entry in entries:
            del self._waiting[entry.version]

    def _learn(self, blobs: Blobs, checkpoint: Checkpoint) -> None:
        waiting, wanted = list(self._waiting.values()), sample_size(self._dim, self.rank)
        entries, bases = self._readable(blobs, random.sample(waiting, min(wanted, len(waiting))))
        sizes = widths(self._dim, self.rank, self.first_count)
        sample = bases.floats.reshape(-1, self.rank, self._dim)
        if sizes and len(sample) >= 8 and (learned := learn_frame(sample, *sizes, checkpoint)):
            self.levels = GrowingLevels(learned[0], self.rank, self._weighting)
            self._take_in(self.levels, entries, bases)
        else:
            self.unfit, self._waiting = True, {}

    def _follow(self, tables: Tables, checkpoint: Checkpoint, relist: bool) -> None:
        blobs, start = Blobs(tables), time.monotonic()
        names = receipt_names(blobs)
        if relist or time.monotonic() - self._followed > _TRUSTED_SECONDS:
            self._followed, self._receipts, self._waiting = -math.inf, set(), {}
        unread = [name for name in names if name not in self._receipts]
        for name, entries in receipted(blobs, unread):
            self._note(entries)
            self._receipts.add(name)
        if self._followed == -math.inf or not self._receipts.issuperset(unread):
            for page in tables.pages(f"rank == {self.rank}"):
                checkpoint()
                self._note(page)
        self._followed = start
        if len(self._receipts) > 2 * len(names):
            self._receipts.intersection_update(names)
        if self.levels is None:
            self._learn(blobs, checkpoint)
        size = min(KEYS_AT_ONCE, _FLOATS_AT_ONCE // (self._dim * self.rank) + 1)
        for group in in_groups(list(self._waiting.values()), size):
            checkpoint()
            if self.levels:
                self._take_in(self.levels, *self._readable(blobs, group))

    def current(
        self, tables: Tables, checkpoint: Checkpoint, *, tidy: bool = False
    ) -> Bounded | None:
        """Bounds that cover the writes up to the tables' timestamp.

        With `tidy`, it also forgets the versions of failed writes, once their receipts are gone.
        """
        while not self._lock.acquire(timeout=0.1):
            checkpoint()
        try:
            if not self.unfit:
                self._follow(tables, checkpoint, tidy and bool(self._waiting))
            unbounded = [entry.key for entry in self._waiting.values()]
            made = self.levels
            return Bounded(made.levels, made.keys, unbounded) if made else None
        finally:
            self._lock.release()


class BoundCache:
    """A rank gets bounds when a search first needs them, while there is room."""

    def __init__(self) -> None:
        self._followers = WeakKeyDictionary[Stored, dict[int, _Follower]]()
        self._lock = threading.Lock()

    def _size(self) -> int:
        return sum(each.size for ranks in self._followers.values() for each in ranks.values())

    def _new(self, stored: Stored, rank: int, count: int) -> _Follower:
        return _Follower(
            rank, stored.manifest.layout.dim, stored.manifest.settings.weighting, count
        )

    def current(
        self,
        stored: Stored,
        tables: Tables,
        rank: int,
        selected: int,
        count: int,
        checkpoint: Checkpoint,
    ) -> Bounded | None:
        """The bounds of a rank that has `count` items, for a search among `selected` of them."""
        with self._lock:
            ranks = self._followers.setdefault(stored, {})
            if rank not in ranks and selected >= max(WORTH_BOUNDING, _SHARE_TO_MAKE * count):
                new = self._new(stored, rank, count)
                if 0 < new.size <= MOST_BYTES - self._size():
                    ranks[rank] = new
            follower = ranks.get(rank)
        if follower is None or selected < _SHARE_TO_USE * count:
            return None
        follower.used = time.monotonic()
        return follower.current(tables, checkpoint)

    def maintain(self, stored: Stored, checkpoint: Checkpoint) -> None:
        """Follow a collection's receipts, and renew or drop its bounds. Call it every round."""
        with self._lock:
            ranks = self._followers.get(stored, {})
            followers = list(ranks.values())
        for old in followers:
            with self._lock:
                if time.monotonic() - old.used > _IDLE_SECONDS or self._size() > MOST_BYTES:
                    del ranks[old.rank]
                    continue
            old.current(stored.tables, checkpoint, tidy=True)
            count = stored.tables.count(f"rank == {old.rank}")
            covered = len(old.levels.keys) if old.levels else count
            if covered > _OUTGROWN * min(count, old.first_count):
                new = self._new(stored, old.rank, max(count, 1))
                new.used = old.used
                new.current(stored.tables, checkpoint)  # the old ones serve meanwhile
                with self._lock:
                    ranks[old.rank] = new
