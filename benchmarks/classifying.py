"""What the classifiers cost: ridge beside the vote, and series beside a plain NumPy version."""

import runpy
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import spanseek
from benchmarks import datasets, workloads
from benchmarks.accuracy.tasks import SEVERAL_CHANNELS, TASKS
from benchmarks.measure import data_folder, seconds, settle
from benchmarks.report import Report, figure, print_table
from spanseek.learn import tune

_TURN, _ASKED = 20, 600


def _mean_seconds(
    ways: Mapping[str, Callable[[Any], object]], queries: Sequence[Any]
) -> dict[str, float]:
    """Each way is asked each query once, in short turns. The first query only warms up."""
    totals = dict.fromkeys(ways, 0.0)
    for way in ways.values():
        way(queries[0])
    for start in range(1, len(queries), _TURN):
        for name, way in ways.items():
            totals[name] += sum(seconds(partial(way, q)) for q in queries[start : start + _TURN])
    return {name: total / (len(queries) - 1) for name, total in totals.items()}


def ridge(report: Report) -> None:
    """objects-100k with its 80 labels, classified by ridge and by the vote."""
    workload, labels = workloads.objects(), workloads.objects_of_items()
    with data_folder() as folder, spanseek.open(folder) as db:
        both = {
            name: db.create_collection(
                name, workload.dim, rank=workload.rank, seed=0, classifier=name
            )
            for name in ("vote", "ridge")
        }
        for collection in both.values():
            collection.add(bases=workload.items.mT, labels=labels, progress=False)
            settle(collection)
        first, second, *queries = workload.queries[:_ASKED].mT
        fitting = seconds(lambda: both["ridge"].classify(basis=first))
        ways = {name: lambda q, on=each: on.classify(basis=q) for name, each in both.items()}
        took = _mean_seconds(ways, queries)
        both["ridge"].add(bases=[first], labels=[0])
        following = seconds(lambda: both["ridge"].classify(basis=second))
    row = [f"{1000 * each:.2f} ms" for each in took.values()] + [
        f"{fitting:.1f} s",
        f"{following:.1f} s",
    ]
    print_table("Ridge", ("A vote", "By ridge", "The first fit", "A fit after an add"), [row])
    report.at_most("A classification by ridge against a vote", took["ridge"] / took["vote"], 2)


def series(report: Report) -> None:
    """Tuning and queries on one core, beside `series_prototype.py`, which fits one setting."""
    prototype = runpy.run_path(str(datasets.locate("../series_prototype.py")))["Classifier"]
    rows = []
    with data_folder() as folder, spanseek.open(folder) as db, threadpool_limits(1):
        for name in SEVERAL_CHANNELS:
            task, peer = TASKS[name][2](0), prototype(fine=True)
            fitting, start = seconds(partial(peer.fit, task.sets, task.labels)), time.perf_counter()
            settings = tune(task.sets, task.labels, ordered=True).settings
            tuning = time.perf_counter() - start
            ours = db.create_collection(name, task.sets[0].shape[1], **settings)
            ours.add(samples=task.sets, labels=task.labels, progress=False)
            asked = task.queries[""].sets[:_ASKED]
            ways = {
                "ours": lambda steps, on=ours: on.classify(samples=steps),
                "peer": lambda steps, on=peer: on.predict([steps]),
            }
            alone, asked = asked[::2], asked[1::2]
            singly = _mean_seconds(ways, alone).values()
            batches = partial(ours.classify_batch, samples=asked), partial(peer.predict, asked)
            batched = (seconds(each) / len(asked) for each in batches)
            rows.append([tuning, fitting, *(1000 * each for each in (*singly, *batched))])
    totals = np.sum(rows, axis=0)
    header = "Tuning, s", "Its fit, s", "A query, ms", "Its query", "In a batch, ms", "Its batch"
    named = zip([*SEVERAL_CHANNELS, "Sum"], [*rows, totals], strict=True)
    print_table("Series", ("Set", *header), [[name, *map(figure, row)] for name, row in named])
    tuning, single, batch = totals[::2] / totals[1::2]
    report.at_most("Tuning the six sets against the prototype's fit", tuning, 10)
    report.at_most("A series' query against the prototype's", single, 1)
    report.at_most("The same in a batch", batch, 1)
