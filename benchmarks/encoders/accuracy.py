"""From files to answers in two commands, beside simpler methods on the same vectors."""

import csv
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import roc_auc_score

import spanseek
from benchmarks import datasets
from benchmarks.accuracy.rivals import rivals
from benchmarks.accuracy.tasks import FEW_SPLITS, SPLITS, UNKNOWN, Queries, Task
from benchmarks.encoders.commands import run
from benchmarks.measure import CORES, data_folder
from benchmarks.report import Report, print_table
from spanseek.encoders.encoder import FOR_PICTURES, FOR_SENTENCES

Scores = dict[str, float]
Layout = dict[str, Sequence[Path]]
"""For each set's folder, such as cup/cup1, its photographs."""

_ASKED_VIEWS, _SMALL = 13, 112
_STRANGE_INTENTS = 15
_ONE_CORE = {"OPENBLAS_NUM_THREADS": "1"}


def _percent(given: Any, truth: Any) -> float:
    return 100 * float(np.mean(np.array(given) == np.array(truth)))


def _of_rivals(stored: list[Any], asked: list[Any]) -> Scores:
    sets, truth = [each.samples for each in asked], np.array([each.label for each in asked])
    labels = np.array([each.label for each in stored])
    task = Task([each.samples for each in stored], labels, {"": Queries(sets, truth)})
    return {name: _percent(rival(sets), truth) for name, rival in rivals(task).items()}


def _compared(train: Path, test: Path, options: dict[str, Any], **asking: Any) -> Scores:
    """Untuned, tuned, and by each rival."""
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    stored, asked = spanseek.read(train, **options), spanseek.read(test, **options, **asking)
    truth, scores = {each.id: each.label for each in asked}, {}
    each_row = ["--each-row" if asking else "--no-each-row"]
    for name, tune in (("tuned", ["--tune"]), ("untuned", [])):
        with data_folder() as data:
            run("add", train, *flags, *tune, "--data", data, **_ONE_CORE)
            answers = run("classify", test, *each_row, "--data", data, **_ONE_CORE)["results"]
        given = [each["label"] for each in answers]
        scores[name] = _percent(given, [truth[each["source"]] for each in answers])
    return scores | _of_rivals(stored, asked)


def _split(train: Layout, test: Layout, options: dict[str, Any]) -> Scores:
    with data_folder() as folder:
        for part, layout in {"train": train, "test": test}.items():
            for name, views in layout.items():
                (place := folder / part / name).mkdir(parents=True)
                for view in views:
                    (place / view.name).symlink_to(view.absolute())
        return _compared(folder / "train", folder / "test", options)


def _categories(views: NDArray[Any], seed: int) -> tuple[Layout, Layout]:
    order = np.random.default_rng(seed).permuted(np.tile(np.arange(10), (8, 1)), axis=1).ravel()
    train, test = (
        {"/".join(own[0].parts[-3:-1]): own for own in views[side]}
        for side in (order < 5, order >= 5)
    )
    return train, test


def _objects(views: NDArray[Any], seed: int | None) -> tuple[Layout, Layout]:
    """With no seed, the views are in the order of their names, so the asked ones are from above."""
    views = views if seed is None else np.random.default_rng(seed).permuted(views, axis=1)
    train, test = (
        {own[0].parent.name: own for own in side}
        for side in (views[:, _ASKED_VIEWS:], views[:, :_ASKED_VIEWS])
    )
    return train, test


def _row(name: str, runs: list[Scores]) -> list[str]:
    means = {method: float(np.mean([each[method] for each in runs])) for method in runs[0]}
    error = np.std([each["tuned"] for each in runs]) / max(1, len(runs) - 1) ** 0.5
    best = max(means.keys() - {"tuned", "untuned"}, key=lambda method: (means[method], method))
    tuned = f"{means['tuned']:.2f}" + (f" ± {error:.2f}" if len(runs) > 1 else "")
    others = (f"{means[method]:.2f}" for method in ("untuned", "mean vector"))
    return [name, tuned, *others, f"{means[best]:.2f}, {best}"]


_HEADER = "Task", "Tuned", "Untuned", "Mean vector", "Strongest baseline"


def _photographs(report: Report, size: str, options: dict[str, Any]) -> None:
    rows = []
    with data_folder() as folder, ThreadPoolExecutor(CORES) as pool:
        views = np.array([sorted(each.iterdir()) for each in datasets.photographs(folder)])
        spanseek.read(folder, **options)  # which embeds them all once, on every core
        tasks = {
            "8 categories, 5 + 5 objects": [_categories(views, seed) for seed in range(SPLITS)],
            "80 objects, views 13 to 40 stored": [_objects(views, None)],
            "80 objects, views shuffled": [_objects(views, seed) for seed in range(FEW_SPLITS)],
        }
        for name, splits in tasks.items():
            runs = list(pool.map(lambda split: _split(split[0], split[1], options), splits))
            rows.append(_row(name, runs))
            tuned = float(np.mean([each["tuned"] for each in runs]))
            report.at_least(f"{name}, {size}", tuned, 99, "%")
    print_table(f"ETH-80 by {FOR_PICTURES}, {size}", _HEADER, rows)


def photographs(report: Report) -> None:
    """ETH-80's categories and objects, from folders of photographs."""
    _photographs(report, "at its own size", {"encoder": FOR_PICTURES})


def small_photographs(report: Report) -> None:
    """The same at half the size."""
    _photographs(report, f"at {_SMALL}", {"encoder": FOR_PICTURES, "size": _SMALL})


def _rows(path: Path) -> list[list[str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def _turned_away(train: Path, test: Path) -> list[str]:
    """Some intents are left out of the collection, so that their sentences are strangers."""
    header, *rows = _rows(train)
    intents = np.random.default_rng(0).permutation(sorted({intent for _, intent in rows}))
    is_strange = np.isin([intent for _, intent in _rows(test)[1:]], intents[:_STRANGE_INTENTS])
    with data_folder() as folder:
        with (folder / "known.csv").open("w", newline="", encoding="utf-8") as file:
            known = (row for row in rows if row[1] not in intents[:_STRANGE_INTENTS])
            csv.writer(file).writerows([header, *known])
        where = "--data", folder / "data"
        run("add", file.name, "--encoder", FOR_SENTENCES, "--tune", "--unknown", UNKNOWN, *where)
        answers = run("classify", test, *where)["results"]
    away = np.array([each["label"] is None for each in answers])
    ranking = roc_auc_score(is_strange, [each["distance"] for each in answers])
    return [
        f"{100 * each:.1f}" for each in (away[~is_strange].mean(), away[is_strange].mean(), ranking)
    ]


def sentences(report: Report) -> None:
    """Banking77 from its tables, and "none of these"."""
    train, test = datasets.banking("train"), datasets.banking("test")
    scores = _compared(train, test, {"encoder": FOR_SENTENCES}, each_row=True)
    report.at_least("Banking77", scores["tuned"], 93, "%")
    print_table(f"Banking77 by {FOR_SENTENCES}", _HEADER, [_row("77 intents", [scores])])
    header = "Known turned away", "Strangers turned away", "AUROC"
    title = f"With --unknown {UNKNOWN}, and {_STRANGE_INTENTS} intents left out"
    print_table(title, header, [_turned_away(train, test)])
