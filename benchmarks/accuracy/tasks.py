"""The tasks: labelled sets to tune on and store, and queries that tuning never sees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from sklearn import datasets as bundled

from benchmarks import datasets, workloads

SPLITS, UNKNOWN = 20, 0.05

Sets = Sequence[NDArray[Any]]


@dataclass(frozen=True)
class Task:
    sets: Sets
    labels: NDArray[Any]
    queries: Sets
    truth: NDArray[Any]
    options: dict[str, Any] = field(default_factory=dict)
    strangers: Sets = ()
    """Queries that have none of the labels."""


def _divided(sets: Sets, labels: NDArray[Any], test: NDArray[np.bool_]) -> Task:
    stored, asked = ([sets[at] for at in np.flatnonzero(side).tolist()] for side in (~test, test))
    return Task(stored, labels[~test], asked, labels[test])


def _one_set_for_each_label(
    vectors: NDArray[Any], labels: NDArray[Any], train: Any, test: Any, **options: Any
) -> Task:
    names = np.unique(labels[train])
    sets = [vectors[train & (labels == name)] for name in names]
    return Task(sets, names, list(vectors[test, None]), labels[test], {"query_size": 1, **options})


def _objects(colour: bool, seed: int) -> Task:
    sets, labels, queries = workloads.eth80_split(seed, colour)
    return Task(list(sets), labels, list(queries), np.arange(80))


def _categories(seed: int) -> Task:
    order = np.random.default_rng(seed).permuted(np.tile(np.arange(10), (8, 1)), axis=1)
    views = datasets.eth80().reshape(80, 41, -1)
    return _divided(list(views), np.arange(80) // 10, order.ravel() >= 5)


def _spoken_digits(_: int) -> Task:
    def runs(recording: NDArray[Any]) -> NDArray[Any]:
        frames = sliding_window_view(recording, 256)[::80] * np.hanning(256)
        power = np.abs(np.fft.rfft(frames)[:, 1:]) ** 2
        bands = np.log1p(power.reshape(-1, 32, 4).sum(axis=2))
        return np.float32(sliding_window_view(bands, 5, axis=0)).reshape(-1, 160)

    digits, _speakers, takes = datasets.spoken_digit_labels()
    return _divided([runs(each) for each in datasets.spoken_digits()], digits, takes < 5)


def _sentences(name: str, _: int) -> Task:
    vectors, labels, split = datasets.sentences(name)
    task = _one_set_for_each_label(
        vectors, labels, split == "train", split == "test", unknown=UNKNOWN
    )
    return replace(task, strangers=list(vectors[split == "oos_test", None]))


def _table(load: Callable[..., Any], seed: int) -> Task:
    vectors, labels = load(return_X_y=True)
    test = np.random.default_rng(seed).permutation(len(labels)) < len(labels) // 2
    return _one_set_for_each_label(vectors, labels, ~test, test)


def _clouds(seed: int) -> Task:
    """Sets that differ in their means and in nothing else."""
    random, labels = np.random.default_rng(seed), np.arange(240) % 6
    sets = random.normal(0, 0.25, (6, 1, 20))[labels] + random.normal(size=(240, 12, 20))
    return _divided(list(sets), labels, np.arange(240) >= 120)


TASKS: dict[str, tuple[str, int, Callable[[int], Task]]] = {
    "objects": ("ETH-80 objects, grey", SPLITS, partial(_objects, False)),
    "colour": ("ETH-80 objects, colour", SPLITS, partial(_objects, True)),
    "categories": ("ETH-80 categories", SPLITS, _categories),
    "vowels": ("Japanese Vowels", 1, lambda _: _divided(*datasets.japanese_vowels())),
    "speech": ("Spoken digits", 1, _spoken_digits),
    "banking": ("Banking77", 1, partial(_sentences, "banking77")),
    "clinc": ("CLINC150", 1, partial(_sentences, "clinc150")),
    "digits": ("Handwritten digits", SPLITS, partial(_table, bundled.load_digits)),
    "wine": ("Wine", SPLITS, partial(_table, bundled.load_wine)),
    "iris": ("Iris", SPLITS, partial(_table, bundled.load_iris)),
    "clouds": ("Gaussian clouds", SPLITS, _clouds),
}
"""By name: the title, the number of splits, and what makes one from a seed."""
