"""What every call into FAISS needs around it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import faiss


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
        self._counting = threading.Lock()
        self._occupied = threading.Lock()  # held by the writer, or by the readers together
        self._readers = 0

    def __enter__(self) -> None:
        with self._turn, self._counting:
            if not self._readers:
                self._occupied.acquire()
            self._readers += 1

    def __exit__(self, *_: object) -> None:
        with self._counting:
            self._readers -= 1
            if not self._readers:
                self._occupied.release()

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        with self._turn, self._occupied:
            yield
