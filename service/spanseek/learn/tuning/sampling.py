"""How much of a large input can be tried within a limit on work.

Work is counted as `Meter` counts it: 10¹² is about half a minute of one core. The weights below
come from timing each step.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.learn.tuning.grid import Shape, grid
from spanseek.learn.tuning.transforms import MOST_FITTED, working_dim
from spanseek.model.rows import Integers

USUAL_WORK = 1e12
_MOST_VALUES, _MOST_SAMPLES, _MOST_QUERIES = 40_000_000, 400_000, 6000  # these bound the memory
_STEP = 0.85


@dataclass(frozen=True)
class Portion:
    """The most to use of each thing."""

    labels: int
    sets: int
    """Of one label."""
    samples: int
    """Of one set."""
    queries: int
    folds: int


@dataclass(frozen=True)
class Sample:
    chosen: Integers
    """The numbers of the sets, ascending."""
    portion: Portion
    work: float
    largest: int
    """The number of samples in the largest set that was chosen."""

    def rows(self, samples: NDArray[Any]) -> NDArray[Any]:
        """What is used of a set, evenly spaced."""
        if len(samples) <= (most := self.portion.samples):
            return samples
        return np.asarray(samples[np.arange(most) * len(samples) // most])


def _work(
    sizes: Integers, dim: int, portion: Portion, query_size: int | None, default_rank: int | None
) -> float:
    count, total, folds = len(sizes), float(sizes.sum()), portion.folds
    lone = count < 2 * portion.labels  # then it is mostly samples that are held out, and not sets
    asked = np.minimum(sizes, query_size) if query_size else -(-sizes // (folds if lone else 1))
    queries = min(portion.queries, float((sizes // asked).sum()))
    pairs = queries * count * (1 if lone else 1 - 1 / folds)
    reduced = working_dim(dim)
    fitting = min(total, MOST_FITTED) * dim * (6 * reduced + 200) + 100 * reduced**3
    work = (folds + 1) * fitting + total * (30 * dim + 50_000)
    shape = Shape(dim, portion.labels, int(sizes.max()), int(asked.max()))
    for recipe, comparisons in grid(shape, default_rank):
        width, rank = recipe.width(dim), max(each.rank for each in comparisons)
        sides = np.minimum(sizes, width).astype(float)
        gram = sizes * width * (3 * sides + 60) + 3000 * sides**2 + 10 * sides**3 + 100_000
        work += folds * (gram.sum() * (1 - 1 / folds / 2) + 1.5 * total * reduced * width)
        cosines = min(rank, width, sizes.max()) * min(rank, width, asked.max())
        angles = sum(each.metric == "min_angle" for each in comparisons)
        work += pairs * (cosines * (0.7 * width + 30) + 100 * len(comparisons) + 4000 * angles)
        work += queries * len(comparisons) * 20_000
    return work


def _smaller(portion: Portion) -> Portion | None:
    """The next portion to try: it gives up first what the choice misses least."""
    for name, floor in (
        *(("samples", 1000), ("folds", 3), ("queries", 2000), ("sets", 4), ("samples", 100)),
        *(("queries", 500), ("labels", 20), ("samples", 16), ("queries", 50), ("labels", 3)),
    ):
        if (now := getattr(portion, name)) > floor:
            return replace(portion, **{name: max(floor, int(now * _STEP))})
    return None


def sample(
    sizes: Integers,
    labels: Integers,
    dim: int,
    query_size: int | None,
    default_rank: int | None,
    most_work: float,
) -> Sample:
    """The largest sample of the sets that fits, or the smallest of all if none does."""
    random = np.random.default_rng(0)
    order = np.lexsort((random.random(len(labels)), labels))
    place = np.empty(len(labels), np.int64)  # of each set, in a random order of its label's sets
    place[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    label_place = random.permutation(labels.max() + 1)[labels]
    portion = Portion(labels.max() + 1, place.max() + 1, sizes.max(), _MOST_QUERIES, 5)
    while True:
        chosen = np.flatnonzero((place < portion.sets) & (label_place < portion.labels))
        used = sizes[chosen].clip(max=portion.samples)
        work = _work(used, dim, portion, query_size, default_rank)
        fits = work <= most_work and used.sum() <= min(_MOST_SAMPLES, _MOST_VALUES / dim)
        if fits or (smaller := _smaller(portion)) is None:
            return Sample(chosen, portion, work, int(sizes[chosen].max()))
        portion = smaller
