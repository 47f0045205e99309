"""Timing by one set of rules, and the steps that several benchmarks share."""

import itertools
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from threadpoolctl import ThreadpoolController

from benchmarks.truth import Truth
from benchmarks.workloads import CACHE, Floats, Workload
from spanseek_client import Client, Collection, QueryResult

RECALL = 0.99
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

_PAUSE = 0.1  # seconds in which the last method's BLAS and OpenMP threads stop spinning
_WARM_UP = 0.03  # seconds in which a method gets back the caches that the last one took


@dataclass(frozen=True)
class Method:
    """One way to answer the queries of a `truth`."""

    search: Callable[[Floats], Any]
    truth: Truth
    setting: str = ""
    blas_threads: int | None = None
    openmp_threads: int | None = None
    count: int | None = None
    """Ask only the first so many queries."""
    block: int = 40
    """The number of queries in one turn."""
    batched: bool = False
    """Whether `search` takes a whole block at once."""

    def blocks(self) -> list[Floats]:
        queries = self.truth.queries[: self.count]
        return np.split(queries, range(self.block, len(queries), self.block))

    def ask(self, queries: Floats) -> list[tuple[Any, float]]:
        """Each query's answer and seconds. A batch's seconds are shared equally."""
        timed = []
        for request in [queries] if self.batched else queries:
            start = time.perf_counter()
            reply = self.search(request)
            took = time.perf_counter() - start
            answers = reply if self.batched else [reply]
            timed += [(answer, took / len(answers)) for answer in answers]
        return timed


@dataclass(frozen=True)
class Point:
    """What a method achieved. Times are seconds for one query."""

    setting: str
    count: int
    recall: float
    mean: float
    p99: float
    compared: float | None
    """For Spanseek, the mean number of bases compared exactly."""
    proven: float | None
    """For Spanseek, the share of replies that were proven."""

    @classmethod
    def of(cls, method: Method, timed: list[tuple[Any, float]]) -> "Point":
        answers, times = zip(*timed, strict=True)
        compared = proven = None
        if isinstance(answers[0], QueryResult):
            compared = float(np.mean([answer.candidates for answer in answers]))
            proven = float(np.mean([getattr(answer, "proven", False) for answer in answers]))
        recall = method.truth.recall([ids_of(answer) for answer in answers])
        mean, p99 = float(np.mean(times)), float(np.percentile(times, 99))
        return cls(method.setting, len(times), recall, mean, p99, compared, proven)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def ids_of(answer: Any) -> list[int]:
    if isinstance(answer, QueryResult):
        return [int(hit.id) for hit in answer.hits]
    return [int(row) for row in answer]


def in_turns(methods: Mapping[str, Method], warm_up: Floats) -> dict[str, Point]:
    """Time each query once, in short blocks that are spread evenly over the run.

    So drift in the machine's speed falls on all alike. Every block follows a pause and some untimed
    `warm_up` queries. Each method starts at another of its blocks, so that none finds the bases of
    its queries left in the cache by the method before it.
    """
    turns = []
    for place, (name, method) in enumerate(methods.items()):
        blocks = method.blocks()
        for at, block in enumerate(blocks):
            turn = (at + place * len(blocks) // len(methods)) % len(blocks)
            turns.append(((turn + 0.5) / len(blocks), place, name, at, block))
    pools = ThreadpoolController()
    spare = itertools.cycle(warm_up)
    timed: dict[str, dict[int, list[tuple[Any, float]]]] = {name: {} for name in methods}
    for _, _, name, at, block in sorted(turns, key=lambda turn: turn[:2]):
        method = methods[name]
        with (
            pools.limit(limits=method.blas_threads, user_api="blas"),
            pools.limit(limits=method.openmp_threads, user_api="openmp"),
        ):
            time.sleep(_PAUSE)
            end = time.perf_counter() + _WARM_UP
            while time.perf_counter() < end:
                method.ask(np.array([next(spare) for _ in range(20 if method.batched else 1)]))
            timed[name][at] = method.ask(block)
    return {
        name: Point.of(methods[name], [each for at in sorted(own) for each in own[at]])
        for name, own in timed.items()
    }


def spanseek_method(collection: Collection, truth: Truth, **options: Any) -> Method:
    """Spanseek with default settings, but for `options`."""
    return Method(lambda query: collection.query(basis=query.T, **options), truth)


def settle(collection: Collection) -> None:
    """Wait for the background work."""
    while collection.info().indexing:
        time.sleep(0.02)


def load(db: Client, workload: Workload, **settings: Any) -> tuple[Collection, float]:
    """A new collection of the workload's items, and the seconds until it was fully indexed."""
    collection = db.create_collection("bench", workload.dim, rank=workload.rank, seed=0, **settings)
    start = time.perf_counter()
    collection.add(bases=workload.items.mT, ids=range(len(workload.items)), progress=False)
    settle(collection)
    return collection, time.perf_counter() - start


@contextmanager
def data_folder() -> Iterator[Path]:
    """A temporary folder beside the cache, as /tmp may be memory and not a disk."""
    CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE) as folder:
        yield Path(folder)


def anonymous_memory(pid: int) -> int:
    """A process's resident bytes that no file backs. Outside Linux, all its resident bytes."""
    memory = psutil.Process(pid).memory_info()
    return int(memory.rss - getattr(memory, "shared", 0))
