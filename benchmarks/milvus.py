"""Collections copied to Milvus Lite and back, and queried over HTTP in both stores."""

import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import spanseek
from benchmarks import workloads
from benchmarks.measure import (
    anonymous_memory,
    data_folder,
    in_turns,
    seconds,
    settle,
    spanseek_method,
)
from benchmarks.report import Report, print_points, print_table
from benchmarks.server import MilvusLite, Replica, Server
from benchmarks.truth import Truth
from benchmarks.workloads import SINGLE, Workload
from spanseek_client import Client


def _copy(*words: str | Path) -> float:
    command = [sys.executable, "-m", "spanseek", "copy", "bench", *words]
    return seconds(partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL))


def _contents(folder: Path) -> dict[str, tuple[bytes, ...]]:
    """Each item's rank, label, metadata and basis, by id."""
    with spanseek.open(folder) as db:
        db.collection("bench").export(folder / "export.npz")
    with np.load(folder / "export.npz") as arrays:
        columns = [arrays[name] for name in ("ranks", "labels_json", "metadata", "bases")]
        rows = zip(arrays["ids"], *columns, strict=True)
        return {id: tuple(value.tobytes() for value in values) for id, *values in rows}


def _round_trip(workload: Workload, report: Report) -> tuple[str, ...]:
    count, truth = len(workload.items), Truth(workload.items, workload.queries)
    with data_folder() as first, data_folder() as last, MilvusLite() as lite:
        with spanseek.open(first) as db:
            collection = db.create_collection("bench", workload.dim, rank=workload.rank, seed=0)
            labels, metadata = np.arange(count) // 10, ({"n": n} for n in range(count))
            collection.add(
                bases=workload.items.mT, ids=range(count), labels=labels, metadata=metadata
            )
        there = _copy("--data", first, "--to-milvus", lite.uri)
        lite.stop()
        lite.start()  # it loads a table when that is first read
        idle = anonymous_memory(lite.process.pid)
        back = _copy("--milvus", lite.uri, "--to-data", last)
        sizes = lite.file.stat().st_size, anonymous_memory(lite.process.pid) - idle
        original, returned = _contents(first), _contents(last)
        changed = sum(original.get(id) != returned.get(id) for id in original | returned)
        with (
            Replica(lite.uri) as replica,
            Server(last) as server,
            Client(replica.url) as far,
            Client(server.url) as near,
        ):
            settle(near.collection("bench"))
            methods = {
                name: replace(spanseek_method(db.collection("bench"), truth), block=20)
                for name, db in (("Milvus Lite", far), ("Embedded store, copied back", near))
            }
            points = in_turns(methods, warm_up=workload.items[:100])
    print_points(f"{workload.name}, over HTTP", points)
    report.at_most(f"{workload.name}: items changed by the round trip", changed, 0, "")
    for name, point in points.items():
        report.enough_recall(f"{workload.name}: recall@10, {name}", point.recall)
    rates = (f"{count / took:,.0f}/s" for took in (there, back))
    each = (f"{size / count:,.0f} B" for size in (workload.items.nbytes, *sizes))
    return workload.name, *rates, *each


def milvus(report: Report) -> None:
    """eth80-colour and speech-25k, copied to Milvus Lite and back."""
    training, _, tests = workloads.eth80_split(0, colour=True)
    items, queries = workloads.leading(training, 9), workloads.leading(tests, 9)
    colour = Workload("eth80-colour", items, queries, workloads.leading(tests[:, :1], 1))
    speech = workloads.speech()
    speech = replace(speech, queries=speech.queries[SINGLE])
    rows = [_round_trip(each, report) for each in (colour, speech)]
    header = ("Workload", "There", "Back", "A basis", "Disk an item", "Memory an item")
    print_table("Copies", header, rows)
