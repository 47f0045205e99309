"""One pool of worker threads for all batch work."""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_PREFIX = "spanseek-pool"


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Pool:
    def __init__(self) -> None:
        self.executor = ThreadPoolExecutor(cores(), _PREFIX)
        self._libraries = ThreadpoolController().select(user_api="blas")
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    @contextmanager
    def serial_blas(self) -> Iterator[None]:
        """Hold BLAS to one thread while the pool fills the cores, then give its setting back."""
        with self._lock:
            if not self._users:
                self._limit = self._libraries.limit(limits=1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


_pool = functools.cache(_Pool)
os.register_at_fork(after_in_child=_pool.cache_clear)  # threads do not survive a fork


def spread(work: Callable[[slice], T], count: int, grain: int) -> list[T]:
    """Call `work` on consecutive slices of range(count), `grain` long, across the cores.

    Results come in order, and so does the first error. A worker that spreads again runs the slices
    itself, as waiting for its own pool could deadlock.
    """
    if 0 < count <= grain:
        return [work(slice(0, count))]
    parts = [slice(start, min(start + grain, count)) for start in range(0, count, grain)]
    if not parts or threading.current_thread().name.startswith(_PREFIX):
        return [work(part) for part in parts]
    pool = _pool()
    with pool.serial_blas():
        futures = [pool.executor.submit(work, part) for part in parts]
        try:
            return [future.result() for future in futures]
        finally:
            wait([future for future in futures if not future.cancel()])
