"""How a caller follows a long request. The command line imports it early."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass

WATCHER = ContextVar[Callable[[int, int], None] | None]("watcher", default=None)
"""Is told how far the long steps of requests have come, if those start in this context."""


@dataclass(frozen=True)
class Progress:
    """What a request is doing, in words for the user."""

    step: str
    share: float | None = None
    """Of that step, if it is known."""
