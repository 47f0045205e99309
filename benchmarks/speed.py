"""Queries in process, beside the peers and the scan."""

import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import spanseek
from benchmarks import workloads
from benchmarks.footprint import disk, idle_memory, memory_of
from benchmarks.measure import Method, Point, data_folder, in_turns, load, spanseek_method
from benchmarks.report import Report, print_points, print_table
from benchmarks.server import Server
from benchmarks.truth import Truth
from benchmarks.tuning import BATCH, Peer, best_scan, peers_of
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
from spanseek.native.emit import FEATURES
from spanseek_client import Collection


@dataclass(frozen=True)
class _Targets:
    """How many times as fast Spanseek should be: as the fastest peer, and as the scan."""

    singly: float | None = None
    batched: float | None = None
    one_vector: float = 0.8
    min_angle: float = 0.8
    exact: float = 0.8


_TARGETS = {
    "objects-100k": _Targets(1.5, 1.5, one_vector=35, min_angle=50, exact=25),
    "patches-100k": _Targets(4, 3, one_vector=15, min_angle=10, exact=5),
    "speech-25k": _Targets(1.2, 1.2, one_vector=2, min_angle=2, exact=2),
}
_ONLY_AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+popcnt,+lzcnt,+f16c",
    "FAISS_OPT_LEVEL": "avx2",
    "FAISS_SIMD_LEVEL": "AVX2",
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}


def _beside(
    title: str, ours: dict[str, Method], peers: dict[str, Method], workload: Workload
) -> tuple[Point, Point]:
    """The first of ours, and the fastest peer."""
    points = in_turns(peers | ours, workload.queries[WARM_UP])
    print_points(f"{workload.name}, {title}", points)
    return points[next(iter(ours))], min(map(points.__getitem__, peers), key=lambda at: at.mean)


def _against_peers(
    report: Report, workload: Workload, collection: Collection, peers: list[Peer], targets: _Targets
) -> None:
    name, items, queries = workload.name, workload.items, workload.queries
    truth = Truth(items, queries[SINGLE])
    theirs = {str(peer.recipe): peer.at_its_best(workload, truth) for peer in peers}
    points = _beside("singly", {"Spanseek": spanseek_method(collection, truth)}, theirs, workload)
    report.faster(f"{name}: against the fastest peer", *points, targets.singly)

    truth = Truth(items, queries[BATCHED])
    theirs = {str(peer.recipe): peer.batched_at_its_best(workload, truth) for peer in peers}
    calls: dict[str, tuple[Callable[..., Any], Truth]] = {
        "nearest": (collection.nearest, truth),
        "query_batch": (collection.query_batch, Truth(items, queries[LISTED])),
    }
    ours = {
        f"Spanseek, `{key}`": Method(partial(_in_batch, call), own, block=BATCH, batched=True)
        for key, (call, own) in calls.items()
    }
    points = _beside(f"batches of {BATCH}", ours, theirs, workload)
    report.faster(f"{name}: batches against the fastest peer", *points, targets.batched)


def _in_batch(call: Callable[..., Any], queries: Floats) -> Any:
    return call(bases=queries.mT)


def _against_scan(
    report: Report, workload: Workload, collection: Collection, targets: _Targets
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


def _compare(report: Report, workload: Workload) -> None:
    peers, targets = peers_of(workload), _TARGETS[workload.name]
    with data_folder() as folder:
        with spanseek.open(folder) as db:
            collection, _ = load(db, workload)
            _against_peers(report, workload, collection, peers, targets)
            _against_scan(report, workload, collection, targets)
        _footprint(report, workload, folder, peers)


def objects(report: Report) -> None:
    """objects-100k beside the peers and the scan."""
    _compare(report, workloads.objects())


def patches(report: Report) -> None:
    """patches-100k beside the peers and the scan."""
    _compare(report, workloads.patches())


def speech(report: Report) -> None:
    """speech-25k beside the peers and the scan."""
    _compare(report, workloads.speech())


def avx2(report: Report) -> None:
    """Those three beside the peers, with numba, FAISS, NumPy and BLAS held to AVX2."""
    if "+avx2" not in FEATURES:
        print("\nThis processor has no AVX2.")
    elif any(os.environ.get(name) != value for name, value in _ONLY_AVX2.items()):
        command = [sys.executable, "-m", "benchmarks", "avx2"]
        subprocess.run(command, env=os.environ | _ONLY_AVX2, check=True)
    else:
        for make in (workloads.speech, workloads.patches, workloads.objects):
            workload = make()
            with data_folder() as folder, spanseek.open(folder) as db:
                collection, peers = load(db, workload)[0], peers_of(workload)
                _against_peers(report, workload, collection, peers, _Targets(1, 1))


def gaussian(report: Report) -> None:
    """Random subspaces, where nothing can be pruned and a search should cost about a scan."""
    workload = workloads.gaussian()
    with data_folder() as folder, spanseek.open(folder) as db:
        collection, _ = load(db, workload)
        _against_scan(report, workload, collection, _Targets())
