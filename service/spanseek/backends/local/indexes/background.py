"""A collection's background thread, which exists only while there is work."""

import logging
import math
import threading
import time
from collections.abc import Callable

from spanseek.index.codes.routing import Checkpoint
from spanseek.native.heap import return_free_memory
from spanseek_client import SpanseekError

log = logging.getLogger("spanseek")

_QUIET = 0.3  # seconds without a write, after which due work starts
_URGENT = 2.5  # work this overdue starts during writes
_AFTER_FAILURE = 10.0  # seconds

Work = Callable[[Checkpoint], None]


class _StoppedError(Exception):
    pass


class Background:
    """Runs the most urgent work while its urgency is 1 or more, in a pause in writes if it can."""

    def __init__(
        self,
        name: str,
        most_urgent: Callable[[], tuple[float, Work]],
        turns: threading.Semaphore,
    ) -> None:
        self._name, self._most_urgent, self._turns = name, most_urgent, turns
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None
        self._last_write = -math.inf

    @property
    def busy(self) -> bool:
        return self._thread is not None

    def note_write(self) -> None:
        self._last_write = time.monotonic()
        self.wake()

    def wake(self) -> None:
        """Start the thread if work is due."""
        with self._lock:
            if not self.busy and not self._stop.is_set() and self._most_urgent()[0] >= 1:
                thread = threading.Thread(
                    target=self._run, name=f"spanseek-background-{self._name}", daemon=True
                )
                thread.start()
                self._thread = thread

    def _checkpoint(self) -> None:
        if self._stop.is_set():
            raise _StoppedError

    def _work_in_turn(self) -> None:
        while not self._turns.acquire(timeout=_QUIET):
            self._checkpoint()
        try:
            urgency, work = self._most_urgent()
            if urgency >= 1:
                work(self._checkpoint)
        finally:
            self._turns.release()

    def _run(self) -> None:
        while True:
            with self._lock:
                urgency = 0.0 if self._stop.is_set() else self._most_urgent()[0]
                if urgency < 1:
                    self._thread = None
                    return
            if urgency < _URGENT and time.monotonic() < self._last_write + _QUIET:
                self._stop.wait(_QUIET / 6)
                continue
            try:
                self._work_in_turn()
            except _StoppedError:
                pass
            except Exception as error:
                foreseen = isinstance(error, SpanseekError)
                message = "background work on collection %r failed, and will be tried again: %s"
                log.error(message, self._name, error, exc_info=not foreseen)
                self._stop.wait(_AFTER_FAILURE)
            if urgency < math.inf:  # the short jobs that cannot wait free nothing
                return_free_memory()

    def close(self) -> None:
        """Abandon the work in hand, and wait for the thread."""
        with self._lock:
            self._stop.set()
            thread = self._thread
        if thread:
            thread.join()
