"""`python -m benchmarks.accuracy [TASK ...]` prints the tables of docs/accuracy.md."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from benchmarks.accuracy.measuring import Measured, measure
from benchmarks.accuracy.tasks import ONE_CHANNEL, SEVERAL_CHANNELS, TASKS
from benchmarks.datasets import MissingDataError
from benchmarks.report import print_table

_COLUMNS = ("Tuned", "Mean vector", "Strongest baseline", "Estimate", "Too high", "Seconds")
_GROUPS = {"Mean of the six": SEVERAL_CHANNELS, "Mean of the five": ONE_CHANNEL}


def _mean(values: Sequence[float]) -> str:
    if len(values) == 1:
        return f"{values[0]:.1f}"
    return f"{np.mean(values):.1f} ± {np.std(values, ddof=1) / len(values) ** 0.5:.1f}"


def _rows(title: str, runs: list[Measured]) -> Iterator[list[str]]:
    """The strongest baseline is picked by its score on the test, which favours it."""
    for at, (kind, first) in enumerate(runs[0].rows.items()):
        scores = {method: [run.rows[kind][method] for run in runs] for method in first}
        tuned = scores.pop("tuned")
        best = max(scores, key=lambda method: sum(scores[method]))
        row = [f"{title}, {kind}" if kind else title, _mean(tuned)]
        row += [f"{np.mean(scores['mean vector']):.1f}", f"{np.mean(scores[best]):.1f} ({best})"]
        said = [run.tuning.accuracy for run in runs]
        too_high = sum(real < 100 * each.low for real, each in zip(tuned, said, strict=True))
        about_tuning = [
            f"{100 * np.mean([each.expected for each in said]):.1f}",
            f"{too_high} of {len(runs)}",
            f"{np.mean([run.facts['seconds'] for run in runs]):.1f}",
        ]
        yield row + ([""] * 3 if at else about_tuning)


def _print_published(series: dict[str, dict[str, float]]) -> None:
    for title, names in _GROUPS.items():
        if all(name in series for name in names):
            methods = series[names[0]]
            series[title] = {
                m: float(np.mean([series[name][m] for name in names])) for m in methods
            }
    columns = list(dict.fromkeys(method for each in series.values() for method in each))
    rows = [
        [name, *(f"{each[method]:.1f}" if method in each else "" for method in columns)]
        for name, each in series.items()
    ]
    print_table("Series, beside published accuracies", ["Set", *columns], rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy")
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=f"of {', '.join(TASKS)}")
    parser.add_argument("--splits", type=int, help="at most this many for each task")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.tasks if name not in TASKS]:
        parser.error(f"there is no task {unknown[0]!r}; choose from {', '.join(TASKS)}")
    rows, remarks, series = list[Any](), [], {}
    for title, splits, make in map(TASKS.__getitem__, arguments.tasks or TASKS):
        runs = []
        try:
            for seed in range(min(splits, arguments.splits or splits)):
                runs.append(measure(task := make(seed)))
                print(f"{title}, split {seed + 1}: {runs[-1].rows}", file=sys.stderr)
        except MissingDataError as error:
            remarks.append(f"{title} was skipped: {error}.")
            continue
        rows += _rows(title, runs)
        facts = [fact for fact in runs[0].facts if fact != "seconds"]
        remarks += [
            f"{title}, {fact}: {_mean([run.facts[fact] for run in runs])}" for fact in facts
        ]
        if task.are_series:
            series[title] = {"Tuned": runs[0].rows[""]["tuned"], **task.published}
    print_table("Accuracy in percent", ("Task", *_COLUMNS), rows)
    if series:
        _print_published(series)
    print("", *remarks, sep="\n")


main()
