"""One committed state of a collection, as readers see it. It never changes."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spanseek.backends.local.storage.recordcache import RecordCache
from spanseek.backends.local.storage.rowfiles import RowFiles
from spanseek.model.filters import Filter
from spanseek.model.manifest import Manifest
from spanseek.model.rows import Integers, Mask, Rows


def count_ranks(ranks: Integers) -> dict[int, int]:
    """How often each rank occurs."""
    counts = np.bincount(ranks)
    return {rank: int(counts[rank]) for rank in np.flatnonzero(counts).tolist()}


class LiveRows:
    """Some live rows: all of them, or those that pass a filter."""

    def __init__(self, mask: Mask, ranks: Integers, counts: dict[int, int] | None = None) -> None:
        self.mask, self._ranks = mask, ranks
        self.counts = count_ranks(ranks[mask]) if counts is None else counts
        """The number of rows of each rank that occurs."""

    @functools.cached_property
    def _by_rank(self) -> dict[int, Integers]:
        rows = np.flatnonzero(self.mask)
        if len(self.counts) > 1:
            rows = rows[np.argsort(self._ranks[rows], kind="stable")]
        ranks = sorted(self.counts)
        ends = np.cumsum([self.counts[rank] for rank in ranks])
        return dict(zip(ranks, np.split(rows, ends[:-1]), strict=True))

    def rows(self, rank: int) -> Integers:
        """The rows of one rank, ascending."""
        return self._by_rank[rank]


@dataclass(frozen=True)
class State:
    """The rows that one commit left."""

    version: int
    manifest: Manifest
    files: RowFiles
    rows: Rows
    live: LiveRows
    verified: Mask
    """The rows whose basis has passed its checksum since the collection was opened."""
    bad_codes: Integers
    """The live rows whose code was damaged when the collection was opened."""
    patched_at: int | None = None
    """A version since which no record has changed, if one is known."""
    records: RecordCache = field(default_factory=RecordCache)
    selections: dict[Filter, LiveRows] = field(default_factory=dict)
    """The outcome of recent filters."""
    memo: dict[str, Any] = field(default_factory=dict)

    @property
    def plans(self) -> dict[Any, Any]:
        plans: dict[Any, Any] = self.memo.setdefault("plans", {})
        return plans

    def forget_plans(self) -> None:
        """Call this once an index has changed. A plan that is being made goes with the others."""
        self.memo.pop("plans", None)

    @functools.cached_property
    def count(self) -> int:
        return sum(self.live.counts.values())

    @functools.cached_property
    def live_bytes(self) -> int:
        """How much of the files the live rows take."""
        rows = self.rows
        size = sum(count * rows.size_of(rank) for rank, count in self.live.counts.items())
        if rows.kept:
            size += len(rows.kept.content) - rows.kept.sizes(np.flatnonzero(~self.live.mask)).sum()
        return int(size)

    def following(self, killed: Integers) -> "State":
        """The next state, with whatever was appended to the files and without the rows `killed`."""
        rows = self.files.rows()
        ranks = rows.entries["rank"]
        fresh = np.ones(len(rows) - len(self.rows), bool)
        alive = np.concatenate([self.live.mask, fresh])
        alive[killed] = False
        counts = dict(self.live.counts)
        for sign, changed in ((1, ranks[len(self.rows) :]), (-1, ranks[killed])):
            for rank, count in count_ranks(changed).items():
                counts[rank] = counts.get(rank, 0) + sign * count
        return State(
            next_version(self.version),
            self.manifest,
            self.files,
            rows,
            LiveRows(alive, ranks, {rank: count for rank, count in counts.items() if count}),
            np.concatenate([self.verified, fresh]),
            self.bad_codes[alive[self.bad_codes]],
            self.patched_at,
            self.records,
        )


def next_version(version: int) -> int:
    """Versions are only compared for equality, and wrap around to fit SQLite's header."""
    return (version + 1) % 2**31
