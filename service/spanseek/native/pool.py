"""Helper threads that share a caller's batch work across the cores."""

import functools
import os
import threading
from collections.abc import Callable
from contextlib import nullcontext
from queue import SimpleQueue
from typing import Any, TypeVar

from spanseek.native.blas import one_blas_thread
from spanseek.native.cores import cores

T = TypeVar("T")


class _Thread(threading.local):
    in_a_job = False


_thread = _Thread()


def cores_at_hand() -> int:
    """How many cores a `spread` from this thread would use."""
    return 1 if _thread.in_a_job else cores()


class _Job:
    """The slices of one call, which any thread may take, in order."""

    def __init__(self, work: Callable[[slice], Any], count: int, grain: int) -> None:
        self._work, self._count, self._grain = work, count, grain
        self.results: list[Any] = [None] * -(-count // grain)
        self.errors: dict[int, BaseException] = {}
        self._next, self._end, self._helping = 0, len(self.results), 0
        self._lock = threading.Lock()
        self._helpers_done: threading.Lock | None = None

    def run_next(self) -> bool:
        """Run one slice. False if none was left."""
        with self._lock:
            if (number := self._next) >= self._end:
                return False
            self._next += 1
        start = number * self._grain
        try:
            self.results[number] = self._work(slice(start, min(start + self._grain, self._count)))
        except BaseException as error:
            self.errors[number], self._end = error, 0
        return True

    def help(self) -> bool:
        """Run one slice for the caller. True if more are left."""
        with self._lock:
            self._helping += 1
        self.run_next()
        with self._lock:
            self._helping -= 1
            if self._helpers_done and not self._helping:
                self._helpers_done.release()
                self._helpers_done = None
            return self._next < self._end

    def finish(self) -> None:
        """Start no more slices, and wait for those that helpers have begun."""
        done = threading.Lock()
        with self._lock:
            self._end = 0
            if self._helping:
                done.acquire()
                self._helpers_done = done
        done.acquire()
        del self._work  # the queue may hold the job for longer than the caller holds its data


class _Pool:
    def __init__(self) -> None:
        self._jobs = SimpleQueue[_Job]()
        self._helpers = cores() - 1  # the caller fills the last core
        for number in range(self._helpers):
            threading.Thread(target=self._help, name=f"spanseek-pool-{number}", daemon=True).start()

    def _help(self) -> None:
        _thread.in_a_job = True
        while True:
            job = self._jobs.get()
            if job.help():
                self._jobs.put(job)  # at the back, so that jobs take turns
            del job

    def run(self, job: _Job) -> None:
        try:
            _thread.in_a_job = True
            for _ in range(min(self._helpers, len(job.results) - 1)):
                self._jobs.put(job)
            while job.run_next():
                pass
        finally:
            _thread.in_a_job = False
            job.finish()


_pool = functools.cache(_Pool)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # threads do not survive a fork


def spread(
    work: Callable[[slice], T], count: int, grain: int, *, uses_blas: bool = True
) -> list[T]:
    """Call `work` on consecutive slices of range(count), `grain` long, across the cores.

    Results come in order, and so does the first error. The caller runs slices too, so it never
    waits behind another caller's work. A slice that spreads again runs its own slices in turn, as
    the cores are already full. Work that `uses_blas` has it held to one thread meanwhile.
    """
    if 0 < count <= grain:
        return [work(slice(0, count))]
    if not count or _thread.in_a_job:
        return [work(slice(start, min(start + grain, count))) for start in range(0, count, grain)]
    job = _Job(work, count, grain)
    with one_blas_thread() if uses_blas else nullcontext():
        _pool().run(job)
    results, job.results = job.results, []
    if job.errors:
        try:
            raise job.errors[min(job.errors)]
        finally:
            job.errors.clear()  # the traceback refers to the job
    return results
