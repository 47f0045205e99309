"""The best 80-way accuracy that the product's options reach, chosen without the test views."""

import collections
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks import datasets
from benchmarks.paper.eth80 import RUNS, mean_and_error
from benchmarks.report import print_table
from benchmarks.workloads import object_views, sets_of
from spanseek.learn import SubspaceBasis, SubspaceKNeighborsClassifier

Numbers = NDArray[np.intp]
Choice = tuple[str, str]

_BASES: dict[str, dict[str, Any]] = {
    "rank 9": {"rank": 9},
    "rank 9, mean removed": {"rank": 9, "remove_mean": True},
    "full rank": {},
    "full rank, mean removed": {"remove_mean": True},
}
_METRICS: dict[str, dict[str, Any]] = {
    "min_angle": {"metric": "min_angle"},
    "2 smallest angles": {"n_angles": 2},
    "4 smallest angles": {"n_angles": 4},
    "periodic, ω = 30": {"metric": "periodic", "omega": 30},
}


def inner_folds(pools: Numbers, seed: int) -> Iterator[tuple[Numbers, Numbers]]:
    """Twice, of each object's 28 training views: two sets of 15 from 17, and 11 to validate."""
    random = np.random.default_rng([seed, 1])
    shuffled = random.permuted(pools, axis=1)
    for views in (shuffled, shuffled[:, ::-1]):
        yield np.stack([views[:, :15], views[:, 2:17]], axis=1), views[:, 17:]


def _accuracies(
    views: NDArray[Any], training: Numbers, tests: Numbers, choices: list[Choice]
) -> Iterator[tuple[Choice, float]]:
    (known, labels), (unknown, truth) = sets_of(views, training), sets_of(views, tests)
    for name in dict.fromkeys(basis for basis, _ in choices):
        transformer = SubspaceBasis(**_BASES[name]).fit(known)
        stored, queries = transformer.transform(known), transformer.transform(unknown)
        for choice in (choice for choice in choices if choice[0] == name):
            classifier = SubspaceKNeighborsClassifier(1, **_METRICS[choice[1]]).fit(stored, labels)
            yield choice, 100 * classifier.score(queries, truth)


def best() -> None:
    """80-way, with the rank, the mean's removal and the metric chosen anew for each split."""
    choices, rows = [(basis, metric) for basis in _BASES for metric in _METRICS], []
    for colour in (False, True):
        views, results, picks = datasets.eth80(colour).reshape(80, 41, -1), list[float](), []
        for seed in range(RUNS):
            pools, training, tests = object_views(seed)
            scores = collections.defaultdict[Choice, float](float)
            for fold in inner_folds(pools, seed):
                for choice, accuracy in _accuracies(views, *fold, choices):
                    scores[choice] += accuracy
            picks.append(max(choices, key=scores.__getitem__))
            results += dict(_accuracies(views, training, tests, picks[-1:])).values()
        usual, times = collections.Counter(picks).most_common(1)[0]
        chosen = f"{'; '.join(usual)} ({times} of {RUNS})"
        rows.append(("Colour" if colour else "Grey", mean_and_error(results), chosen))
    print_table(
        "ETH-80, 80-way, tuned on training views", ("Images", "Accuracy", "Most chosen"), rows
    )
