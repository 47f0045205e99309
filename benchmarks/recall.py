"""Recall with default settings on hard cases: other ranks, metrics, filters and feature maps."""

import statistics
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import spanseek
from benchmarks import workloads
from benchmarks.measure import data_folder, ids_of, ingest, settle, truth_of
from benchmarks.report import Report, print_table
from benchmarks.truth import METRICS, Truth, exact_distances
from benchmarks.workloads import Floats, Workload
from spanseek_client import Client, Collection

Case = tuple[str, float, Collection, Floats, Truth, dict[str, Any]]
"""A name, the recall that it should reach, and what to run."""

_QUERIES_OF_EVERY_METRIC = 50  # their truth takes an eigendecomposition for each pair


def _one_rank(db: Client, workload: Workload) -> Iterator[Case]:
    name, items, queries = workload.name, workload.items, workload.queries
    draws = np.random.default_rng(4).permutation(len(items)) / len(items)
    collection = db.create_collection("equal", workload.dim, rank=workload.rank, seed=0)
    metadata = ({"draw": draw} for draw in draws)
    collection.add(bases=items.mT, ids=range(len(items)), metadata=metadata, progress=False)
    settle(collection)
    yield "Equal ranks", 0.99, collection, queries, truth_of(workload), {}

    lines = queries[:, :1]
    truth = Truth(exact_distances(name, lines, items)["projection"])
    yield "Rank-1 queries", 0.95, collection, lines, truth, {}

    few = queries[:_QUERIES_OF_EVERY_METRIC]
    distances = exact_distances(name, few, items, omega=workload.rank**-0.5)
    for metric in METRICS[1:]:
        yield f"`{metric}`", 0.95, collection, few, Truth(distances[metric]), {"metric": metric}

    projection = exact_distances(name, queries, items)["projection"]
    for share in (0.5, 0.01, 0.0001):
        options = {"filter": {"metadata.draw": {"lt": share}}}
        truth = Truth(projection, draws < share)
        yield f"A filter that keeps {100 * share:g}%", 0.95, collection, queries, truth, options
    db.delete_collection("equal")


def _mixed_ranks(db: Client, workload: Workload) -> Iterator[Case]:
    items, top = workload.items, workload.rank
    ranks = [1, top // 2, top - 1, top]
    collection = db.create_collection("mixed", workload.dim, rank=top, seed=0)
    bases = (basis[: ranks[at % len(ranks)]].T for at, basis in enumerate(items))
    collection.add(bases=bases, ids=range(len(items)), progress=False)
    settle(collection)
    queries = workload.queries[:_QUERIES_OF_EVERY_METRIC, : top - 2]
    distances = {metric: np.empty((len(queries), len(items))) for metric in METRICS}
    for first, rank in enumerate(ranks):
        part = slice(first, None, len(ranks))
        own = exact_distances(f"{workload.name}-mixed", queries, items[part, :rank], top**-0.5)
        for metric in METRICS:
            distances[metric][:, part] = own[metric]
    for metric in ("projection", "containment", "min_angle"):
        truth = Truth(distances[metric])
        yield f"Mixed ranks, `{metric}`", 0.95, collection, queries, truth, {"metric": metric}
    db.delete_collection("mixed")


def _other_maps(db: Client, workload: Workload) -> Iterator[Case]:
    for name in ("periodic", "linear"):
        collection, _ = ingest(db, workload, feature_map=name)
        yield f"{name.title()} features", 0.99, collection, workload.queries, truth_of(workload), {}
        db.delete_collection(collection.name)


def _measure(case: Case) -> tuple[float, float, float]:
    """The recall, the median number of candidates, and the median seconds."""
    _, _, collection, queries, truth, options = case
    results, times = [], []
    for query in queries:
        start = time.perf_counter()
        results.append(collection.query(basis=query.T, **options))
        times.append(time.perf_counter() - start)
    candidates = statistics.median(result.candidates for result in results)
    return truth.recall(list(map(ids_of, results))), candidates, statistics.median(times)


def recall(report: Report) -> None:
    """Rank-1 queries, mixed ranks, every metric, filters, and periodic and linear features."""
    lowest = {0.99: 1.0, 0.95: 1.0}
    for workload in (workloads.speech("speech-25k", hop=400), workloads.objects()):
        rows = []
        with data_folder() as folder, spanseek.open(folder) as db:
            for cases in (_one_rank, _mixed_ranks, _other_maps):
                for case in cases(db, workload):
                    found, candidates, took = _measure(case)
                    lowest[case[1]] = min(lowest[case[1]], found)
                    figures = f"{found:.4f}", f"{candidates:,.0f}", f"{1000 * took:.3g} ms"
                    rows.append((case[0], *figures))
        header = ("Case", "Recall@10", "Median candidates", "Median time")
        print_table(f"{workload.name}, hard cases, embedded", header, rows)
    report.at_least("Lowest recall@10, equal ranks, any feature map", lowest[0.99], 0.99, "")
    report.at_least("Lowest recall@10, other ranks, metrics and filters", lowest[0.95], 0.95, "")
