"""The weighted metric beside `projection`, on the same sets of samples."""

import time

import numpy as np

import spanseek
from benchmarks import workloads
from benchmarks.measure import data_folder, ids_of, settle
from benchmarks.report import Report, figure, print_table
from benchmarks.truth import LIMIT
from benchmarks.workloads import SINGLE, WARM_UP, Floats, Workload

_WEIGHTINGS, _TURN = (0, 0.5, 1, 2), 20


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
    answers: dict[float, list[list[int]]] = {weighting: [] for weighting in _WEIGHTINGS}
    took, compared = dict.fromkeys(_WEIGHTINGS, 0.0), dict.fromkeys(_WEIGHTINGS, 0)
    queries = workload.queries[SINGLE]
    with data_folder() as folder, spanseek.open(folder) as db:
        collections = {}
        for weighting in _WEIGHTINGS:
            collection = db.create_collection(
                f"w{weighting}", workload.dim, weighting=weighting, seed=0
            )
            collection.add(samples=workload.items, ids=range(len(workload.items)), progress=False)
            settle(collection)
            collection.query_batch(samples=workload.queries[WARM_UP])
            collections[weighting] = collection
        for turn in np.split(queries, len(queries) // _TURN):
            for weighting, collection in collections.items():
                start = time.perf_counter()
                results = [collection.query(samples=query) for query in turn]
                took[weighting] += time.perf_counter() - start
                answers[weighting] += map(ids_of, results)
                compared[weighting] += sum(result.candidates for result in results)
    rows = []
    for weighting in _WEIGHTINGS:
        recall, name = _recall(workload, weighting, answers[weighting]), f"`weighting` {weighting}"
        mean = f"{figure(1000 * took[weighting] / len(queries))} ms"
        rows.append(
            (
                name if weighting else "`projection`",
                f"{recall:.4f}",
                mean,
                compared[weighting] // len(queries),
            )
        )
        if weighting:
            report.enough_recall(f"{workload.name}, {name}: recall@10", recall)
            report.at_most("Its time against `projection`", took[weighting] / took[0], 1.2)
    print_table(f"{workload.name}, weighted", ("Metric", "Recall@10", "Mean", "Compared"), rows)


def weighted(report: Report) -> None:
    """Queries of samples under the weighted metric, beside `projection`."""
    _compare(report, workloads.speech(scaled=True))
    _compare(report, workloads.patches(scaled=True))
