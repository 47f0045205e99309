"""From a hundred thousand speech windows to a million."""

import time
from dataclasses import dataclass
from pathlib import Path

import spanseek
from benchmarks import workloads
from benchmarks.footprint import Memory, disk, idle_memory, memory_of
from benchmarks.measure import Point, data_folder, in_turns, load, settle, spanseek_method
from benchmarks.report import Report, figure, print_points, print_table
from benchmarks.server import Server
from benchmarks.truth import Truth
from benchmarks.tuning import best_scan, peers_of
from benchmarks.workers import report_memory
from benchmarks.workloads import LISTED, SINGLE, WARM_UP, Workload
from spanseek_client import Client


@dataclass(frozen=True)
class _Served:
    items: int
    ingest: float
    memory: Memory
    disk: int
    restart: float
    """From the start of the process to its first answer."""

    def row(self, query: Point) -> tuple[str, ...]:
        times = f"{figure(1000 * query.mean)} ms", f"{self.ingest:.1f} s", f"{self.restart:.2f} s"
        sizes = self.memory.anonymous, self.memory.files, self.disk
        each = (f"{size / self.items:,.0f} B" for size in sizes)
        return f"{self.items:,}", f"{query.recall:.4f}", *times, *each


def _serve(workload: Workload, folder: Path) -> _Served:
    idle = idle_memory()
    with Server(folder) as server, Client(server.url) as db:
        _, took = load(db, workload)
        memory = memory_of(server, workload, idle)
    start = time.perf_counter()
    with Server(folder) as server, Client(server.url) as db:
        db.collection("bench").query(basis=workload.queries[WARM_UP.stop].T)
        restart = time.perf_counter() - start
    return _Served(len(workload.items), took, memory, disk(folder), restart)


def scale(report: Report) -> None:
    """speech-100k and speech-1m: growth, memory and restart."""
    tenth, whole = workloads.speech("speech-100k", hop=90), workloads.speech("speech-1m", hop=9)
    queries = whole.queries
    truth = Truth(whole.items, queries[SINGLE])
    peers = {str(peer.recipe): peer.at_its_best(whole, truth) for peer in peers_of(whole)}
    methods = {"Scan": best_scan(whole.items, queries, truth), **peers}
    with data_folder() as small_folder, data_folder() as large_folder:
        small, large = _serve(tenth, small_folder), _serve(whole, large_folder)
        report_memory(report, large_folder, large.items, queries[WARM_UP])
        with spanseek.open(small_folder) as small_db, spanseek.open(large_folder) as large_db:
            for name, db, own in (
                ("Spanseek", large_db, truth),
                (tenth.name, small_db, Truth(tenth.items, queries[SINGLE])),
            ):
                settle(db.collection("bench"))
                methods[name] = spanseek_method(db.collection("bench"), own)
            points = in_turns(methods, queries[WARM_UP])
            others = large_db.collection("bench").nearest(bases=queries[LISTED].mT).ids

    smaller, ours = points.pop(tenth.name), points["Spanseek"]
    print_points(whole.name, points)
    header = "Items", "Recall@10", "Query", "Ingest", "Restart", "Anonymous", "Mapped", "Disk"
    print_table("Growth, with sizes for one item", header, [small.row(smaller), large.row(ours)])
    fastest = min((points[name] for name in peers), key=lambda point: point.mean)
    report.faster("speech-1m: against the fastest peer", ours, fastest, 1)
    report.enough_recall("speech-100k: recall@10", smaller.recall)
    report.enough_recall("speech-1m: recall@10", ours.recall)
    recall = Truth(whole.items, queries[LISTED]).recall(others.astype(int).tolist())
    report.enough_recall("speech-1m: recall@10 of other queries", recall)
    report.at_most("100k to 1M: query time", ours.mean / smaller.mean, 3)
    report.at_most("100k to 1M: ingest time", large.ingest / small.ingest, 11)
    report.at_most("100k to 1M: memory", large.memory.anonymous / small.memory.anonymous, 11)
    report.at_most("1M: anonymous memory an item", large.memory.anonymous / large.items, 600, " B")
    report.at_most("1M: restart against ingest", large.restart / large.ingest, 0.05)
