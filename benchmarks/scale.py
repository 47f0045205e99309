"""From a hundred thousand speech windows to a million."""

import time
from dataclasses import dataclass

import spanseek
from benchmarks import workloads
from benchmarks.measure import (
    Point,
    anonymous_memory,
    curve,
    data_folder,
    fastest,
    ingest,
    one_by_one,
    truth_of,
)
from benchmarks.peers import ExactScan
from benchmarks.report import Report, print_points, print_table
from benchmarks.server import Server
from benchmarks.speed import DIY, EMBEDDED, HTTP, SCAN, defaults, do_it_yourself
from benchmarks.workloads import Workload
from spanseek_client import Client


@dataclass(frozen=True)
class _Run:
    items: int
    ingest: float
    memory: int
    disk: int
    restart: float
    http: Point
    embedded: Point
    curve: list[Point]


def _run(workload: Workload) -> _Run:
    truth = truth_of(workload)
    with data_folder() as folder:
        with Server(folder) as server, Client(server.url) as db:
            idle = anonymous_memory(server.process.pid)
            collection, took = ingest(db, workload)
            http = defaults(collection, workload, truth)
            memory = anonymous_memory(server.process.pid) - idle
        disk = sum(path.stat().st_size for path in folder.rglob("*"))
        start = time.perf_counter()
        with Server(folder) as server, Client(server.url) as db:
            db.collection("bench").query(basis=workload.queries[0].T)
            restart = time.perf_counter() - start
        with spanseek.open(folder) as db:
            embedded = defaults(db.collection("bench"), workload, truth)
            points = curve(db.collection("bench"), workload.queries, truth)
    return _Run(len(workload.items), took, memory, disk, restart, http, embedded, points)


def scale(report: Report) -> None:
    """speech-100k and speech-1m: growth, memory and restart."""
    small = _run(workloads.speech("speech-100k", hop=90))
    workload = workloads.speech("speech-1m", hop=9)
    large, truth = _run(workload), truth_of(workload)
    scan = one_by_one(ExactScan(workload.items).search, workload.queries[:8], truth)
    peer, _ = do_it_yourself(workload, truth)

    points = {SCAN: scan, DIY: fastest(peer), HTTP: large.http, EMBEDDED: large.embedded}
    print_points(workload.name, points)
    header = ("Items", "Recall@10", "Query", "Ingest", "Restart", "Memory an item", "Disk an item")
    rows = [
        (
            *(f"{run.items:,}", f"{run.embedded.recall:.4f}", run.embedded),
            *(f"{run.ingest:.1f} s", f"{run.restart:.2f} s"),
            *(f"{run.memory / run.items:,.0f} B", f"{run.disk / run.items:,.0f} B"),
        )
        for run in (small, large)
    ]
    print_table("Growth", header, rows)
    report.curves[workload.name] = {SCAN: [scan], DIY: peer, EMBEDDED: large.curve}
    query = large.embedded.median
    report.at_least("speech-100k: recall@10", small.embedded.recall, 0.99, "")
    report.at_least("speech-1m: recall@10", large.embedded.recall, 0.99, "")
    report.at_least("speech-1m: embedded against (b)", points[DIY].median / query, 10)
    report.at_most("100k to 1M: query time", query / small.embedded.median, 3)
    report.at_most("100k to 1M: ingest time", large.ingest / small.ingest, 11)
    report.at_most("100k to 1M: memory", large.memory / small.memory, 11)
    report.at_most("1M: anonymous memory an item", large.memory / large.items, 600, " B")
    report.at_most("1M: restart against ingest", large.restart / large.ingest, 0.05)
