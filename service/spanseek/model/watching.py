"""How a caller in this process follows a long request. The command line imports it early."""

from collections.abc import Callable
from contextvars import ContextVar

WATCHER = ContextVar[Callable[[int, int], None] | None]("watcher", default=None)
"""Is told how far the long steps of requests have come, if those start in this context."""
