"""A compaction that makes each row again, under new settings."""

from collections.abc import Callable

import numpy as np

from spanseek.backends.local.storage.compaction import Compaction
from spanseek.backends.local.storage.erasure import keep_unerased
from spanseek.backends.local.storage.state import LiveRows, State, next_version
from spanseek.backends.local.storage.store import Store
from spanseek.backends.local.storage.view import ReadView
from spanseek.model.backend import Change, take
from spanseek.model.rows import Integers, Mask, Rows
from spanseek.model.search import NO_ROWS

_SHORT_BACKLOG = 64  # rows, which writes can wait for
_MOST_ROUNDS = 8


class Rebuild(Compaction):
    """A row keeps its serial, so its record stays where it is but for the rank."""

    def __init__(self, store: Store, change: Change) -> None:
        super().__init__(store, change.new.layout)
        self._change, self._done, self._total, self._written = change, 0, 0, 0

    def _copy(self, state: State, rows: Integers) -> Integers:
        assert self._change.remake
        store, self._done = self._store, self._done + len(rows)
        with keep_unerased(store.folder):
            latest, records = store.begin_reading()
            try:
                rows = rows[latest.live.mask[rows]]
                batch = take(ReadView(store.name, latest, records), rows) if len(rows) else None
            finally:
                store.end_reading(latest, records, None)
        if batch:
            new = self._change.remake(batch)[1]
            new.entries["serial"] = state.rows.serials[rows]
            self._written += new.size
            self._require_room(
                self._written / self._done * max(0, self._total - self._done) + new.size, "rebuild"
            )
            self.files.append(new)
        return rows

    def catch_up(self, checkpoint: Callable[[], None]) -> None:
        def report() -> None:
            checkpoint()
            self._change.report(self._done, max(self._done, self._total))

        self._total = self._done + self.backlog
        super().catch_up(report)
        report()

    def nearly_catch_up(self, checkpoint: Callable[[], None]) -> None:
        """Until the backlog is short, or the writes are seen to keep pace."""
        for _ in range(_MOST_ROUNDS):
            self.catch_up(checkpoint)
            if self.backlog <= _SHORT_BACKLOG:
                return

    def _next_state(self, old: State, rows: Rows, alive: Mask) -> State:
        manifest, live = self._change.over(old.manifest), LiveRows(alive, rows.ranks)
        verified = np.ones(len(rows), bool)
        return State(next_version(old.version), manifest, self.files, rows, live, verified, NO_ROWS)
