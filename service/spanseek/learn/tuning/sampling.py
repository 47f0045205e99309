"""How much of a large input can be tried within a limit on work.

Work is counted as `Meter` counts it: 10¹² is about half a minute of one core. The weights below
come from timing each step.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.features.series import sample_count
from spanseek.learn.tuning.folds import FOLDS, MINOR_QUERIES
from spanseek.learn.tuning.grid import Entry, Shape, grid, item_ridge_work, sample_ridge_work
from spanseek.learn.tuning.transforms import MOST_FITTED, working_dim
from spanseek.model.rows import Integers
from spanseek.regression.solving import MOST_EXACT
from spanseek_client.protocol.series import Series

USUAL_WORK = 1e12
_MOST_VALUES, _MOST_SAMPLES, _MOST_QUERIES = 40_000_000, 400_000, 6000  # these bound the memory
_RIDGES_SHARE = 0.15  # of the work, for each kind of ridge
_PLENTY = 1000  # queries, with which further folds add little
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
    cosines: int


@dataclass(frozen=True)
class Demand:
    """What is to be tried."""

    sizes: Integers
    labels: Integers
    dim: int
    forms: Sequence[Series | None]
    query_sizes: Sequence[int | None]
    center: bool
    with_ridges: bool
    has_zeros: bool
    most_work: float


@dataclass(frozen=True)
class Sample:
    demand: Demand
    portion: Portion
    chosen: Integers
    """The numbers of the sets, ascending."""

    def rows(self, samples: NDArray[Any]) -> NDArray[Any]:
        """What is used of a set, evenly spaced."""
        if len(samples) <= (most := self.portion.samples):
            return samples
        return np.asarray(samples[np.arange(most) * len(samples) // most])

    def sizes(self, form: Series | None) -> Integers:
        """The numbers of samples that are used."""
        sizes = self.demand.sizes[self.chosen]
        if form:
            distinct, places = np.unique(sizes, return_inverse=True)
            sizes = np.array([sample_count(form, size) for size in distinct.tolist()])[places]
        return sizes if form and form.form == "lift" else sizes.clip(max=self.portion.samples)

    @property
    def is_by_sample(self) -> bool:
        """Whether it is mostly samples that are held out, and not sets."""
        return len(self.chosen) < 2 * self.portion.labels

    def asked(self, form: Series | None, size: int | None) -> tuple[float, int]:
        """About how many queries of a size the folds could give, and the size of the largest."""
        sizes = self.sizes(form)
        whole = -(-sizes // FOLDS) if self.is_by_sample else sizes
        asked = np.minimum(sizes, size) if size else whole
        return float((sizes // asked).sum()) * self.portion.folds / FOLDS, int(asked.max())

    def shape(self, form: Series | None, distinct: int | None = None) -> Shape:
        """Of one fold. `distinct` counts the samples, where that is known."""
        demand, sizes, stored = self.demand, self.sizes(form), 1 - 1 / FOLDS
        ridge_work = _RIDGES_SHARE * demand.most_work / self.portion.folds / len(demand.forms)
        return Shape(
            form.sample_dim(demand.dim) if form else demand.dim,
            self.portion.labels,
            len(sizes)
            if self.is_by_sample
            else max(2 * self.portion.labels, int(stored * len(sizes))),
            int(stored * (distinct or sizes.sum())),
            int(sizes.max()),
            self.asked(form, demand.query_sizes[0])[1],
            demand.center,
            demand.has_zeros,
            form,
            self.portion.cosines,
            ridge_work if demand.with_ridges else 0,
        )

    def _entry_work(self, shape: Shape, entry: Entry) -> float:
        """In one fold."""
        sizes, width = self.sizes(shape.series), entry.recipe.width(shape.dim)
        work = _decomposing(sizes, width) + 1.5 * sizes.sum() * working_dim(shape.dim) * width
        angles = sum(each.metric == "min_angle" for each in entry.votes)
        for kind, size in enumerate(self.demand.query_sizes):
            count, largest = self.asked(shape.series, size)
            count = min(count, self.portion.queries, MINOR_QUERIES if kind else count)
            cosines = min(entry.rank, shape.set_size) * min(entry.rank, largest)
            per_pair = cosines * (0.7 * width + 30) * (1 + len(entry.ridges))
            per_pair += 100 * len(entry.votes) + 4000 * angles
            work += count / self.portion.folds * (shape.sets * per_pair + 20_000 * len(entry.votes))
        work += sum(item_ridge_work(shape, entry.recipe, each.rank) for each in entry.ridges)
        return float(work + len(entry.bandwidths) * sample_ridge_work(shape, entry.recipe))

    def form_work(self, form: Series | None) -> float:
        shape, sizes, folds = self.shape(form), self.sizes(form), self.portion.folds
        entries, total, reduced = grid(shape), float(sizes.sum()), working_dim(shape.dim)
        if form and form.form == "lift":
            whole, (entry,) = shape._replace(sets=len(sizes)), entries
            tables = sum(item_ridge_work(whole, entry.recipe, each.rank) for each in entry.votes)
            return (
                _decomposing(sizes, shape.dim) + total * 3000 * (self.demand.dim + 20) + 2 * tables
            )
        fitting = min(total, MOST_FITTED) * shape.dim * (6 * reduced + 200) + 100 * reduced**3
        work = (folds + 1) * fitting + total * (30 * shape.dim + 50_000)
        return work + folds * sum(self._entry_work(shape, entry) for entry in entries)

    @functools.cached_property
    def work(self) -> float:
        return sum(map(self.form_work, self.demand.forms))

    @property
    def fits(self) -> bool:
        for form in self.demand.forms:
            if form and form.form == "lift" and not self.is_by_sample:
                fits = len(self.chosen) <= MOST_EXACT
            else:
                fits = self.sizes(form).sum() <= min(
                    _MOST_SAMPLES, _MOST_VALUES / self.shape(form).dim
                )
            if not fits:
                return False
        return self.work <= self.demand.most_work

    def smaller(self) -> Portion | None:
        """The next portion to try: it gives up first what the choice misses least."""
        portion, demand = self.portion, self.demand
        each_fold = self.asked(demand.forms[0], demand.query_sizes[0])[0] / portion.folds
        for name, floor in (
            *(("samples", 1000), ("cosines", 256), ("folds", math.ceil(_PLENTY / each_fold))),
            *(("folds", 3), ("queries", 2000), ("sets", 4), ("samples", 100), ("queries", 500)),
            *(("labels", 20), ("samples", 16), ("queries", 50), ("labels", 3)),
        ):
            if (now := getattr(portion, name)) > floor:
                return replace(portion, **{name: max(floor, int(now * _STEP))})
        return None


def _decomposing(sizes: Integers, dim: int) -> float:
    sides = np.minimum(sizes, dim).astype(float)
    return float((sizes * dim * (3 * sides + 60) + 3000 * sides**2 + 10 * sides**3 + 100_000).sum())


def sample(demand: Demand) -> Sample:
    """The largest sample of the sets that fits, or the smallest of all if none does."""
    random, labels = np.random.default_rng(0), demand.labels
    order = np.lexsort((random.random(len(labels)), labels))
    place = np.empty(len(labels), np.int64)  # of each set, in a random order of its label's sets
    place[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    label_place = random.permutation(labels.max() + 1)[labels]
    most = int(labels.max() + 1), int(place.max() + 1), int(demand.sizes.max())
    portion: Portion | None = Portion(*most, _MOST_QUERIES, FOLDS, 256 if demand.forms[0] else 4096)
    while portion:
        taken = Sample(
            demand, portion, np.flatnonzero((place < portion.sets) & (label_place < portion.labels))
        )
        portion = None if taken.fits else taken.smaller()
    return taken
