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
from spanseek_client import Client, Collection, QueryResult

RECALL = 0.99


@dataclass(frozen=True)
class Method:
    """One way to answer some queries."""

    search: Callable[[Floats], Any]
    queries: Floats
    setting: str = ""
    blas_threads: int | None = None
    openmp_threads: int | None = None

    def run(self) -> tuple[list[list[int]], list[float]]:
        """Each query's answer, and its seconds."""
        answers, times = [], []
        with (
            threadpool_limits(self.blas_threads, "blas"),
            threadpool_limits(self.openmp_threads, "openmp"),
        ):
            for query in self.queries:
                start = time.perf_counter()
                answer = self.search(query)
                times.append(time.perf_counter() - start)
                answers.append(ids_of(answer))
        return answers, times


@dataclass(frozen=True)
class Point:
    """What a method achieved. Times are seconds for one query."""

    method: Method
    recall: float
    median: float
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


def in_turns(methods: dict[str, Method], truth: Truth, passes: int = 7) -> dict[str, Point]:
    """Time each query alone, after one pass that warms the caches.

    The methods take turns, so that a machine whose speed drifts treats them alike.
    """
    recalls = {name: truth.recall(method.run()[0]) for name, method in methods.items()}
    times: dict[str, list[float]] = {name: [] for name in methods}
    for _ in range(passes):
        for name, method in methods.items():
            times[name] += method.run()[1]
    return {
        name: Point(methods[name], recalls[name], statistics.median(own), statistics.mean(own))
        for name, own in times.items()
    }


def alone(method: Method, truth: Truth) -> Point:
    return in_turns({"": method}, truth, passes=2)[""]


def together(search: Callable[[Floats], Sequence[Any]], queries: Floats, truth: Truth) -> Point:
    """Time the queries as one batch."""
    recall = truth.recall([ids_of(answer) for answer in search(queries)])
    each = statistics.median(seconds(lambda: search(queries)) for _ in range(3)) / len(queries)
    return Point(Method(search, queries, f"{len(queries)} at once"), recall, each, each)


def sweep(
    search: Callable[[int, Floats], Any],
    efforts: Iterable[int],
    queries: Floats,
    truth: Truth,
    setting: str,
) -> list[Point]:
    """A peer at rising effort, from a recall of 0.9 until it reaches RECALL.

    It gets whichever suits it best: one thread, or every core for either BLAS or OpenMP.
    """
    points = []
    for effort in efforts:
        serial = Method(partial(search, effort), queries, setting.format(effort), 1, 1)
        recall = truth.recall(serial.run()[0])
        if recall > 0.9:
            threaded = replace(serial, blas_threads=None), replace(serial, openmp_threads=None)
            trials = {str(at): each for at, each in enumerate((serial, *threaded))}
            trials = {name: replace(each, queries=queries[:8]) for name, each in trials.items()}
            best = min(in_turns(trials, truth, 3).values(), key=lambda point: point.median)
            points.append(alone(replace(best.method, queries=queries), truth))
        if recall >= RECALL:
            break
    return points


def fastest(points: Sequence[Point]) -> Point:
    """The quickest setting that reaches the recall, or else the one that comes nearest."""
    enough = [point for point in points if point.recall >= RECALL]
    if not enough:
        return max(points, key=lambda point: point.recall)
    return min(enough, key=lambda point: point.median)


def spanseek_method(collection: Collection, queries: Floats, **options: Any) -> Method:
    """Spanseek with default settings, but for `options`."""
    return Method(lambda query: collection.query(basis=query.T, **options), queries)


def curve(collection: Collection, queries: Floats, truth: Truth) -> list[Point]:
    """Spanseek at several target recalls."""
    methods = {
        str(target): spanseek_method(collection, queries, target_recall=target)
        for target in (0.5, 0.8, 0.95, 0.99, 0.999)
    }
    return list(in_turns(methods, truth, 3).values())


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
