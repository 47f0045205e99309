"""Holding BLAS to one thread. Its own threads wait for each other, so one busy core stalls all."""

import functools
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from threadpoolctl import ThreadpoolController


@dataclass
class _Holders:
    lock: threading.Lock = field(default_factory=threading.Lock)
    count: int = 0
    former_threads: list[tuple[Any, int]] = field(default_factory=list)


_holders = _Holders()
if hasattr(os, "register_at_fork"):  # the threads that held it are not in the child
    os.register_at_fork(after_in_child=lambda: vars(_holders).update(vars(_Holders())))


@functools.lru_cache(maxsize=1)
def _libraries(_modules: int) -> list[Any]:
    """The search takes milliseconds, so it is repeated only after an import."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Threads may overlap in this. The last to leave restores the process's own setting."""
    with _holders.lock:
        for library in _libraries(len(sys.modules)):
            if (threads := library.get_num_threads() or 1) > 1:
                _holders.former_threads.append((library, threads))
                library.set_num_threads(1)
        _holders.count += 1
    try:
        yield
    finally:
        with _holders.lock:
            _holders.count -= 1
            while not _holders.count and _holders.former_threads:
                library, threads = _holders.former_threads.pop()
                library.set_num_threads(threads)
