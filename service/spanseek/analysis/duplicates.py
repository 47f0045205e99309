"""All the groups of items within a distance of each other.

Candidate pairs come from sketches where the metric bounds the Frobenius distance well, and else
from the bounds of the index. Where neither rules much out, they come from the table itself.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from spanseek.analysis.groups import Groups, checking_work
from spanseek.analysis.items import PER_PRODUCT_FLOP, Items, pair_work
from spanseek.analysis.sketches import WIDTH, Sketches
from spanseek.geometry.metrics import Measure
from spanseek.geometry.tables import block_size, quick_surrogates
from spanseek.geometry.votes import SAME
from spanseek.index.bounds.frame import HIGHEST_RANK
from spanseek.model.meter import Meter
from spanseek.model.rows import Integers
from spanseek.model.search import Index, Queries, Selection
from spanseek.native.pool import spread

T = TypeVar("T")
Tile = tuple[Integers, Integers]

_SHORT_TABLE = 1e9  # work that takes about as long as preparing anything better
_QUERIES_AT_ONCE = 16
_PER_SKETCHED_PAIR = 2 * WIDTH * PER_PRODUCT_FLOP + 10
# After so many tasks, the work of the rest is foreseen, and taken to be up to so many times less.
_TRIALS = ((16, 12), (64, 4), (256, 2), (1024, 1.3))


def _frobenius_radius(measure: Measure, reach: float, rank: int, other: int) -> float | None:
    """The greatest ‖P − Q‖ of two subspaces within reach. None where that says too little."""
    if measure.weighted:
        return math.sqrt(2) * reach
    lines = rank == (2 if measure.doubled else 1)
    if rank != other or (measure.metric == "min_angle" and not lines):
        return None
    # ‖P − Q‖² = 2 Σ sin²θ, and each angle adds at least this times sin²θ to a squared surrogate.
    slopes = {"periodic": math.log1p(measure.omega**2), "min_angle": 1 / rank}
    return reach * math.sqrt(2 / slopes.get(measure.metric, 1))


def _runs(places: Integers, size: int) -> list[Integers]:
    return np.split(places, range(size, len(places), size))


class _Search:
    def __init__(self, items: Items, selection: Selection, reach: float, meter: Meter) -> None:
        self._items, self._selection, self._reach, self._meter = items, selection, reach, meter
        self.groups = Groups(items, reach, meter)

    def _each(self, task: Callable[[T], None], tasks: Sequence[T]) -> None:
        """In a random order, so that the first few show whether all can be afforded."""
        meter, order = self._meter, np.random.default_rng(0).permutation(len(tasks)).tolist()
        done, before = 0, meter.work - self.groups.joining_work

        def run(part: slice) -> None:
            meter.report(done + part.start, len(tasks))
            task(tasks[order[done + part.start]])

        for trial, doubt in _TRIALS:
            if trial < len(tasks):
                spread(run, trial - done, 1)
                done, spent = trial, meter.work - self.groups.joining_work - before
                meter.foresee(spent * (len(tasks) - done) / done / doubt)
        spread(run, len(tasks) - done, 1)

    def _table_work(self, rows: Integers, columns: Integers) -> float:
        items = self._items
        rank, other = int(items.ranks[rows[0]]), int(items.ranks[columns[0]])
        pairs = len(rows) * len(columns) / (2 if rows is columns else 1)
        return pairs * pair_work(items.measure, items.dim, rank, other)

    def _blocks(self, rows: Integers, columns: Integers) -> list[Tile]:
        items = self._items
        ours, theirs = (
            _runs(places, block_size(int(items.ranks[places[0]]), items.dim))
            for places in (rows, columns)
        )
        if rows is columns:
            return list(itertools.combinations_with_replacement(ours, 2))
        return list(itertools.product(ours, theirs))

    def _by_table(self, tile: Tile) -> None:
        items, (rows, columns) = self._items, tile
        if not self.groups.are_one(rows, columns):
            self._meter.charge(self._table_work(rows, columns))
            reach = self.groups.rough_reach(int(items.ranks[rows[0]]))
            found = quick_surrogates(items.block(rows), items.block(columns), items.measure, reach)
            down, across = np.nonzero(found <= reach)
            self.groups.consider(rows[down], columns[across])

    @functools.cached_property
    def _sketches(self) -> Sketches:
        return Sketches(self._items, self._meter)

    def _by_sketches(self, radius: float, tile: Tile) -> None:
        items, (rows, columns) = self._items, tile
        if self.groups.are_one(rows, columns):
            return
        self._meter.charge(len(rows) * len(columns) * _PER_SKETCHED_PAIR)
        first, second = self._sketches.near(rows, columns, radius)
        if rows is columns:
            first, second = first[first < second], second[first < second]
        each = checking_work(items.dim, int(items.ranks[rows[0]]), int(items.ranks[columns[0]]))
        if len(first) * each <= self._table_work(rows, columns):
            self.groups.consider(first, second)
            return
        spanning = (first == first[0]) | (second == second[-1])  # enough, if all are copies
        self.groups.consider(first[spanning], second[spanning])
        for block in self._blocks(rows, columns):
            self._by_table(block)

    @functools.cached_property
    def _place_of_row(self) -> Integers:
        places = np.zeros(self._items.rows.max() + 1, np.int64)
        places[self._items.rows] = np.arange(len(self._items))
        return places

    def _by_bounds(self, index: Index, rank: int, askers: Integers) -> None:
        items, count = self._items, len(askers)
        bases, no_codes = items.block(askers).vectors.astype(float), np.empty((count, 0), np.uint8)
        queries = Queries(
            bases, no_codes, self._selection, items.measure, 1, 1.0, self._meter, items.reader
        )
        walks = index.walks(queries, rank, [self._reach] * count)
        for asker, walk in zip(askers.tolist(), walks, strict=True):
            while len(rows := walk.more(self._reach, 0)):
                places = self._place_of_row[rows]
                places = places[places > asker] if rank == queries.rank else places
                self.groups.consider(np.full(len(places), asker), places)

    def between(self, rank: int, other: int) -> None:
        """Join the items of one rank with those of the same or a higher one."""
        items = self._items
        rows = np.flatnonzero(items.ranks == rank)
        columns = rows if other == rank else np.flatnonzero(items.ranks == other)
        if (work := self._table_work(rows, columns)) > _SHORT_TABLE:
            if radius := _frobenius_radius(items.measure, self._reach, rank, other):
                tiles = self._sketches.tiles(rows, columns, radius)
                self._each(functools.partial(self._by_sketches, radius), tiles)
                return
            if rank <= HIGHEST_RANK and (index := items.reader.bound_index(self._selection, other)):
                askers = _runs(rows, _QUERIES_AT_ONCE)
                self._each(functools.partial(self._by_bounds, index, other), askers)
                return
        self._meter.foresee(work)
        self._each(self._by_table, self._blocks(rows, columns))


def duplicate_groups(
    items: Items, selection: Selection, max_distance: float, meter: Meter
) -> list[Integers]:
    """The places of each group, the largest first. `items` are all of the selection's."""
    measure = items.measure
    reach = min(measure.surrogate(max(max_distance, SAME)), 1e6)
    search = _Search(items.fetched(), selection, reach, meter)
    for rank, other in itertools.combinations_with_replacement(sorted(items.counts), 2):
        if measure.least(other - rank) <= reach:
            search.between(rank, other)
    return search.groups.several()
