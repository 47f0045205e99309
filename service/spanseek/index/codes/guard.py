"""What every call into FAISS needs around it."""

import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import faiss as faiss
else:

    class _OnFirstUse:
        """A small collection never needs FAISS, which takes a tenth of a second to import."""

        def __getattr__(self, name: str) -> object:
            return getattr(importlib.import_module("faiss"), name)

    faiss = _OnFirstUse()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep OpenMP out of the cores that our own threads fill; it also hangs after a fork.

    The setting belongs to the calling thread, which may be the user's, so it is put back.
    """
    before = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(before)


class SharedLock:
    """Many searches or one addition: adding to an index during a search crashes FAISS.

    `with lock:` shares it.
    """

    def __init__(self) -> None:
        self._turn = threading.Lock()  # a waiting writer holds it, which stops new readers
        self._readers: list[None] = []  # appending and popping are atomic
        self._writer: threading.Event | None = None

    def __enter__(self) -> None:
        with self._turn:
            self._readers.append(None)

    def __exit__(self, *_: object) -> None:
        self._readers.pop()
        if writer := self._writer:
            writer.set()

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        with self._turn:
            left = self._writer = threading.Event()
            try:
                while self._readers:
                    left.wait()
                    left.clear()
                yield
            finally:
                self._writer = None
