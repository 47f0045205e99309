"""Overwriting the samples of deleted items, which would otherwise stay until a compaction.

A reader in any process may still be on a state in which they are live. So whoever will read samples
shares a lock from before it takes its state, and the writer erases only once it has found that lock
free after the delete.
"""

import fcntl
import logging
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from spanseek.backends.local.storage.manifests import PROBES
from spanseek.backends.local.storage.restlock import locked
from spanseek.backends.local.storage.state import State
from spanseek.backends.local.storage.store import Store
from spanseek.model.backend import by_size
from spanseek.model.rows import Integers
from spanseek_client import SpanseekError

log = logging.getLogger("spanseek")

_PAUSE = 0.1  # seconds between looks at the lock


def keep_unerased(folder: Path) -> ExitStack:
    """Until the result is closed, the samples of every item that is live now stay."""
    held = ExitStack()
    with suppress(FileNotFoundError):  # the read that follows says what became of the collection
        held.enter_context(locked(folder / PROBES, fcntl.LOCK_SH))
    return held


def _unerased(state: State) -> Integers:
    """The dead rows that still have samples. Those never start with a zero."""
    if (kept := state.rows.kept) is None:
        return np.empty(0, np.int64)
    dead = np.flatnonzero(~state.live.mask)
    dead = dead[kept.sizes(dead) > 0]
    return np.asarray(dead[kept.content[kept.starts(dead)] != 0])


class Eraser:
    """One store's. It has a thread only while it waits for readers."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock, self._closed = store, threading.Lock(), threading.Event()
        self._waiter: threading.Thread | None = None

    def _try(self) -> bool:
        """False if samples are being read."""
        state = self._store.state
        if not len(rows := _unerased(state)) or (kept := state.rows.kept) is None:
            return True
        try:
            with locked(self._store.folder / PROBES, fcntl.LOCK_EX | fcntl.LOCK_NB):
                pass
            for some in by_size(rows, kept.sizes(rows)):
                with self._store.latest():
                    if self._store.state.files is state.files:
                        stretches = zip(
                            kept.starts(some).tolist(), kept.ends[some].tolist(), strict=True
                        )
                        state.files.erase_samples(stretches)
        except BlockingIOError:
            return False
        except (OSError, SpanseekError) as error:
            log.warning("deleted samples stay in %s for now: %s", self._store.folder, error)
        return True

    def _wait_for_readers(self) -> None:
        while not self._closed.wait(_PAUSE):
            with self._lock:
                if self._try():
                    self._waiter = None
                    return

    def erase(self) -> None:
        """Now, or else as soon as the present readers of samples have ended."""
        with self._lock:
            if not (self._closed.is_set() or self._try() or self._waiter):
                self._waiter = threading.Thread(
                    target=self._wait_for_readers, name="spanseek-erase", daemon=True
                )
                self._waiter.start()

    def close(self) -> None:
        """What is still waiting is left to the next start."""
        with self._lock:
            self._closed.set()
