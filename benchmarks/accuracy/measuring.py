"""One split of one task: tune on its training sets, store them, and ask its queries."""

import tempfile
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import roc_auc_score

import spanseek
from benchmarks.accuracy.rivals import rivals
from benchmarks.accuracy.tasks import Sets, Task
from spanseek.learn import tune
from spanseek_client import Classification, Tuning


class Measured(NamedTuple):
    rows: dict[str, dict[str, float]]
    """For each kind of query, the accuracy of "tuned" and of each rival."""
    facts: dict[str, float]
    tuning: Tuning


def write_ts_file(sets: Sets, labels: NDArray[Any], path: Path) -> None:
    """In the archives' format."""
    lines = [f"@classLabel true {' '.join(map(str, np.unique(labels)))}", "@data"]
    for steps, label in zip(sets, labels, strict=True):
        channels = (",".join(map(repr, channel)) for channel in steps.T.tolist())
        lines.append(":".join([*channels, str(label)]))
    path.write_text("\n".join(lines))


def through_ts_file(sets: Sets, labels: NDArray[Any], folder: str) -> list[Any]:
    """The series as `spanseek.read` gives them from such a file."""
    write_ts_file(sets, labels, path := Path(folder, "series.ts"))
    return spanseek.read(path)


def _percent(given: Any, truth: NDArray[Any]) -> float:
    return 100 * float(np.mean(np.array(given).astype(str) == truth.astype(str)))


def _turned_away(known: list[Classification], strange: list[Classification]) -> dict[str, float]:
    found = {"known queries turned away": 100 * np.mean([each.label is None for each in known])}
    if strange:
        found["strangers turned away"] = 100 * np.mean([each.label is None for each in strange])
        distances = [each.distance for each in known + strange]
        found["AUROC"] = 100 * roc_auc_score(np.arange(len(distances)) >= len(known), distances)
    return {name: float(value) for name, value in found.items()}


def measure(task: Task, with_rivals: bool = True) -> Measured:
    """An answer counts whether or not its query was turned away."""
    rows, others = {}, rivals(task) if with_rivals else {}
    with tempfile.TemporaryDirectory() as folder, spanseek.open(Path(folder, "data")) as db:
        sets = through_ts_file(task.sets, task.labels, folder) if task.are_series else task.sets
        start = time.process_time()
        tuning = tune(sets, None if task.hides_labels else task.labels, unknown=task.unknown)
        facts = {"seconds": time.process_time() - start}
        collection = db.create_collection("task", task.sets[0].shape[1], seed=0, **tuning.settings)
        with warnings.catch_warnings(action="ignore"):  # of labels that tuning has not seen
            collection.add(samples=task.sets, labels=task.labels, progress=False)
        for name, (asked, truth) in task.queries.items():
            answers = collection.classify_batch(samples=asked)
            rows[name] = {"tuned": _percent([each.scores[0].label for each in answers], truth)}
            rows[name] |= {other: _percent(rival(asked), truth) for other, rival in others.items()}
        if task.unknown:
            strange = collection.classify_batch(samples=task.strangers) if task.strangers else []
            facts |= _turned_away(answers, strange)
    return Measured(rows, facts, tuning)
