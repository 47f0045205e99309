"""objects-100k over HTTP: just after an upload, later, in a crowd, and from a cold disk."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from threading import Barrier

import numpy as np

from benchmarks import workloads
from benchmarks.measure import Point, data_folder, ids_of, in_turns, load, spanseek_method
from benchmarks.report import Report, print_points, print_table
from benchmarks.server import Server
from benchmarks.truth import Truth
from benchmarks.tuning import best_scan
from benchmarks.workloads import BATCHED, EXACT, MIN_ANGLE, SINGLE, TUNING, WARM_UP, Floats
from spanseek_client import Client, Collection

_FIRST = 60


def _first_queries(collection: Collection, truth: Truth) -> Point:
    """With no warm-up at all."""
    method = spanseek_method(collection, truth)
    return Point.of(method, method.ask(truth.queries[:_FIRST]))


def _drop_from_page_cache(folder: Path) -> None:
    for path in filter(Path.is_file, folder.rglob("*")):
        with path.open("rb") as file:
            os.fsync(file.fileno())  # the kernel keeps pages that are not yet written
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _client(url: str, queries: Floats, ready: Barrier) -> tuple[float, float, list[list[int]]]:
    with Client(url, retries=0) as db:
        collection = db.collection("bench")
        ready.wait(120)
        start = time.time()
        answers = [ids_of(collection.query(basis=query.T)) for query in queries]
        return start, time.time(), answers


def _throughput(url: str, truth: Truth, clients: int) -> tuple[float, float]:
    """Queries a second and their recall, with each client in a process of its own."""
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(clients, context) as pool:
        ready, shares = manager.Barrier(clients), np.array_split(truth.queries, clients)
        runs = [pool.submit(_client, url, share, ready) for share in shares]
        starts, ends, answers = zip(*(run.result() for run in runs), strict=True)
    rate = len(truth.queries) / (max(ends) - min(starts))
    return rate, truth.recall([answer for share in answers for answer in share])


def served(report: Report) -> None:
    """objects-100k over HTTP: first queries after an upload and a restart, and eight clients."""
    workload = workloads.objects()
    name, items, queries = workload.name, workload.items, workload.queries
    first, cold, later, alone, crowd = (
        Truth(items, queries[part]) for part in (EXACT, MIN_ANGLE, SINGLE, TUNING, BATCHED)
    )
    scan = best_scan(items, queries, later)
    with data_folder() as folder:
        with Server(folder) as server, Client(server.url) as db:
            collection, _ = load(db, workload)
            uploaded = _first_queries(collection, first)
            methods = {"Scan": scan, "Spanseek, later": spanseek_method(collection, later)}
            points = in_turns(methods, queries[WARM_UP])
            rates = {1: _throughput(server.url, alone, 1), 8: _throughput(server.url, crowd, 8)}
        points["Spanseek, first after the upload"] = uploaded
        measure = f"{name} over HTTP: the first {_FIRST} queries against the scan"
        report.faster(f"{measure}, after an upload", uploaded, points["Scan"], 250)
        if hasattr(os, "posix_fadvise"):
            _drop_from_page_cache(folder)
            with Server(folder) as server, Client(server.url) as db:
                restarted = _first_queries(db.collection("bench"), cold)
            points["Spanseek, first after a restart with an empty page cache"] = restarted
            report.faster(f"{measure}, with an empty page cache", restarted, points["Scan"], None)
    print_points(f"{name}, over HTTP", points)
    rows = [(clients, f"{rate:,.0f}", f"{recall:.4f}") for clients, (rate, recall) in rates.items()]
    print_table(f"{name}, clients", ("Clients", "Queries a second", "Recall@10"), rows)
    report.at_least("Eight clients against one", rates[8][0] / rates[1][0], 1)
