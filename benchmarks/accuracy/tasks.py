"""The tasks: labelled sets to tune on and store, and queries that tuning never sees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from benchmarks import datasets, workloads

SPLITS, FEW_SPLITS, UNKNOWN = 20, 5, 0.05

Sets = Sequence[NDArray[Any]]


class Queries(NamedTuple):
    sets: Sets
    truth: NDArray[Any]


@dataclass(frozen=True)
class Task:
    sets: Sets
    labels: NDArray[Any]
    queries: dict[str, Queries]
    """Each kind gets a row of the table, under this name. The estimate is for the first."""
    unknown: float | None = None
    strangers: Sets = ()
    """Queries that have none of the labels."""
    are_series: bool = False
    """Series go through `.ts` files."""
    hides_labels: bool = False
    """Whether tuning goes without the labels."""
    published: dict[str, float] = field(default_factory=dict)


def _divided(sets: Sets, labels: NDArray[Any], test: NDArray[np.bool_]) -> Task:
    stored, asked = ([sets[at] for at in np.flatnonzero(side).tolist()] for side in (~test, test))
    return Task(stored, labels[~test], {"": Queries(asked, labels[test])})


def _one_set_for_each_label(
    vectors: NDArray[Any], labels: NDArray[Any], train: Any, test: Any
) -> Task:
    names = np.unique(labels[train])
    sets = [vectors[train & (labels == name)] for name in names]
    return Task(sets, names, {"": Queries(list(vectors[test, None]), labels[test])})


def _objects(colour: bool, seed: int) -> Task:
    sets, labels, queries = workloads.eth80_split(seed, colour)
    return Task(list(sets), labels, {"": Queries(list(queries), np.arange(80))})


def _embedded_objects(shuffled: bool, seed: int) -> Task:
    """Each object's views 13 to 40 are stored, and the others are asked."""
    order = np.tile(np.arange(41), (80, 1))
    if shuffled:
        order = np.random.default_rng(seed).permuted(order, axis=1)
    views = np.take_along_axis(datasets.eth80_embedded(), order[..., None], axis=1)

    def asked(size: int) -> Queries:
        count = 13 // size
        sets = views[:, : count * size].reshape(-1, size, views.shape[2])
        return Queries(list(sets), np.arange(80).repeat(count))

    queries = {"1 view": asked(1), "3 views": asked(3), "13 views": asked(13)}
    return Task(list(views[:, 13:]), np.arange(80), queries)


def _vowels(hides_labels: bool, _: int) -> Task:
    return replace(_divided(*datasets.japanese_vowels()), hides_labels=hides_labels)


def _series(name: str, _: int) -> Task:
    task, published = _divided(*datasets.series(name)), datasets.published_accuracies(name)
    return replace(task, are_series=True, published=published)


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
    task = _one_set_for_each_label(vectors, labels, split == "train", split == "test")
    return replace(task, unknown=UNKNOWN, strangers=list(vectors[split == "oos_test", None]))


def _table(name: str, seed: int) -> Task:
    vectors, labels = datasets.table(name)
    test = np.random.default_rng(seed).permutation(len(labels)) < len(labels) // 2
    return _one_set_for_each_label(vectors, labels, ~test, test)


def _uneven_sentences(seed: int) -> Task:
    """Each label has from 5 to 100 samples."""
    vectors, labels, split = datasets.sentences("banking77")
    random, train = np.random.default_rng(seed), np.zeros(len(labels), bool)
    for name in np.unique(labels):
        own = np.flatnonzero((split == "train") & (labels == name))
        train[random.permutation(own)[: random.integers(5, 101)]] = True
    return _one_set_for_each_label(vectors, labels, train, split == "test")


def _shuffled(seed: int) -> Task:
    """No method can beat chance here, and the estimate must not claim to."""
    task = _divided(*datasets.japanese_vowels())
    return replace(task, labels=np.random.default_rng(seed).permutation(task.labels))


def _clouds(seed: int) -> Task:
    """Sets that differ in their means and in nothing else."""
    random, labels = np.random.default_rng(seed), np.arange(240) % 6
    sets = random.normal(0, 0.25, (6, 1, 20))[labels] + random.normal(size=(240, 12, 20))
    return _divided(list(sets), labels, np.arange(240) >= 120)


SEVERAL_CHANNELS = ("BasicMotions", "Epilepsy", "ERing", "Handwriting", "Libras", "NATOPS")
ONE_CHANNEL = ("ACSF1", "ArrowHead", "GunPoint", "ItalyPowerDemand", "OSULeaf")
# No choice in the design of tuning was made with these in view. Keep it so.
_UNSEEN_TABLES = ("DNA", "Pima", "Glass")
_UNSEEN_SERIES = ("Coffee", "Trace", "PigCVP", "PickupGestureWiimoteZ")

TASKS: dict[str, tuple[str, int, Callable[[int], Task]]] = {
    "objects": ("ETH-80 objects, grey", SPLITS, partial(_objects, False)),
    "colour": ("ETH-80 objects, colour", SPLITS, partial(_objects, True)),
    "categories": ("ETH-80 categories", SPLITS, _categories),
    "embedded": ("ETH-80 objects, DINOv2", FEW_SPLITS, partial(_embedded_objects, True)),
    "unshuffled": ("ETH-80 objects, DINOv2, views in order", 1, partial(_embedded_objects, False)),
    "vowels": ("Japanese Vowels", 1, partial(_vowels, False)),
    "unlabelled": ("Japanese Vowels, tuned without labels", 1, partial(_vowels, True)),
    "shuffled": ("Japanese Vowels, labels shuffled", FEW_SPLITS, _shuffled),
    "speech": ("Spoken digits", 1, _spoken_digits),
    "clouds": ("Gaussian clouds", SPLITS, _clouds),
    "banking": ("Banking77", 1, partial(_sentences, "banking77")),
    "uneven": ("Banking77, 5 to 100 of each label", FEW_SPLITS, _uneven_sentences),
    "clinc": ("CLINC150", 1, partial(_sentences, "clinc150")),
    "digits": ("Handwritten digits", SPLITS, partial(_table, "digits")),
    "cancer": ("Breast cancer", SPLITS, partial(_table, "breast_cancer")),
    "wine": ("Wine", SPLITS, partial(_table, "wine")),
    "iris": ("Iris", SPLITS, partial(_table, "iris")),
    **{name: (name, FEW_SPLITS, partial(_table, name)) for name in _UNSEEN_TABLES},
    **{
        name: (name, 1, partial(_series, name))
        for name in (*SEVERAL_CHANNELS, "PenDigits", *ONE_CHANNEL, *_UNSEEN_SERIES)
    },
}
"""By name: the title, the number of splits, and what makes one from a seed."""
