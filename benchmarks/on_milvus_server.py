"""speech-25k on a real Milvus server, beside one bare search: `make bench-milvus`."""

import os
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
from pymilvus import MilvusClient

from benchmarks import workloads
from benchmarks.measure import ids_of, load
from benchmarks.milvus_server import MilvusServer
from benchmarks.report import Report, figure, print_table
from benchmarks.server import Replica
from benchmarks.truth import Truth
from benchmarks.workloads import MIN_ANGLE, SINGLE, WARM_UP, Floats
from spanseek_client import Client, Collection

_QUERIES = 60
_TICK = 0.2  # seconds


def _timed(ask: Callable[[Any], Any], queries: Any, rests: bool) -> tuple[list[Any], list[float]]:
    """Without rests each query starts just after a time tick, and so waits for a whole one."""
    random, answers, times = np.random.default_rng(0), [], []
    for query in queries:
        time.sleep(rests * random.uniform(0, _TICK))
        start = time.perf_counter()
        answers.append(ask(query))
        times.append(time.perf_counter() - start)
    return answers, times


def _ours(collection: Collection, query: Floats, **options: Any) -> list[int]:
    return ids_of(collection.query(basis=query.T, **options))


def main() -> None:
    workload, report, rows = workloads.speech(), Report(), []
    os.environ["SPANSEEK_MILVUS_TOKEN"] = MilvusServer.token
    with (
        MilvusServer() as milvus,
        Replica(milvus.uri) as replica,
        Client(replica.url) as db,
        closing(MilvusClient(milvus.uri, token=milvus.token)) as bare,
    ):
        collection, took = load(db, workload)
        print(f"Stored {len(workload.items) / took:,.0f} items a second.")
        (table,) = (name for name in bare.list_collections() if name.endswith("_items"))

        def measure(name: str, ask: Any, queries: Any, truth: Truth | None, rests: bool) -> float:
            answers, times = _timed(ask, queries, rests)
            recall = truth.recall(answers) if truth else None
            if recall is not None:
                report.enough_recall(f"{name}: recall@10", recall)
            spans = (f"{figure(1000 * each)} ms" for each in (np.mean(times), max(times)))
            rows.append((name, "" if recall is None else f"{recall:.4f}", *spans))
            return float(np.mean(times))

        def search(code: Any, level: str = "Strong") -> Any:
            return bare.search(table, [code.tobytes()], limit=10, consistency_level=level)

        for query in workload.queries[WARM_UP][:5]:
            _ours(collection, query)
        for at, manner in enumerate(("back to back", "at random moments")):
            queries = workload.queries[SINGLE][at * _QUERIES :][:_QUERIES]
            codes, truth = (
                collection.embed(bases=queries.mT, packed=True),
                Truth(workload.items, queries),
            )
            theirs = measure(f"Bare search, Strong, {manner}", search, codes, None, bool(at))
            ours = measure(
                f"Spanseek, {manner}", partial(_ours, collection), queries, truth, bool(at)
            )
            report.at_most(f"A query against a bare search, {manner}", ours / theirs, 2)
        stale = partial(search, level="Eventually")
        measure("Bare search that may be stale", stale, codes, None, False)
        lines, others = workload.vectors[:_QUERIES], workload.queries[MIN_ANGLE][:_QUERIES]
        first = workload.vectors[-1:]
        measure("The first query by bounds", partial(_ours, collection), first, None, False)
        measure("One vector", partial(_ours, collection), lines, Truth(workload.items, lines), True)
        by_angle = partial(_ours, collection, metric="min_angle")
        measure("`min_angle`", by_angle, others, Truth(workload.items, others, "min_angle"), True)
    print_table("speech-25k on a Milvus server", ("Method", "Recall@10", "Mean", "Slowest"), rows)
    report.finish()


if __name__ == "__main__":
    main()
