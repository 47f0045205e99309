"""Queries and ingest beside the peers."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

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
    seconds,
    spanseek_method,
    sweep,
    together,
    truth_of,
)
from benchmarks.peers import DoItYourself, ExactScan, ProjectorHnsw
from benchmarks.report import Report, print_points, print_table
from benchmarks.server import Server
from benchmarks.truth import Truth
from benchmarks.workloads import Floats, Workload
from spanseek_client import Client, Collection, SpanseekError

SCAN, DIY, HNSW = "(a) NumPy scan", "(b) Do-it-yourself", "(c) HNSW on projectors"
EMBEDDED, HTTP = "Spanseek, embedded", "Spanseek, HTTP"

_SHORTLISTS = (15, 20, 30, 40, 50, 70, 100, 150, 200, 300, 500, 1000)
_LOAD_SECONDS = 30


def batched(collection: Collection, workload: Workload, truth: Truth) -> Point:
    return together(
        lambda queries: collection.query_batch(bases=queries.mT), workload.queries, truth
    )


def do_it_yourself(workload: Workload, truth: Truth) -> tuple[list[Point], float]:
    """Peer (b) at the number of bits that answers soonest, and its ingest time at 2048 bits."""
    curves, ingest_time = [], 0.0
    for bits in (512, 1024, 2048):
        peer = DoItYourself(workload.items, bits)
        ingest_time = seconds(peer.ingest)
        setting = f"{bits} bits, rerank {{}}"
        curves.append(sweep(peer.search, _SHORTLISTS, workload.queries, truth, setting))
    best = fastest([point for points in curves for point in points])
    return next(points for points in curves if best in points), ingest_time


def _client_load(url: str, queries: Floats, start: float) -> tuple[int, int]:
    answered = failed = 0
    with Client(url, retries=0) as db:
        collection = db.collection("bench")
        time.sleep(max(0, start - time.time()))
        while time.time() < start + _LOAD_SECONDS:
            try:
                collection.query(basis=queries[(answered + failed) % len(queries)].T)
                answered += 1
            except SpanseekError:
                failed += 1
    return answered, failed


def _throughput(url: str, queries: Floats, clients: int) -> tuple[float, int]:
    """Queries a second and errors, with each client in a process of its own."""
    with ProcessPoolExecutor(clients, multiprocessing.get_context("spawn")) as pool:
        start = time.time() + 3 + clients
        runs = [pool.submit(_client_load, url, queries, start) for _ in range(clients)]
        answered, failed = map(sum, zip(*(run.result() for run in runs), strict=True))
    return answered / _LOAD_SECONDS, failed


def objects(report: Report) -> None:
    """objects-100k: one query, batches, ingest, and eight clients."""
    workload = workloads.objects()
    truth, count = truth_of(workload), len(workload.items)
    queries, peer = workload.queries, ExactScan(workload.items)
    scan = Method(peer.search, queries[:3])
    diy_curve, diy_ingest = do_it_yourself(workload, truth)
    diy = fastest(diy_curve).method

    with data_folder() as folder:
        with Server(folder) as server, Client(server.url) as db:
            collection, our_ingest = ingest(db, workload)
            remote = in_turns({SCAN: scan, HTTP: spanseek_method(collection, queries)}, truth)
            batches = {f"{HTTP}, batched": batched(collection, workload, truth)}
            curves = {SCAN: [remote[SCAN]], DIY: diy_curve, HTTP: curve(collection, queries, truth)}
            single, _ = _throughput(server.url, queries, 1)
            crowd, errors = _throughput(server.url, queries, 8)
        with spanseek.open(folder) as db:
            collection = db.collection("bench")
            ours = spanseek_method(collection, queries)
            points = in_turns({SCAN: scan, DIY: diy, EMBEDDED: ours}, truth)
            batches[f"{EMBEDDED}, batched"] = batched(collection, workload, truth)
            curves[EMBEDDED] = curve(collection, queries, truth)
    batches[f"{SCAN}, batched"] = together(peer.search_batch, queries[:20], truth)
    points |= {HTTP: remote[HTTP], **batches}

    print_points(workload.name, points)
    rates = [
        (f"Ingest, {DIY} at 2048 bits", f"{count / diy_ingest:,.0f}"),
        (f"Ingest, {HTTP}", f"{count / our_ingest:,.0f}"),
        ("Queries, one client", f"{single:,.0f}"),
        ("Queries, eight clients", f"{crowd:,.0f}"),
    ]
    print_table(f"{workload.name}, rates", ("Measure", "A second"), rates)
    report.curves[workload.name] = curves
    scan_time, embedded = points[SCAN].median, points[EMBEDDED].median
    report.at_least("objects-100k: recall@10", points[HTTP].recall, 0.99, "")
    report.at_least(
        "objects-100k: HTTP against (a)", remote[SCAN].median / remote[HTTP].median, 250
    )
    report.at_least("objects-100k: embedded against (a)", scan_time / embedded, 500)
    report.at_least("objects-100k: embedded against (b)", points[DIY].median / embedded, 4)
    report.at_least("objects-100k: durable ingest against (b)", diy_ingest / our_ingest, 2)
    report.at_least("Eight clients against one", crowd / single, 1)
    report.at_most("Eight clients: errors", errors, 0, "")


def speech(report: Report) -> None:
    """speech-25k: beside HNSW over projectors."""
    workload = workloads.speech("speech-25k", hop=400)
    truth, queries = truth_of(workload), workload.queries
    graphs = {links: ProjectorHnsw(workload.items, links) for links in (16, 32)}
    efforts = (10, 16, 24, 32, 40, 48, 56, 64, 72, 80, 96, 112, 128, 160, 256)
    sweeps = {
        links: sweep(graph.search, efforts, queries, truth, f"M {links}, ef {{}}")
        for links, graph in graphs.items()
    }
    best = fastest([point for points in sweeps.values() for point in points])
    links = next(links for links, points in sweeps.items() if best in points)
    effort = efforts[sweeps[links].index(best)]
    diy_curve, _ = do_it_yourself(workload, truth)
    scan = Method(ExactScan(workload.items).search, queries[:20])
    peers = {SCAN: scan, DIY: fastest(diy_curve).method, HNSW: best.method}

    with data_folder() as folder:
        with Server(folder) as server:
            idle = anonymous_memory(server.process.pid)
        with spanseek.open(folder) as db:
            collection, _ = ingest(db, workload)
            points = in_turns({**peers, EMBEDDED: spanseek_method(collection, queries)}, truth, 15)
            points[f"{EMBEDDED}, batched"] = batched(collection, workload, truth)
            curves = {SCAN: [points[SCAN]], DIY: diy_curve, HNSW: sweeps[links]}
            curves[EMBEDDED] = curve(collection, queries, truth)
        with Server(folder) as server, Client(server.url) as db:
            points[HTTP] = alone(spanseek_method(db.collection("bench"), queries), truth)
            memory = anonymous_memory(server.process.pid) - idle
    points[f"{HNSW}, batched"] = together(
        lambda batch: graphs[links].search_batch(batch, effort), queries, truth
    )

    print_points(workload.name, points)
    sizes = [(HNSW, graphs[links].bytes()), ("Spanseek, anonymous above idle", memory)]
    rows = [(name, f"{size / 1e6:.1f} MB") for name, size in sizes]
    print_table(f"{workload.name}, memory", ("Index", "Size"), rows)
    report.curves[workload.name] = curves
    report.at_least("speech-25k: recall@10", points[EMBEDDED].recall, 0.99, "")
    report.at_least(
        "speech-25k: embedded against (c)", points[HNSW].median / points[EMBEDDED].median, 1
    )
    report.at_most("speech-25k: memory against (c)", memory / sizes[0][1], 0.1)
