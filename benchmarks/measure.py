"""Timing, and the steps that several benchmarks share."""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import threadpool_limits

from benchmarks.truth import Truth, exact_distances
from benchmarks.workloads import CACHE, Floats, Workload
from spanseek.native.pool import cores
from spanseek_client import Client, Collection, QueryResult

RECALL = 0.99
_PASSES = 3


@dataclass(frozen=True)
class Point:
    """One method at one setting."""

    setting: str
    recall: float
    median: float
    """Seconds for one query."""
    mean: float

    def __str__(self) -> str:
        return f"{1000 * self.median:.3g} ms"


def truth_of(workload: Workload) -> Truth:
    return Truth(exact_distances(workload.name, workload.queries, workload.items)["projection"])


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def ids_of(answer: QueryResult | list[int]) -> list[int]:
    return answer if isinstance(answer, list) else [int(hit.id) for hit in answer.hits]


def one_by_one(
    search: Callable[[Floats], Any], queries: Floats, truth: Truth, setting: str = ""
) -> Point:
    """Time each query alone, over several passes, after one pass that warms the caches."""
    recall = truth.recall([ids_of(search(query)) for query in queries])
    times = [seconds(partial(search, query)) for _ in range(_PASSES) for query in queries]
    return Point(setting, recall, statistics.median(times), statistics.mean(times))


def together(search: Callable[[Floats], Sequence[Any]], queries: Floats, truth: Truth) -> Point:
    """Time the queries as one batch."""
    recall = truth.recall([ids_of(answer) for answer in search(queries)])
    each = statistics.median(seconds(lambda: search(queries)) for _ in range(_PASSES)) / len(
        queries
    )
    return Point("batched", recall, each, each)


def sweep(
    search: Callable[[int, Floats], Any],
    efforts: Iterable[int],
    queries: Floats,
    truth: Truth,
    setting: str,
) -> list[Point]:
    """A peer at rising effort, from a recall of 0.9 until it passes RECALL.

    It gets whichever suits it best: one thread, or every core for either BLAS or OpenMP.
    """
    choices = [{"blas": 1, "openmp": 1}, {"blas": cores(), "openmp": 1}]
    choices.append({"blas": 1, "openmp": cores()})
    points = []
    for effort in efforts:
        at_effort = partial(search, effort)

        def timed(threads: dict[str, int], some: Floats, run: Any = at_effort) -> Point:
            with (
                threadpool_limits(threads["blas"], "blas"),
                threadpool_limits(threads["openmp"], "openmp"),
            ):
                return one_by_one(run, some, truth)

        with threadpool_limits(1):
            recall = truth.recall([at_effort(query) for query in queries])
        if recall > 0.9:
            best = min(choices, key=lambda threads: timed(threads, queries[:10]).median)
            points.append(replace(timed(best, queries), setting=setting.format(effort)))
        if recall >= RECALL:
            break
    return points


def fastest(points: Sequence[Point]) -> Point:
    """The quickest setting that reaches the recall, or else the one that comes nearest."""
    enough = [point for point in points if point.recall >= RECALL]
    if not enough:
        return max(points, key=lambda point: point.recall)
    return min(enough, key=lambda point: point.median)


def curve(collection: Collection, queries: Floats, truth: Truth) -> list[Point]:
    """Spanseek at several target recalls."""

    def at(target: float) -> Point:
        def search(query: Floats) -> QueryResult:
            return collection.query(basis=query.T, target_recall=target)

        return one_by_one(search, queries, truth, f"target {target}")

    return [at(target) for target in (0.5, 0.8, 0.95, 0.99, 0.999)]


def settle(collection: Collection) -> None:
    """Wait for the background work."""
    while collection.info().indexing:
        time.sleep(0.02)


def ingest(db: Client, workload: Workload, **settings: Any) -> tuple[Collection, float]:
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
