"""Questions about a whole collection: tables, duplicates, clusters and grouped hits."""

import functools
import time
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np
from sklearn.metrics import adjusted_rand_score

import spanseek
from benchmarks import workloads
from benchmarks.measure import anonymous_memory, data_folder, load, seconds, settle
from benchmarks.report import Report, figure, print_table
from benchmarks.server import Server
from benchmarks.workloads import SINGLE, Floats
from spanseek_client import Client

_TABLE, _LOOPED_ROWS = 2000, 40
_PLANTED, _RADIUS, _SCANNED_ROWS = 1000, 0.1, 200


def _best_of(work: Any, times: int = 3) -> float:
    return min(seconds(work) for _ in range(times))


def _loop(bases: Floats, metric: str) -> float:
    """The seconds of a double loop over the upper triangle, from its first rows."""

    def rows() -> None:
        for i in range(_LOOPED_ROWS):
            for j in range(i + 1, len(bases)):
                cross = bases[i] @ bases[j].T
                if metric == "projection":
                    np.sqrt(max(0, len(cross) - (cross**2).sum()))
                else:
                    np.linalg.norm(np.arccos(np.linalg.svd(cross, compute_uv=False).clip(0, 1)))

    pairs = sum(len(bases) - 1 - i for i in range(_LOOPED_ROWS))
    return seconds(rows) * len(bases) * (len(bases) - 1) / 2 / pairs


def tables(report: Report) -> None:
    """A table of 2,000 patches beside a NumPy loop and the bare matrix product."""
    bases, rows = workloads.patches().items[:_TABLE], []
    vectors = bases.reshape(-1, bases.shape[2])
    with data_folder() as folder, spanseek.open(folder) as db:
        collection = db.create_collection("bench", bases.shape[2])
        collection.add(bases=bases.mT)
        settle(collection)
        for metric in ("projection", "geodesic"):
            ours = _best_of(functools.partial(collection.distances, metric=metric))
            loop = _loop(bases, metric)
            rows.append((f"`{metric}`", f"{figure(ours)} s", f"{figure(loop)} s"))
            report.at_least(f"A table under `{metric}`, against the loop", loop / ours, 20)
            if metric == "projection":
                product = _best_of(lambda: vectors @ vectors.T)
                report.at_most("Its time against the bare product", ours / product, 1.5)
    title = f"2,000 × 2,000 distances; the bare product takes {figure(product)} s"
    print_table(title, ("Metric", "Spanseek", "NumPy loop"), rows)


def _all_pairs(bases: Floats) -> float:
    """The seconds that NumPy takes over the upper triangle in blocks, from a part of it."""
    (count, rank, dim), vectors = bases.shape, bases.reshape(-1, bases.shape[2])

    def part() -> None:
        ours = vectors[: _SCANNED_ROWS * rank]
        for theirs in np.array_split(bases, count // 500):
            cross = (ours @ theirs.reshape(-1, dim).T).reshape(_SCANNED_ROWS, rank, -1)
            sums = np.einsum("aib,aib->ab", cross, cross).reshape(_SCANNED_ROWS, -1, rank)
            np.nonzero(sums @ np.ones(rank, np.float32) >= rank - _RADIUS**2)

    return _best_of(part) * len(bases) / _SCANNED_ROWS / 2


def duplicates(report: Report) -> None:
    """Pairs that are planted in patches-100k, at distances from 0 to nearly the radius."""
    workload, random = workloads.patches(), np.random.default_rng(11)
    items, (count, rank, dim) = workload.items, workload.items.shape
    originals, copies = random.choice(count, (2, _PLANTED), replace=False)
    noise = random.standard_normal((_PLANTED, rank, dim)) / np.sqrt(rank * dim)
    moved = items[originals] + noise * random.uniform(0, 0.95 * _RADIUS, (_PLANTED, 1, 1))
    items[copies] = np.linalg.qr(moved.mT)[0].mT
    with data_folder() as folder, spanseek.open(folder) as db:
        collection, groups = load(db, workload)[0], list[list[str]]()
        ours = seconds(lambda: groups.extend(collection.duplicates(_RADIUS)))
    number = {int(id): at for at, group in enumerate(groups) for id in group}
    found = sum(number.get(a, -1) == number.get(b) for a, b in zip(originals, copies, strict=True))
    plain = _all_pairs(items)
    row = f"{len(groups):,}", f"{figure(ours)} s", f"{figure(plain)} s"
    header = "Groups", "Spanseek", "All pairs by NumPy"
    print_table(f"patches-100k, duplicates within {_RADIUS}", header, [row])
    report.at_least("Planted pairs that are found", found, _PLANTED, "")
    report.at_least("Duplicates against all pairs", plain / ours, 20)


def clusters(report: Report) -> None:
    """objects-100k in 80 clusters, beside the objects, with the server's peak of memory."""
    with data_folder() as folder:
        with spanseek.open(folder) as db:
            load(db, workloads.objects())
        with Server(folder) as server, Client(server.url) as db, ThreadPoolExecutor(1) as pool:
            start, peak = time.perf_counter(), 0
            running = pool.submit(db.collection("bench").cluster, 80)
            while not wait([running], 0.02).done:
                peak = max(peak, anonymous_memory(server.process.pid))
            found, took = running.result(), time.perf_counter() - start
    score = adjusted_rand_score(
        workloads.objects_of_items()[[*map(int, found.ids)]], found.clusters
    )
    row = f"{score:.3f}", f"{figure(took)} s", f"{peak / 1e6:,.0f} MB"
    header = "Adjusted Rand index", "Time", "Peak anonymous memory"
    print_table("objects-100k, 80 clusters", header, [row])
    report.at_least("Clusters against the objects", score, 0.9, "")
    report.at_most("Peak memory of the clustering", peak / 1e9, 2, " GB")


def grouped(report: Report) -> None:
    """Hits of speech-25k grouped by recording, beside grouping an exact scan."""
    workload, recordings = workloads.speech(), workloads.recordings_of_speech()
    queries, agreed, took = workload.queries[SINGLE], 0, 0.0
    with data_folder() as folder, spanseek.open(folder) as db:
        collection = db.create_collection("bench", workload.dim, seed=0)
        collection.add(bases=workload.items.mT, ids=range(len(recordings)), labels=recordings)
        settle(collection)
        for query in queries:
            start = time.perf_counter()
            hits = collection.query(basis=query.T, group_by="label").hits
            took += time.perf_counter() - start
            order = np.argsort(-np.square(workload.items @ query.T).sum(axis=(1, 2)))
            firsts = np.sort(np.unique(recordings[order], return_index=True)[1])[:10]
            agreed += len({int(hit.id) for hit in hits} & set(order[firsts].tolist()))
    print_table(
        "speech-25k, grouped by recording",
        ("Mean",),
        [[f"{figure(1000 * took / len(queries))} ms"]],
    )
    report.enough_recall("Grouped hits that an exact scan gives too", agreed / 10 / len(queries))
