"""Items joined into groups by the pairs that turn out to be within a distance."""

import threading

import numpy as np
from numba import int64

from spanseek.analysis.items import Items
from spanseek.geometry.tables import Block, paired_surrogates
from spanseek.model.meter import Meter, comparison_work
from spanseek.model.rows import Integers
from spanseek.native.jit import inlined, kernel, reads, writes

_FLOATS_AT_ONCE = 1 << 19
_GATHERED = 4  # times a scan's comparison, as both bases are copied first
_PRECISE = 5  # times that
_PER_CANDIDATE = 1000
_FEWEST_CHECKS, _WINDOW = 128, 4096


@inlined
def _root(parents: Integers, place: int) -> int:
    while parents[place] != place:
        parents[place] = parents[parents[place]]
        place = parents[place]
    return place


@kernel(writes(int64), reads(int64))
def _roots(parents: Integers, places: Integers) -> Integers:
    roots = np.empty(len(places), np.int64)
    for at, place in enumerate(places):
        roots[at] = _root(parents, place)
    return roots


@kernel(writes(int64), reads(int64), reads(int64))
def _join(parents: Integers, first: Integers, second: Integers) -> None:
    """A group's root is its first place."""
    for at in range(len(first)):
        one, other = _root(parents, first[at]), _root(parents, second[at])
        parents[max(one, other)] = min(one, other)


def checking_work(dim: int, rank: int, other: int) -> float:
    """The work of comparing one pair on its own."""
    return _GATHERED * comparison_work(1, dim, rank, other)


class Groups:
    """Threads may share it. A pair that is in one group already is never compared."""

    def __init__(self, items: Items, reach: float, meter: Meter) -> None:
        """`reach` is a surrogate distance."""
        self._items, self._reach, self._meter = items, reach, meter
        self._parents, self._lock = np.arange(len(items)), threading.Lock()
        self.joining_work = 0.0
        """What was charged for pairs that were near. There can be only so many of those."""

    def _roots(self, places: Integers) -> Integers:
        with self._lock:
            return _roots(self._parents, places)

    def are_one(self, first: Integers, second: Integers) -> bool:
        return not np.ptp(self._roots(np.concatenate([first, second])))

    def rough_reach(self, rank: int) -> float:
        """What a float32 comparison of two items within reach can give at most."""
        return float(np.sqrt(self._reach**2 + 2 * self._items.measure.quick_error(rank)))

    def _within(self, ours: Block, theirs: Block) -> Integers:
        measure, (count, rank, dim) = self._items.measure, ours.bases.shape
        work = checking_work(dim, rank, theirs.bases.shape[1])
        self._meter.charge(count * work)
        near = np.flatnonzero(paired_surrogates(ours, theirs, measure) <= self.rough_reach(rank))
        if not len(near):
            return near
        self._meter.charge(len(near) * work * _PRECISE)
        self.joining_work += len(near) * work * (1 + _PRECISE)
        precise = paired_surrogates(ours.in_float64(near), theirs.in_float64(near), measure)
        return np.asarray(near[precise <= self._reach])

    def consider(self, first: Integers, second: Integers) -> None:
        """Join each pair of places that is within reach. Each list has one rank."""
        if not len(first):
            return
        items, start, checks = self._items, 0, _FEWEST_CHECKS
        self._meter.charge(len(first) * _PER_CANDIDATE)
        most = max(1, _FLOATS_AT_ONCE // (items.ranks[[first[0], second[0]]].max() * items.dim))
        while start < len(first):
            ours, theirs = (places[start : start + _WINDOW] for places in (first, second))
            apart = np.flatnonzero(self._roots(ours) != self._roots(theirs))
            checks = min(checks, most)
            start += apart[checks] if len(apart) > checks else len(ours)
            if len(apart := apart[:checks]):
                near = apart[self._within(items.block(ours[apart]), items.block(theirs[apart]))]
                with self._lock:
                    _join(self._parents, ours[near], theirs[near])
                # Where many join, checking few at a time spares the pairs that they make needless.
                checks = _FEWEST_CHECKS if 2 * len(near) > len(apart) else 2 * checks

    def several(self) -> list[Integers]:
        """The places of each group that has more than one, the largest first."""
        roots = self._roots(np.arange(len(self._parents)))
        places = np.flatnonzero(np.bincount(roots, minlength=1)[roots] > 1)
        places = places[np.argsort(roots[places], kind="stable")]
        groups = np.split(places, np.flatnonzero(np.diff(roots[places])) + 1)
        return sorted(groups, key=len, reverse=True) if len(places) else []
