"""Changing a collection where it is, beside uploading it under the new settings."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import psutil

import spanseek
from benchmarks import workloads
from benchmarks.accuracy.tasks import TASKS, Task
from benchmarks.measure import anonymous_memory, data_folder, seconds, settle
from benchmarks.report import Report, print_table
from benchmarks.server import MilvusLite, Server
from benchmarks.workloads import Floats
from spanseek.learn import tune
from spanseek_client import AccuracyWarning, Client, Collection

_ITEMS = 100_000


def _with_growth(work: Callable[[], object]) -> tuple[float, int]:
    """The seconds that some work takes, and the most memory that it adds meanwhile."""
    pid, done = psutil.Process().pid, threading.Event()
    sizes = [anonymous_memory(pid)]

    def watch() -> None:
        while not done.wait(0.02):
            sizes.append(anonymous_memory(pid))

    threading.Thread(target=watch, daemon=True).start()
    took = seconds(work)
    done.set()
    return took, max(sizes) - sizes[0]


def _upload_and_change(sets: Floats) -> tuple[float, float, int]:
    """The seconds of each until indexing ends, and the memory that the change adds."""
    dim = sets.shape[2]
    matrix = np.random.default_rng(0).normal(size=(dim, dim))
    with data_folder() as folder, spanseek.open(folder) as db:
        collection = db.create_collection("bench", dim, seed=0)

        def upload() -> None:
            collection.add(samples=sets, ids=range(len(sets)), progress=False)
            settle(collection)

        def change() -> None:
            collection.configure(rank=5, weighting=1, transform={"matrix": matrix}, progress=False)
            settle(collection)

        return seconds(upload), *_with_growth(change)


def rebuild(report: Report) -> None:
    """Sets of six samples are stored with no settings, and then get a rank and a transform."""
    speech = workloads.speech("speech-100k", hop=90, scaled=True).items[:_ITEMS]
    _upload_and_change(speech[:5000])  # so that all code is loaded
    rows = []
    for name, sets in (("speech", speech), ("patches", workloads.patches(scaled=True).items)):
        tenth, (upload, change, memory) = map(_upload_and_change, (sets[::10], sets))
        rows += [
            (name, f"{count:,}", f"{first:.1f} s", f"{second:.1f} s", f"{grown / 1e6:.0f} MB")
            for count, (first, second, grown) in (
                (len(sets) // 10, tenth),
                (len(sets), (upload, change, memory)),
            )
        ]
        report.at_most(f"{name}: a rebuild's time against the upload's", change / upload, 1.5)
        report.at_most(f"{name}: a tenth of the items against all", tenth[1] / change, 0.15)
        report.at_most(f"{name}: memory added by a rebuild", memory / 1e6, 1000, " MB")
    print_table("Rebuilding", ("Sets", "Items", "Upload", "Rebuild", "Memory added"), rows)


@contextmanager
def _clients() -> Iterator[dict[str, Client]]:
    with ExitStack() as stack:
        enter = stack.enter_context
        folder, milvus = enter(data_folder()), enter(MilvusLite())
        workers = enter(Server(folder / "served", "--workers", "2"))
        on_milvus = enter(Server(folder / "unused", "--milvus", milvus.uri))
        yield {
            "Embedded": enter(spanseek.open(folder / "embedded")),
            "Two workers": enter(Client(workers.url)),
            "Milvus": enter(Client(on_milvus.url)),
        }


def _filled(db: Client, name: str, task: Task, **settings: Any) -> Collection:
    collection = db.create_collection(name, task.sets[0].shape[1], **settings)
    collection.add(samples=task.sets, labels=task.labels, progress=False)
    return collection


def _accuracy(collection: Collection, task: Task) -> float:
    queries, truth = task.queries[""]
    votes = collection.classify_batch(samples=queries)
    return 100 * float(np.mean(truth == [vote.label for vote in votes]))


def in_place(report: Report) -> None:
    """Real tasks, stored with no settings and tuned there, beside tuning before the upload."""
    rows = []
    with _clients() as clients, warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        for name in ("digits", "vowels", "objects"):
            title, _, make = TASKS[name]
            task = make(0)
            settings = tune(task.sets, task.labels).settings
            before = _accuracy(
                _filled(clients["Embedded"], f"{name}-tuned", task, **settings), task
            )
            rows.append(row := [title, f"{before:.1f}"])
            for where, db in clients.items():
                untuned = _accuracy(collection := _filled(db, name, task), task)
                collection.tune(progress=False)
                after = _accuracy(collection, task)
                row.append(f"{untuned:.1f} → {after:.1f}")
                report.at_most(f"{title}, {where}: points lost", before - after, 1, "")
        print_table("Tuning in place", ("Task", "Tuned before the upload", *clients), rows)
