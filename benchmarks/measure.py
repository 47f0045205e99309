"""Timing by one set of rules, and the steps that several benchmarks share."""

import itertools
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import psutil
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from benchmarks.truth import Truth
from benchmarks.workloads import CACHE, Floats, Workload
from spanseek_client import Client, Collection, QueryResult

RECALL = 0.99
RUNS = 3
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

_PAUSE = 0.1  # seconds in which the last method's BLAS and OpenMP threads stop spinning
_WARM_UP = 0.03  # seconds in which a method gets back the caches that the last one took


class Hits(NamedTuple):
    """A peer's answer to a query, or a row of answers for each query of a batch."""

    ids: NDArray[Any]
    distances: NDArray[Any]


class Answer(NamedTuple):
    """One query's ids and distances as Python's own values, and what Spanseek says of them."""

    ids: list[Any]
    distances: list[Any]
    compared: int | None = None
    proven: bool = False


Timed = list[tuple[Answer, float]]
"""Answers, each with its seconds."""


def _read(reply: Any) -> tuple[list[Any], list[Any]]:
    """Every hit's id and distance, as a caller would read them."""
    if type(reply) is QueryResult:
        return [hit.id for hit in reply.hits], [hit.distance for hit in reply.hits]
    if isinstance(reply, list):
        ids, distances = zip(*map(_read, reply), strict=True)
        return list(ids), list(distances)
    return reply.ids.tolist(), reply.distances.tolist()


@dataclass(frozen=True, eq=False)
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

    def ask(self, queries: Floats) -> Timed:
        """Each query's answer and seconds. A batch's seconds are shared equally."""
        timed = []
        for request in [queries] if self.batched else queries:
            start = time.perf_counter()
            ids, distances = _read(reply := self.search(request))
            took = time.perf_counter() - start
            if self.batched:
                timed += [(answer, took / len(ids)) for answer in map(Answer, ids, distances)]
            else:
                said = (reply.candidates, reply.proven) if type(reply) is QueryResult else ()
                timed.append((Answer(ids, distances, *said), took))
        return timed


@dataclass(frozen=True)
class Point:
    """What a method achieved. Times are seconds for one query, and `mean` is the median run's."""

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
    def of(cls, method: Method, timed: Timed, mean: float) -> "Point":
        answers, times = zip(*timed, strict=True)
        compared = proven = None
        if answers[0].compared is not None:
            compared = float(np.mean([answer.compared for answer in answers]))
            proven = float(np.mean([answer.proven for answer in answers]))
        recall = method.truth.recall([list(map(int, answer.ids)) for answer in answers])
        p99 = float(np.percentile(times, 99))
        return cls(method.setting, len(times), recall, mean, p99, compared, proven)


def median_of_means(runs: Iterable[Timed]) -> float:
    return median(float(np.mean([took for _, took in run])) for run in runs if run)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def ids_of(result: QueryResult) -> list[int]:
    return [int(hit.id) for hit in result.hits]


def in_turns(methods: Mapping[str, Method], warm_up: Floats) -> dict[str, Point]:
    """Time each query once, in short blocks that are spread evenly over the whole time.

    So drift in the machine's speed falls on all alike. Every block follows a pause and some untimed
    `warm_up` queries. Each method starts at another of its blocks, so that none finds the bases of
    its queries left in the cache by the method before it. The turns make RUNS runs, one after
    another, and a method's time is the median of its means in those.
    """
    turns = []
    for place, (name, method) in enumerate(methods.items()):
        blocks = method.blocks()
        for at, block in enumerate(blocks):
            turn = (at + place * len(blocks) // len(methods)) % len(blocks)
            turns.append(((turn + 0.5) / len(blocks), place, name, at, block))
    pools = ThreadpoolController()
    spare = itertools.cycle(warm_up)
    timed: dict[str, dict[int, Timed]] = {name: {} for name in methods}
    runs: dict[str, list[list[Any]]] = {name: [[] for _ in range(RUNS)] for name in methods}
    for when, _, name, at, block in sorted(turns, key=lambda turn: turn[:2]):
        method = methods[name]
        with (
            pools.limit(limits=method.blas_threads, user_api="blas"),
            pools.limit(limits=method.openmp_threads, user_api="openmp"),
        ):
            time.sleep(_PAUSE)
            end = time.perf_counter() + _WARM_UP
            while time.perf_counter() < end:
                method.ask(
                    np.array([next(spare) for _ in range(method.block if method.batched else 1)])
                )
            timed[name][at] = method.ask(block)
            runs[name][int(when * RUNS)] += timed[name][at]
    return {
        name: Point.of(
            methods[name],
            [each for at in sorted(own) for each in own[at]],
            median_of_means(runs[name]),
        )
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
