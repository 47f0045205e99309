"""Copying a collection's live rows into the next generation of files, while it serves."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from spanseek.backends.local.storage.rowfiles import Extent, RowFiles
from spanseek.backends.local.storage.state import LiveRows, State, next_version
from spanseek.backends.local.storage.store import Store
from spanseek.model.backend import by_size
from spanseek.model.meter import carry_on
from spanseek.model.rows import Integers, Layout, Mask, Rows
from spanseek_client import DiskFullError, SpanseekError

_TOLERATED = 0.25  # dead bytes, as a share of the live ones
_NEGLIGIBLE = 128 << 10
_STEP_ROWS = 4096


def waste(state: State) -> float:
    """1 or more once compaction is worth it."""
    live = state.live_bytes
    return (state.rows.size - live) / max(_TOLERATED * live, _NEGLIGIBLE)


def in_parts(stored: Rows, rows: Integers) -> Iterator[Integers]:
    """Rows in consecutive parts that are small enough to copy."""
    for start in range(0, len(rows), _STEP_ROWS):
        some = rows[start : start + _STEP_ROWS]
        yield from by_size(some, stored.size_of(stored.ranks[some]) + stored.kept_sizes(some))


class Compaction:
    """Until `finish` commits, the new files mean nothing, and the next start deletes them."""

    def __init__(self, store: Store, layout: Layout | None = None) -> None:
        state = store.state
        self._store, self._seen = store, 0
        if layout is None:
            self._require_room(state.live_bytes, "compact")
        layout, extent = layout or state.manifest.layout, Extent(state.files.extent.generation + 1)
        with store.latest():  # or this could overwrite files that a commit refers to
            self.files = RowFiles(store.folder, layout, extent, create=True)
        self.origins: Integers = np.empty(0, np.int64)
        """The old row of each new one."""

    def _require_room(self, size: float, verb: str) -> None:
        """It stops short of filling the disk, which would fail the writes too."""
        if shutil.disk_usage(self._store.folder).free < 1.1 * size:
            raise DiskFullError(
                f"no room on the disk to {verb} collection {self._store.name!r}, which takes about "
                f"{size / 1e6:,.0f} MB more for a while; nothing was changed"
            )

    @property
    def backlog(self) -> int:
        """The live rows that have not been looked at."""
        return int(np.count_nonzero(self._store.state.live.mask[self._seen :]))

    def _copy(self, state: State, rows: Integers) -> Integers:
        """Append these rows to the new files, or some of them, and say which."""
        self.files.append(state.rows.take(rows))  # checksums are copied, not remade
        return rows

    def catch_up(self, checkpoint: Callable[[], None]) -> None:
        """Copy the backlog."""
        state, copied = self._store.state, [self.origins]
        for rows in in_parts(
            state.rows, self._seen + np.flatnonzero(state.live.mask[self._seen :])
        ):
            checkpoint()
            copied.append(self._copy(state, rows))
        self.files.sync()
        self.origins, self._seen = np.concatenate(copied), len(state.rows)

    def _next_state(self, old: State, rows: Rows, alive: Mask) -> State:
        live = LiveRows(alive, rows.ranks, old.live.counts)
        verified, bad_codes = old.verified[self.origins], self.origins.searchsorted(old.bad_codes)
        version = next_version(old.version)
        return State(version, old.manifest, self.files, rows, live, verified, bad_codes)

    def finish(self, checkpoint: Callable[[], None] = carry_on) -> None:
        """Copy the last rows and switch over. Writes wait only for this."""
        with self._store.write_lock:
            self.catch_up(checkpoint)
            old, rows = self._store.state, self.files.rows()
            alive = old.live.mask[self.origins]
            reranked = np.flatnonzero(alive & (rows.ranks != old.rows.ranks[self.origins]))
            self._store.switch(self._next_state(old, rows, alive), reranked)

    def discard(self) -> None:
        """Delete the new files, unless a commit refers to them or may yet."""
        with self._store.write_lock:
            if self._store.state.files is not self.files:  # or writers are using them by now
                self.files.rewind(self.files.extent)
                with suppress(SpanseekError), self._store.latest():
                    self.files.remove()
