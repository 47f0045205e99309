"""Queries in process, beside the peers and the scan."""

from dataclasses import dataclass, replace
from pathlib import Path

import spanseek
from benchmarks import workloads
from benchmarks.footprint import disk, idle_memory, memory_of
from benchmarks.measure import Method, data_folder, in_turns, load, spanseek_method
from benchmarks.report import Report, print_points, print_table
from benchmarks.server import Server
from benchmarks.truth import Truth
from benchmarks.tuning import Peer, best_scan, peers_of
from benchmarks.workloads import BATCHED, EXACT, MIN_ANGLE, SINGLE, WARM_UP, Workload
from spanseek_client import Collection

_BATCH, _BATCH_TARGET = 200, 1.7


@dataclass(frozen=True)
class _ScanTargets:
    """How many times as fast as the scan Spanseek should be."""

    one_vector: float
    min_angle: float
    exact: float


def _against_peers(
    report: Report, workload: Workload, collection: Collection, peers: list[Peer], target: float
) -> None:
    name, items, queries = workload.name, workload.items, workload.queries
    truth = Truth(items, queries[SINGLE])
    methods = {str(peer.recipe): peer.at_its_best(workload, truth) for peer in peers}
    ours = {
        "Spanseek": spanseek_method(collection, truth),
        "Spanseek, batched": Method(
            lambda batch: collection.query_batch(bases=batch.mT),
            Truth(items, queries[BATCHED]),
            f"{_BATCH} at once",
            block=_BATCH,
            batched=True,
        ),
    }
    points = in_turns(methods | ours, queries[WARM_UP])
    print_points(f"{name}, equal ranks", points)
    single, batched = (points[each] for each in ours)
    fastest = min((points[each] for each in methods), key=lambda point: point.mean)
    report.faster(f"{name}: against the fastest peer", single, fastest, target)
    report.faster(f"{name}: a batch against single queries", batched, single, _BATCH_TARGET)


def _against_scan(
    report: Report, workload: Workload, collection: Collection, targets: _ScanTargets
) -> None:
    name, items, queries, vectors = (
        workload.name,
        workload.items,
        workload.queries,
        workload.vectors,
    )
    truth = Truth(items, vectors[SINGLE])
    methods = {
        "Scan": best_scan(items, vectors, truth),
        "Spanseek": spanseek_method(collection, truth),
    }
    points = in_turns(methods, vectors[WARM_UP])
    print_points(f"{name}, one vector", points)
    ours, scan = points["Spanseek"], points["Scan"]
    report.faster(f"{name}: one vector against the scan", ours, scan, targets.one_vector)

    truth, by_angle = Truth(items, queries[EXACT]), Truth(items, queries[MIN_ANGLE], "min_angle")
    methods = {
        "Scan, `projection`": best_scan(items, queries, truth),
        "Spanseek, `min_angle`": replace(
            spanseek_method(collection, by_angle, metric="min_angle"), block=20
        ),
        "Spanseek, exact": replace(spanseek_method(collection, truth, mode="exact"), block=20),
    }
    points = in_turns(methods, queries[WARM_UP])
    print_points(f"{name}, `min_angle` and exact search", points)
    scan, min_angle, exact = points.values()
    report.faster(f"{name}: `min_angle` against the scan", min_angle, scan, targets.min_angle)
    report.faster(f"{name}: exact search against the scan", exact, scan, targets.exact)


def _footprint(report: Report, workload: Workload, folder: Path, peers: list[Peer]) -> None:
    idle = idle_memory()
    with Server(folder) as server:
        memory = memory_of(server, workload, idle)
    sizes = {str(peer.recipe): (peer.size + workload.items.nbytes, 0) for peer in peers}
    sizes |= {"Scan": (workload.items.nbytes, 0), "Spanseek": (memory.anonymous, memory.files)}
    rows = [
        (name, *(f"{size / 1e6:,.0f} MB" for size in (*parts, sum(parts))))
        for name, parts in sizes.items()
    ]
    header = "Method", "Anonymous", "Mapped files", "In all"
    print_table(f"{workload.name}, memory that searches touch", header, rows)

    bases, bounds = disk(folder, "bases.*"), disk(folder, "bounds.*")
    row = [f"{size / 1e6:,.0f} MB" for size in (bases, bounds, disk(folder))]
    print_table(f"{workload.name}, disk", ("Bases", "Bounds", "The whole folder"), [row])
    if workload.dim >= 256:
        report.at_most(
            f"{workload.name}: disk of the bounds against the bases", bounds / bases, 0.25
        )


def _compare(report: Report, workload: Workload, peer_target: float, targets: _ScanTargets) -> None:
    peers = peers_of(workload)
    with data_folder() as folder:
        with spanseek.open(folder) as db:
            collection, _ = load(db, workload)
            _against_peers(report, workload, collection, peers, peer_target)
            _against_scan(report, workload, collection, targets)
        _footprint(report, workload, folder, peers)


def objects(report: Report) -> None:
    """objects-100k beside the peers and the scan."""
    _compare(report, workloads.objects(), 2.5, _ScanTargets(one_vector=30, min_angle=50, exact=25))


def patches(report: Report) -> None:
    """patches-100k beside the peers and the scan."""
    _compare(report, workloads.patches(), 3, _ScanTargets(one_vector=10, min_angle=6, exact=5))


def speech(report: Report) -> None:
    """speech-25k beside the peers and the scan."""
    _compare(report, workloads.speech(), 3, _ScanTargets(one_vector=2, min_angle=2, exact=2))


def gaussian(report: Report) -> None:
    """Random subspaces, where nothing can be pruned and a search should cost about a scan."""
    workload = workloads.gaussian()
    with data_folder() as folder, spanseek.open(folder) as db:
        collection, _ = load(db, workload)
        _against_scan(report, workload, collection, _ScanTargets(0.8, 0.8, 0.8))
