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
QUERIES = 200
WINDOW, LAGS = 400, 64


@dataclass(frozen=True)
class Workload:
    """Orthonormal bases as (count, rank, dim): `rows.mT` is the form that the SDK takes."""

    name: str
    items: Floats
    queries: Floats

    @property
    def dim(self) -> int:
        return int(self.items.shape[2])

    @property
    def rank(self) -> int:
        return int(self.items.shape[1])


def leading(samples: NDArray[Any], rank: int) -> Floats:
    """The leading right singular vectors, as rows, of each matrix in a stack."""
    samples = samples.astype(np.float64)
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


def objects(count: int = 100_000) -> Workload:
    """Rank-9 subspaces of R^1024, each from 15 random grey views of a random ETH-80 object."""
    views = datasets.eth80().reshape(80, 41, 1024)

    def draw(name: str, size: int, seed: int) -> Floats:
        random = np.random.default_rng(seed)
        which = random.integers(80, size=(size, 1))
        chosen = random.random((size, 41)).argsort(axis=1)[:, :15]
        return _cached(name, (size, 9, 1024), lambda at: leading(views[which[at], chosen[at]], 9))

    name = f"objects-{count // 1000}k"
    return Workload(name, draw("objects", count, 1), draw("objects-queries", QUERIES, 2))


def speech(name: str, hop: int) -> Workload:
    """Rank-6 subspaces of R^64, each from the runs of 64 samples in a window of 400.

    The queries are windows of 40 recordings that are left out of the items.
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
            return leading(sliding_window_view(windows[at[part]], LAGS, axis=1), 6)

        return _cached(label, (len(at), 6, LAGS), make)

    queries = random.permutation(starts(held_out, WINDOW))[:QUERIES]
    return Workload(name, bases(name, starts(~held_out, hop)), bases("speech-queries", queries))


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
