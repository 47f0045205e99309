"""Recall with default settings on hard cases: other ranks, metrics, filters and feature maps.

Nothing here is timed, so the cases share their queries.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import spanseek
from benchmarks import workloads
from benchmarks.measure import Point, data_folder, load, median_of_means, settle, spanseek_method
from benchmarks.report import Report, print_table
from benchmarks.truth import METRICS, Truth
from benchmarks.workloads import MIN_ANGLE, SINGLE, Workload
from spanseek_client import Client, Collection

Case = tuple[str, Point]


def _run(collection: Collection, truth: Truth, **options: Any) -> Point:
    method = spanseek_method(collection, truth, **options)
    timed = method.ask(truth.queries)
    return Point.of(method, timed, median_of_means([timed]))


def _one_rank(db: Client, workload: Workload) -> Iterator[Case]:
    items, queries = workload.items, workload.queries[MIN_ANGLE]
    draws = np.random.default_rng(4).permutation(len(items)) / len(items)
    collection = db.create_collection("equal", workload.dim, rank=workload.rank, seed=0)
    metadata = ({"draw": draw} for draw in draws)
    collection.add(bases=items.mT, ids=range(len(items)), metadata=metadata, progress=False)
    settle(collection)
    yield "Equal ranks", _run(collection, Truth(items, workload.queries[SINGLE]))
    yield "One vector", _run(collection, Truth(items, workload.vectors[SINGLE]))
    for metric in METRICS[1:]:
        yield f"`{metric}`", _run(collection, Truth(items, queries, metric), metric=metric)
    for share in (0.5, 0.01, 0.0001):
        truth = Truth(items, queries, ranks=np.where(draws < share, workload.rank, 0))
        point = _run(collection, truth, filter={"metadata.draw": {"lt": share}})
        yield f"A filter that keeps {100 * share:g}%", point
    db.delete_collection("equal")


def _mixed_ranks(db: Client, workload: Workload) -> Iterator[Case]:
    items, top = workload.items, workload.rank
    ranks = np.resize([1, top // 2, top - 1, top], len(items))
    collection = db.create_collection("mixed", workload.dim, rank=top, seed=0)
    bases = (basis[:rank].T for basis, rank in zip(items, ranks, strict=True))
    collection.add(bases=bases, ids=range(len(items)), progress=False)
    settle(collection)
    for metric in ("projection", "containment", "min_angle"):
        truth = Truth(items, workload.queries[MIN_ANGLE, : top - 2], metric, ranks)
        yield f"Mixed ranks, `{metric}`", _run(collection, truth, metric=metric)
    db.delete_collection("mixed")


def _other_maps(db: Client, workload: Workload) -> Iterator[Case]:
    truth = Truth(workload.items, workload.queries[SINGLE])
    for name in ("periodic", "linear"):
        collection, _ = load(db, workload, feature_map=name)
        yield f"{name.title()} features", _run(collection, truth)
        db.delete_collection(collection.name)


def recall(report: Report) -> None:
    """One vector, mixed ranks, every metric, filters, and periodic and linear features."""
    for make in (workloads.speech, workloads.objects):
        workload, points = make(), dict[str, Point]()
        with data_folder() as folder, spanseek.open(folder) as db:
            for cases in (_one_rank, _mixed_ranks, _other_maps):
                points.update(cases(db, workload))
        rows = [
            (name, each.count, f"{each.recall:.4f}", f"{each.compared:,.0f}", f"{each.proven:.0%}")
            for name, each in points.items()
        ]
        header = "Case", "Queries", "Recall@10", "Compared", "Proven"
        print_table(f"{workload.name}, hard cases", header, rows)
        worst = min(points, key=lambda name: points[name].recall)
        report.enough_recall(f"{workload.name}: lowest recall@10 ({worst})", points[worst].recall)
