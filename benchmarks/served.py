"""Queries over HTTP: beside a plain route, in a crowd, after an upload and from a cold disk."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from threading import Barrier

import numpy as np

from benchmarks import workloads
from benchmarks.measure import (
    RUNS,
    Method,
    Point,
    Timed,
    data_folder,
    ids_of,
    in_turns,
    load,
    median_of_means,
    spanseek_method,
)
from benchmarks.peer_route import behind_fastapi
from benchmarks.report import Report, print_points, print_table
from benchmarks.server import Server
from benchmarks.truth import Truth
from benchmarks.tuning import best_scan, peers_of
from benchmarks.workloads import (
    BATCHED,
    EXACT,
    LISTED,
    MIN_ANGLE,
    SINGLE,
    WARM_UP,
    Floats,
    Workload,
)
from spanseek_client import Client, Collection

_FIRST = 60


def _first_queries(collection: Collection, truth: Truth, run: int) -> Timed:
    """With no warm-up at all."""
    return spanseek_method(collection, truth).ask(truth.queries[run * _FIRST :][:_FIRST])


def _point(truth: Truth, runs: list[Timed]) -> Point:
    timed = [each for run in runs for each in run]
    return Point.of(Method(list, truth), timed, median_of_means(runs))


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


def _beside_fastapi(report: Report, workload: Workload, collection: Collection) -> None:
    truth = Truth(workload.items, workload.queries[SINGLE])
    peers = {str(peer.recipe): peer.at_its_best(workload, truth) for peer in peers_of(workload)}
    times = in_turns(peers, workload.queries[WARM_UP])
    fastest = min(peers, key=lambda name: times[name].mean)
    with behind_fastapi(peers[fastest].search, workload.dim) as ask:
        methods = {
            f"FastAPI around {fastest}": Method(ask, truth, peers[fastest].setting),
            "Spanseek": spanseek_method(collection, truth),
        }
        points = in_turns(methods, workload.queries[WARM_UP])
    print_points(f"{workload.name} over HTTP, one client", points)
    theirs, ours = points.values()
    report.faster(f"{workload.name}: against FastAPI around the fastest peer", ours, theirs, 1.3)


def served(report: Report) -> None:
    """objects-100k and speech-25k over HTTP, beside a FastAPI route, and with eight clients."""
    for make in (workloads.speech, workloads.objects):
        workload = make()
        with data_folder() as folder, Server(folder) as server, Client(server.url) as db:
            _beside_fastapi(report, workload, load(db, workload)[0])
            alone, crowd = (Truth(workload.items, workload.queries[at]) for at in (LISTED, BATCHED))
            rates = {1: _throughput(server.url, alone, 1), 8: _throughput(server.url, crowd, 8)}
        rows = [(count, f"{rate:,.0f}", f"{recall:.4f}") for count, (rate, recall) in rates.items()]
        print_table(f"{workload.name}, clients", ("Clients", "Queries a second", "Recall@10"), rows)
        report.at_least(f"{workload.name}: eight clients against one", rates[8][0] / rates[1][0], 1)


def first_queries(report: Report) -> None:
    """objects-100k over HTTP: the first queries after an upload, and with an empty page cache."""
    workload = workloads.objects()
    name, items, queries = workload.name, workload.items, workload.queries
    first, cold = Truth(items, queries[EXACT]), Truth(items, queries[MIN_ANGLE])
    uploaded, restarted = list[Timed](), list[Timed]()
    for run in range(RUNS):
        with data_folder() as folder:
            with Server(folder) as server, Client(server.url) as db:
                uploaded.append(_first_queries(load(db, workload)[0], first, run))
            if hasattr(os, "posix_fadvise"):
                _drop_from_page_cache(folder)
                with Server(folder) as server, Client(server.url) as db:
                    restarted.append(_first_queries(db.collection("bench"), cold, run))
    points = in_turns({"Scan": best_scan(items, queries, first)}, queries[WARM_UP])
    for when, truth, runs, target in (
        ("after an upload", first, uploaded, 250),
        ("with an empty page cache", cold, restarted, 36),
    ):
        if runs:
            point = points[f"Spanseek, {when}"] = _point(truth, runs)
            measure = f"{name} over HTTP: the first {_FIRST} queries against the scan, {when}"
            report.faster(measure, point, points["Scan"], target)
    print_points(f"{name}, the first {_FIRST} queries over HTTP", points)
