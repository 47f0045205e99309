"""From a hundred thousand speech windows to a million."""

import time
from dataclasses import dataclass
from pathlib import Path

import spanseek
from benchmarks import workloads
from benchmarks.measure import (
    Method,
    Point,
    alone,
    anonymous_memory,
    curve,
    data_folder,
    fastest,
    in_turns,
    ingest,
    spanseek_method,
    truth_of,
)
from benchmarks.peers import ExactScan
from benchmarks.report import Report, print_points, print_table
from benchmarks.server import Server
from benchmarks.speed import DIY, EMBEDDED, HTTP, SCAN, do_it_yourself
from benchmarks.workloads import Workload
from spanseek_client import Client


@dataclass(frozen=True)
class _Served:
    items: int
    ingest: float
    memory: int
    disk: int
    restart: float
    """From the start of the process to its first answer."""
    http: Point

    def row(self, embedded: Point) -> tuple[str, ...]:
        times = str(embedded), f"{self.ingest:.1f} s", f"{self.restart:.2f} s"
        sizes = (f"{size / self.items:,.0f} B" for size in (self.memory, self.disk))
        return f"{self.items:,}", f"{self.http.recall:.4f}", *times, *sizes


def _serve(workload: Workload, folder: Path) -> _Served:
    with Server(folder) as server, Client(server.url) as db:
        idle = anonymous_memory(server.process.pid)
        collection, took = ingest(db, workload)
        http = alone(spanseek_method(collection, workload.queries), truth_of(workload))
        memory = anonymous_memory(server.process.pid) - idle
    disk = sum(path.stat().st_size for path in folder.rglob("*"))
    start = time.perf_counter()
    with Server(folder) as server, Client(server.url) as db:
        db.collection("bench").query(basis=workload.queries[0].T)
        restart = time.perf_counter() - start
    return _Served(len(workload.items), took, memory, disk, restart, http)


def scale(report: Report) -> None:
    """speech-100k and speech-1m: growth, memory and restart."""
    workload = workloads.speech("speech-1m", hop=9)
    truth, queries = truth_of(workload), workload.queries
    diy_curve, _ = do_it_yourself(workload, truth)
    with data_folder() as small_folder, data_folder() as large_folder:
        small = _serve(workloads.speech("speech-100k", hop=90), small_folder)
        large = _serve(workload, large_folder)
        with spanseek.open(small_folder) as small_db, spanseek.open(large_folder) as large_db:
            methods = {
                SCAN: Method(ExactScan(workload.items).search, queries[:3]),
                DIY: fastest(diy_curve).method,
                EMBEDDED: spanseek_method(large_db.collection("bench"), queries),
                "small": spanseek_method(small_db.collection("bench"), queries),
            }
            points = in_turns(methods, truth)
            ours = curve(large_db.collection("bench"), queries, truth)

    smaller, query = points.pop("small"), points[EMBEDDED].median
    print_points(workload.name, {**points, HTTP: large.http})
    header = ("Items", "Recall@10", "Query", "Ingest", "Restart", "Memory an item", "Disk an item")
    print_table("Growth", header, [small.row(smaller), large.row(points[EMBEDDED])])
    report.curves[workload.name] = {SCAN: [points[SCAN]], DIY: diy_curve, EMBEDDED: ours}
    report.at_least("speech-100k: recall@10", small.http.recall, 0.99, "")
    report.at_least("speech-1m: recall@10", points[EMBEDDED].recall, 0.99, "")
    report.at_least("speech-1m: embedded against (b)", points[DIY].median / query, 10)
    report.at_most("100k to 1M: query time", query / smaller.median, 3)
    report.at_most("100k to 1M: ingest time", large.ingest / small.ingest, 11)
    report.at_most("100k to 1M: memory", large.memory / small.memory, 11)
    report.at_most("1M: anonymous memory an item", large.memory / large.items, 600, " B")
    report.at_most("1M: restart against ingest", large.restart / large.ingest, 0.05)
