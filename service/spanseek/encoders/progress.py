"""Telling how far the embedding has come."""

import sys
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field

from spanseek_client.protocol.wording import is_watched

_FIRST_PAUSE, _LONGEST_PAUSE = 5.0, 60.0  # seconds between two lines


@dataclass
class Count:
    """Of one run's pictures or sentences."""

    medium: str
    done: int = 0
    embedded: int = 0
    """Those of `done` that were not in the cache."""
    total: int | None = None
    start: float = field(default_factory=time.monotonic)
    told: float = 0.0
    """When it was last printed, in seconds from the start."""

    def __str__(self) -> str:
        total = f" of {self.total:,}" if self.total else ""
        return f"embedded {self.done:,}{total} {self.medium}"

    def tell(self) -> None:
        """Before and after each batch."""
        WATCHER.get()(self)


def in_lines(count: Count) -> None:
    """A line now and then, which also suits a log."""
    spent = time.monotonic() - count.start
    pause = min(max(_FIRST_PAUSE, count.told), _LONGEST_PAUSE)
    if count.embedded and count.done != count.total and spent > count.told + pause:
        count.told = spent
        print(f"note: {count}", file=sys.stderr, flush=True)


def _where_watched(count: Count) -> None:
    if is_watched():
        in_lines(count)


WATCHER = ContextVar[Callable[[Count], None]]("embedding", default=_where_watched)
