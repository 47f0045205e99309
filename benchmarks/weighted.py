"""The weighted metric beside `projection`, on the same sets of samples."""

import time
from functools import partial
from typing import Any

import numpy as np

import spanseek
from benchmarks import workloads
from benchmarks.measure import RUNS, data_folder, ids_of, seconds, settle
from benchmarks.report import Report, figure, print_table
from benchmarks.truth import LIMIT
from benchmarks.workloads import SINGLE, WARM_UP, Floats, Workload

_WEIGHTINGS, _TURN = (0.5, 1, 2), 20
_TUNED = "`weighting` 0.5 and a transform, less its product"


def _recall(workload: Workload, weighting: float, answers: list[list[int]]) -> float:
    def scaled_bases(rows: Floats) -> Floats:
        values = np.linalg.norm(rows, axis=2, keepdims=True)
        weights = (values / values[:, :1]) ** weighting
        return np.asarray(
            rows / values * np.sqrt(weights / np.linalg.norm(weights, axis=1)[:, None])
        )

    items, found = scaled_bases(workload.items), 0
    flat = items.reshape(-1, workload.dim)
    for query, answer in zip(scaled_bases(workload.queries[SINGLE]), answers, strict=True):
        cross = (flat @ query.T).reshape(len(items), -1)
        nearest = np.argpartition(-np.vecdot(cross, cross), 100)[:100]
        rows = items[np.concatenate([answer, nearest])].astype(np.float64)
        # The stored vectors are not quite orthonormal, so the norms are taken too.
        norms = (
            np.square(rows @ rows.mT).sum(axis=(1, 2))
            + np.square(query @ query.T.astype(float)).sum()
        )
        distances = np.sqrt(np.abs(norms / 2 - np.square(rows @ query.T).sum(axis=(1, 2))))
        found += int(
            np.sum(distances[: len(answer)] <= np.sort(distances[-100:])[LIMIT - 1] + 1e-6)
        )
    return found / (LIMIT * len(answers))


def _compare(report: Report, workload: Workload) -> None:
    """The transform is a rotation, so that the true neighbours stay as they are."""
    queries, random = workload.queries[SINGLE], np.random.default_rng(0)
    rotation = np.linalg.qr(random.standard_normal((workload.dim, workload.dim)))[0]
    cases: dict[str, dict[str, Any]] = {
        "`projection`": {"weighting": 0},
        **{f"`weighting` {each}": {"weighting": each} for each in _WEIGHTINGS},
        _TUNED: {"weighting": 0.5, "transform": {"matrix": rotation}},
    }
    answers, compared = {name: list[list[int]]() for name in cases}, dict.fromkeys(cases, 0)
    times = {name: list[float]() for name in (*cases, "product")}
    with data_folder() as folder, spanseek.open(folder) as db:
        collections = {}
        for at, (name, settings) in enumerate(cases.items()):
            collection = db.create_collection(f"c{at}", workload.dim, seed=0, **settings)
            collection.add(samples=workload.items, ids=range(len(workload.items)), progress=False)
            settle(collection)
            collection.query_batch(samples=workload.queries[WARM_UP])
            collections[name] = collection
        for turn in np.split(queries, len(queries) // _TURN):
            for name, collection in collections.items():
                start = time.perf_counter()
                results = [collection.query(samples=query) for query in turn]
                answers[name] += map(ids_of, results)
                times[name].append(time.perf_counter() - start)
                compared[name] += sum(result.candidates for result in results)
            times["product"].append(sum(seconds(partial(np.matmul, q, rotation)) for q in turn))
    took = {
        name: float(np.median(np.reshape(each, (RUNS, -1)).mean(axis=1))) / _TURN
        for name, each in times.items()
    }
    took[_TUNED] -= took["product"]
    rows = []
    for name, settings in cases.items():
        recall, mean = _recall(workload, settings["weighting"], answers[name]), 1000 * took[name]
        rows.append((name, f"{recall:.4f}", f"{figure(mean)} ms", compared[name] // len(queries)))
        if settings["weighting"]:
            report.enough_recall(f"{workload.name}, {name}: recall@10", recall)
            report.at_most("Its time against `projection`", took[name] / took["`projection`"], 1.2)
    print_table(f"{workload.name}, weighted", ("Metric", "Recall@10", "Mean", "Compared"), rows)


def weighted(report: Report) -> None:
    """Queries of samples under the weighted metric, beside `projection`."""
    _compare(report, workloads.speech(scaled=True))
    _compare(report, workloads.patches(scaled=True))
