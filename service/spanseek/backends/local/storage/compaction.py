"""Copying a collection's live rows into the next generation of files, while it serves."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from spanseek.backends.local.storage.rowfiles import Extent, RowFiles
from spanseek.backends.local.storage.state import LiveRows, State, next_version
from spanseek.backends.local.storage.store import Store
from spanseek.model.rows import Integers, Rows
from spanseek_client import DiskFullError, SpanseekError

_TOLERATED = 0.25  # dead bytes, as a share of the live ones
_NEGLIGIBLE = 128 << 10
_STEP_BYTES = 8 << 20
_STEP_ROWS = 4096


def live_bytes(state: State) -> int:
    """How much of the files the live rows take."""
    return sum(count * state.rows.size_of(rank) for rank, count in state.live.counts.items())


def waste(state: State) -> float:
    """1 or more once compaction is worth it."""
    live = live_bytes(state)
    return (state.rows.size - live) / max(_TOLERATED * live, _NEGLIGIBLE)


def in_parts(stored: Rows, rows: Integers) -> Iterator[Integers]:
    """Rows in consecutive parts that are small enough to copy."""
    for start in range(0, len(rows), _STEP_ROWS):
        some = rows[start : start + _STEP_ROWS]
        steps = np.cumsum(stored.size_of(stored.entries["rank"][some])) // _STEP_BYTES
        yield from np.split(some, np.flatnonzero(np.diff(steps)) + 1)


class Compaction:
    """Until `finish` commits, the new files mean nothing, and the next start deletes them."""

    def __init__(self, store: Store) -> None:
        state = store.state
        if shutil.disk_usage(store.folder).free < 1.1 * live_bytes(state):
            raise DiskFullError(f"no room on the disk to compact collection {store.name!r}")
        extent = Extent(state.files.extent.generation + 1)
        self._store, self._seen = store, 0
        with store.latest():  # or this could overwrite files that a commit refers to
            self.files = RowFiles(store.folder, store.manifest.layout, extent, create=True)
        self.origins: Integers = np.empty(0, np.int64)
        """The old row of each new one."""

    def catch_up(self, checkpoint: Callable[[], None]) -> None:
        """Copy the live rows that have not been looked at. Checksums are copied, not remade."""
        state = self._store.state
        fresh = self._seen + np.flatnonzero(state.live.mask[self._seen :])
        for rows in in_parts(state.rows, fresh):
            checkpoint()
            self.files.append(state.rows.take(rows))
        self.files.sync()
        self.origins, self._seen = np.concatenate([self.origins, fresh]), len(state.rows)

    def finish(self) -> None:
        """Copy the last rows and switch over. Writes wait only for this."""
        with self._store.write_lock:
            self.catch_up(lambda: None)
            old, rows = self._store.state, self.files.rows()
            live = LiveRows(old.live.mask[self.origins], rows.entries["rank"], old.live.counts)
            verified, bad_codes = (
                old.verified[self.origins],
                self.origins.searchsorted(old.bad_codes),
            )
            version = next_version(old.version)
            self._store.switch(State(version, self.files, rows, live, verified, bad_codes))

    def discard(self) -> None:
        """Delete the new files, unless a commit refers to them or may yet."""
        with self._store.write_lock:
            if self._store.state.files is not self.files:  # or writers are using them by now
                self.files.rewind(self.files.extent)
                with suppress(SpanseekError), self._store.latest():
                    self.files.remove()
