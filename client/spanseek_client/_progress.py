"""A progress bar for long work. It uses only carriage returns, which notebooks also honour."""

import sys
import time

from spanseek_client.protocol.wording import is_watched

_QUIET_SECONDS = 1.0
_WIDTH = 24


class Progress:
    """Counts finished items on standard error.

    With `show=None` the bar appears in a terminal or notebook, once the work has taken a second.
    """

    def __init__(self, verb: str, total: int | None, show: bool | None) -> None:
        self._verb, self._total = verb, total
        self.enabled = is_watched() if show is None else show
        self._delay = 0.0 if show else _QUIET_SECONDS
        self._start = self._step_start = self._last_seen = time.monotonic()
        self._done = 0
        self._drawn = 0

    def reach(self, verb: str, done: int, total: int) -> None:
        """For work in several steps, each of which is timed afresh."""
        if verb != self._verb:
            self._verb, self._step_start = verb, self._last_seen
        self._total, self._last_seen = total, time.monotonic()
        self.advance(done - self._done)

    def advance(self, count: int) -> None:
        self._done += count
        now = time.monotonic()
        if not self.enabled or now - self._start < self._delay:
            return
        rate = self._done / max(now - self._step_start, 1e-6)
        line = f"{self._done:,}"
        if self._total and rate:
            filled = _WIDTH * self._done // self._total
            left = (self._total - self._done) / rate
            line = f"[{'#' * filled:.<{_WIDTH}}] {line}/{self._total:,}, {left:.0f} s left"
        line = f"{self._verb} {line}, {rate:,.0f}/s"
        print(f"\r{line:<{self._drawn}}", end="", file=sys.stderr, flush=True)
        self._drawn = len(line)

    def close(self) -> None:
        if self._drawn:
            print(file=sys.stderr)
