"""`python -m benchmarks.accuracy [TASK ...]` prints the table of docs/accuracy.md."""

import argparse
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score
from sklearn.metrics.pairwise import cosine_similarity

import spanseek
from benchmarks.accuracy.cost import cost
from benchmarks.accuracy.tasks import TASKS, Sets, Task
from benchmarks.datasets import MissingDataError
from benchmarks.report import print_table
from spanseek.learn import tune
from spanseek_client import Classification

_COLUMNS = ("Tuned", "Default", "Mean vector", "Estimate", "Too high", "Seconds")


def _classified(task: Task, queries: Sets, settings: dict[str, Any]) -> list[Classification]:
    with tempfile.TemporaryDirectory() as folder, spanseek.open(folder) as db:
        collection = db.create_collection("task", task.sets[0].shape[1], seed=0, **settings)
        collection.add(samples=task.sets, labels=task.labels, progress=False)
        return list(collection.classify_batch(samples=queries))


def _accuracy(votes: list[Classification], task: Task) -> float:
    """Of the vote's winner, whether or not the query was turned away."""
    return 100 * float(np.mean(task.truth == [vote.scores[0].label for vote in votes]))


def _means(sets: Sets) -> Any:
    return np.array([each.mean(axis=0) for each in sets])


def _measure(task: Task) -> dict[str, float]:
    start = time.process_time()
    tuning = tune(task.sets, task.labels, **task.options)
    found = {"Seconds": time.process_time() - start, "Estimate": 100 * tuning.accuracy.expected}
    votes = _classified(task, [*task.queries, *task.strangers], tuning.settings)
    known = votes[: len(task.queries)]
    found["Tuned"] = _accuracy(known, task)
    found["Too high"] = found["Tuned"] < 100 * tuning.accuracy.low
    found["Default"] = _accuracy(_classified(task, task.queries, {}), task)
    nearest = cosine_similarity(_means(task.queries), _means(task.sets)).argmax(axis=1)
    found["Mean vector"] = 100 * np.mean(task.labels[nearest] == task.truth)
    if "unknown" in task.options:
        found["known queries turned away"] = 100 * np.mean([v.label is None for v in known])
    if task.strangers:
        strange = np.arange(len(votes)) >= len(known)
        found["strangers turned away"] = 100 * np.mean(
            [v.label is None for v in votes[len(known) :]]
        )
        found["AUROC"] = 100 * roc_auc_score(strange, [vote.distance for vote in votes])
    return found


def _cell(column: str, values: list[float]) -> str:
    if column == "Too high":
        return f"{sum(values)} of {len(values)}"
    if len(values) == 1 or column == "Seconds":
        return f"{np.mean(values):.1f}"
    return f"{np.mean(values):.1f} ± {np.std(values, ddof=1) / len(values) ** 0.5:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy")
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=f"of {', '.join(TASKS)}")
    names = parser.parse_args().tasks or list(TASKS)
    if unknown := [name for name in names if name not in TASKS]:
        parser.error(f"there is no task {unknown[0]!r}; choose from {', '.join(TASKS)}")
    rows, remarks = [], []
    with suppress(MissingDataError):
        remarks += [cost()] if "objects" in names else []
    for title, splits, make in map(TASKS.__getitem__, names):
        found = defaultdict(list)
        try:
            for seed in range(splits):
                for column, value in _measure(make(seed)).items():
                    found[column].append(value)
                print(f"{title}, split {seed + 1}: {found['Tuned'][-1]:.2f}", file=sys.stderr)
        except MissingDataError as error:
            remarks.append(f"{title} was skipped: {error}.")
            continue
        rows.append([title, *(_cell(column, found.pop(column)) for column in _COLUMNS)])
        remarks += [f"{title}, {name}: {_cell(name, values)}" for name, values in found.items()]
    print_table("Accuracy in percent", ("Task", *_COLUMNS), rows)
    print("", *remarks, sep="\n")


main()
