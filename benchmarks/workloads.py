"""Workloads built from the data sets with plain NumPy. Large ones are cached in `.bench/`."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from benchmarks import datasets

Floats = NDArray[np.float32]

CACHE = Path(os.environ.get("SPANSEEK_BENCH_DIR", ".bench"))
WINDOW, LAGS = 400, 64

# Each use has its own part of a workload's queries, so that a timed query is always a new one.
WARM_UP = slice(0, 200)
TUNING = slice(200, 500)
SINGLE = slice(500, 1100)
BATCHED = slice(1100, 2300)
LISTED = slice(2300, 2900)
EXACT = slice(2900, 3080)
MIN_ANGLE = slice(3080, 3260)
_POOL = MIN_ANGLE.stop


@dataclass(frozen=True)
class Workload:
    """Orthonormal bases as (count, rank, dim): `rows.mT` is the form that the SDK takes."""

    name: str
    items: Floats
    queries: Floats
    vectors: Floats
    """Queries of rank 1, each a single sample of the kind that the items were made from."""

    @property
    def dim(self) -> int:
        return int(self.items.shape[2])

    @property
    def rank(self) -> int:
        return int(self.items.shape[1])


def leading(samples: NDArray[Any], rank: int, scaled: bool = False) -> Floats:
    """The leading right singular vectors, as rows, of each matrix in a stack.

    If `scaled`, each has the length of its singular value, so that they stand for the samples.
    """
    samples = samples.astype(np.float64)
    if scaled:
        vectors = leading(samples, rank)
        values = np.linalg.norm(vectors @ samples.mT, axis=2, keepdims=True)
        return np.asarray(vectors * values, np.float32)
    if samples.shape[1] >= samples.shape[2]:
        return np.linalg.eigh(samples.mT @ samples)[1].mT[:, ::-1][:, :rank].astype(np.float32)
    mixtures = np.linalg.eigh(samples @ samples.mT)[1].mT[:, ::-1][:, :rank] @ samples
    return np.asarray(mixtures / np.linalg.norm(mixtures, axis=2, keepdims=True), np.float32)


def _cached(name: str, shape: tuple[int, ...], make: Callable[[slice], Floats]) -> Floats:
    path = CACHE / f"{name}-{shape[0]}.npy"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        array = np.lib.format.open_memmap(partial, "w+", np.float32, shape)
        for start in range(0, shape[0], 500):
            part = slice(start, min(start + 500, shape[0]))
            array[part] = make(part)
        array.flush()
        partial.rename(path)
    return np.asarray(np.load(path))


def _lines(samples: NDArray[Any]) -> Floats:
    """(count, dim) samples as bases of rank 1."""
    return leading(samples[:, None], 1)


def objects() -> Workload:
    """Rank-9 subspaces of R^1024, each from 15 random grey views of a random ETH-80 object."""
    views = datasets.eth80().reshape(80, 41, 1024)

    def draw(name: str, size: int, seed: int) -> Floats:
        random = np.random.default_rng(seed)
        which = random.integers(80, size=(size, 1))
        chosen = random.random((size, 41)).argsort(axis=1)[:, :15]
        return _cached(name, (size, 9, 1024), lambda at: leading(views[which[at], chosen[at]], 9))

    vectors = _lines(np.random.default_rng(5).permutation(views.reshape(-1, 1024))[:_POOL])
    items, queries = draw("objects", 100_000, 1), draw("objects-queries", _POOL, 2)
    return Workload("objects-100k", items, queries, vectors)


def objects_of_items() -> NDArray[np.int64]:
    """Which object each item of objects-100k shows. It repeats the first draw of `objects`."""
    return np.random.default_rng(1).integers(80, size=100_000)


def patches(scaled: bool = False) -> Workload:
    """Rank-6 subspaces of R^256, each from the 16 × 16 windows of a 20 × 20 region of an image.

    The queries are from 2% of the images, which are left out of the items.
    """
    images, random = datasets.eth80_large(), np.random.default_rng(6)
    regions = sliding_window_view(images, (20, 20), axis=(1, 2))[:, ::8, ::8]
    textured = np.argwhere([each.std(axis=(2, 3)) > 14 for each in regions])
    held_out = np.isin(textured[:, 0], random.choice(len(images), len(images) // 50, replace=False))

    def windows(places: NDArray[np.intp]) -> NDArray[Any]:
        samples = sliding_window_view(regions[*places.T], (16, 16), axis=(1, 2))
        flat = samples.reshape(len(places), 25, 256)
        return np.asarray(flat - flat.mean(axis=2, keepdims=True))

    def draw(name: str, size: int, among: NDArray[np.bool_]) -> Floats:
        places = random.permutation(textured[among])[:size]
        name += "-scaled" * scaled
        return _cached(name, (size, 6, 256), lambda at: leading(windows(places[at]), 6, scaled))

    items, queries = draw("patches", 100_000, ~held_out), draw("patches-queries", _POOL, held_out)
    middles = windows(random.permutation(textured[held_out])[:_POOL])[:, 12]
    return Workload("patches-100k", items, queries, _lines(middles))


def speech(name: str = "speech-25k", hop: int = WINDOW, scaled: bool = False) -> Workload:
    """Rank-6 subspaces of R^64, each from the runs of 64 samples in a window of 400.

    The queries start at distinct random places in 40 recordings that are left out of the items.
    """
    recordings = datasets.spoken_digits()
    signal = np.concatenate(recordings)
    ends = np.cumsum([len(recording) for recording in recordings])
    random = np.random.default_rng(3)
    held_out = np.isin(np.arange(len(ends)), random.choice(len(ends), 40, replace=False))
    windows = sliding_window_view(signal, WINDOW)

    def starts(chosen: NDArray[np.bool_], step: int) -> NDArray[np.int64]:
        spans = zip(np.r_[0, ends[:-1]][chosen], ends[chosen], strict=True)
        return np.concatenate([np.arange(first, end - WINDOW + 1, step) for first, end in spans])

    def bases(label: str, at: NDArray[np.int64]) -> Floats:
        def make(part: slice) -> Floats:
            return leading(sliding_window_view(windows[at[part]], LAGS, axis=1), 6, scaled)

        return _cached(label + "-scaled" * scaled, (len(at), 6, LAGS), make)

    sets, runs = random.choice(starts(held_out, 1), (2, _POOL), replace=False)
    items, queries = bases(name, starts(~held_out, hop)), bases("speech-queries", sets)
    return Workload(name, items, queries, _lines(windows[runs, :LAGS]))


def recordings_of_speech() -> NDArray[np.int64]:
    """Which recording each item of speech-25k is from. It repeats the first draw of `speech`."""
    counts = np.array([len(recording) // WINDOW for recording in datasets.spoken_digits()])
    counts[np.random.default_rng(3).choice(len(counts), 40, replace=False)] = 0
    return np.repeat(np.arange(len(counts)), counts)


def gaussian() -> Workload:
    """Uniformly random rank-6 subspaces of R^256, which no frame of fewer dimensions fits."""
    random = np.random.default_rng(7)
    items, queries, vectors = (
        leading(random.standard_normal((count, rank, 256), np.float32), rank)
        for count, rank in ((20_000, 6), (_POOL, 6), (_POOL, 1))
    )
    return Workload("gaussian-20k", items, queries, vectors)


def object_views(seed: int) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
    """View numbers for each object: 28 to train on, ten sets of 15 of those, and 13 to test."""
    random = np.random.default_rng(seed)
    pools, sets, tests = [], [], []
    for _ in range(80):
        pool, test = np.split(random.permutation(41), [28])
        pools.append(pool)
        sets.append([pool[random.choice(28, 15, replace=False)] for _ in range(10)])
        tests.append(test)
    return np.array(pools), np.array(sets), np.array(tests)


def sets_of(
    views: NDArray[Any], numbers: NDArray[np.intp]
) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The sets that (80, [sets,] size) view numbers pick from (80, 41, dim), and their objects."""
    rows = numbers.reshape(-1, numbers.shape[-1])
    objects = np.repeat(np.arange(80), len(rows) // 80)
    return views[objects[:, None], rows], objects


def eth80_split(seed: int, colour: bool = False) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The 80-way task: training sets (800, 15, dim), their objects, and test sets (80, 13, dim)."""
    views, (_, training, tests) = datasets.eth80(colour).reshape(80, 41, -1), object_views(seed)
    return *sets_of(views, training), sets_of(views, tests)[0]
