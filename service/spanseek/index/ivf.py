"""A FAISS inverted file that decides for each query how many of its lists to scan."""

import dataclasses
import functools
import math
from typing import Any

import faiss
import numpy as np
from numba import float64, int64, intp
from numpy.typing import NDArray

from spanseek.features.gaps import Bytes, Integers
from spanseek.geometry.lapack import Doubles
from spanseek.index.centroids import by_distance
from spanseek.index.guard import SharedLock, one_thread
from spanseek.index.routing import MOST_LISTS, Plan, assign, crowding
from spanseek.index.spaces import Space
from spanseek.native.jit import kernel, reads

# A list's *excess* is how much farther its centroid is from the query than the nearest centroid.
# At a target recall of 0.99, a search scans every list whose excess is within:
_BLIND_REACH = 0.35  # times the distance to the nearest centroid,
_SEEN_REACH = 1.6  # or times the largest excess among the lists of the best candidates so far.
_FEWEST_LISTS = 8
_BEST_SHARE = 4  # the best candidates are the first quarter of those asked for

_GROWTH = 1.4
_DRIFT_ADDED, _DRIFT_STRAYS = 0.25, 0.1  # as shares of the rows at training


@kernel(reads(int64), reads(int64), reads(int64), reads(int64), intp, float64, brief=True)
def _lists_to_scan(
    order: Integers, distances: Integers, sizes: Integers, best: Integers, size: int, care: float
) -> int:
    """How many lists, in `order`, hold `size` codes and cover the reach. `best` are FAISS ids."""
    nearest = distances[order[0]]
    reach = _BLIND_REACH * nearest
    for id in best:
        reach = max(reach, _SEEN_REACH * (distances[id % MOST_LISTS] - nearest))
    held = 0
    for count, number in enumerate(order):
        if count >= _FEWEST_LISTS * care and held >= size:  # noqa: SIM102
            if distances[number] - nearest > care * reach:
                return count
        held += sizes[number]
    return len(order)


@functools.lru_cache(maxsize=1024)
def _scanning(lists: int) -> Any:
    parameters = faiss.SearchParametersIVF()
    parameters.nprobe = lists
    return parameters


class IvfIndex:
    """A FAISS id is row x MOST_LISTS + list, so that a result shows where it was found."""

    def __init__(self, space: Space, plan: Plan) -> None:
        """An empty index, which expects the rows that the plan has lists for to be added first."""
        self._space, self.plan = space, plan
        self._index = space.inverted_file(len(plan.centroids))
        self._index.is_trained = True
        self._sizes = np.zeros(len(plan.centroids), np.int64)
        self._length = 0
        self._lock = SharedLock()
        for number, size in enumerate(np.bincount(plan.lists).tolist()):
            self._index.invlists.resize(number, size)  # reserves: lists would double as they grow
            self._index.invlists.resize(number, 0)

    def __len__(self) -> int:
        return self._length

    def add(self, codes: Bytes, rows: Integers) -> None:
        """Index codes[rows]."""
        chosen, plan = codes[rows], self.plan
        lists = plan.lists[len(self) : len(self) + len(rows)].astype(np.int64)
        if len(lists) < len(rows):
            fresh, distances = assign(self._space.signs(chosen[len(lists) :]), plan.centroids)
            lists = np.concatenate([lists, fresh])
            plan = dataclasses.replace(
                plan,
                lists=np.concatenate([plan.lists, fresh.astype(np.uint16)]),
                added=plan.added + len(fresh),
                strays=plan.strays + int(np.count_nonzero(distances > plan.radius)),
            )
        sizes = self._sizes + np.bincount(lists, minlength=len(self._sizes))
        with self._lock.exclusive(), one_thread():
            self._space.add_to_lists(self._index, chosen, rows * MOST_LISTS + lists, lists)
            self.plan, self._sizes, self._length = plan, sizes, self._length + len(rows)

    def staleness(self) -> float:
        """1 or more once training again is worth it: lists have grown, or new rows fit badly."""
        plan = self.plan
        if plan.added < _DRIFT_ADDED * plan.trained:  # also bounds the work for each row written
            return 0.0
        drifted = plan.strays > _DRIFT_STRAYS * plan.trained
        return max(crowding(self._sizes) / plan.crowding / _GROWTH, float(drifted))

    def search(self, code: Bytes, size: int, recall: float) -> tuple[Integers, Doubles]:
        """The rows of about the `size` nearest codes, or of all if fewer, and their gaps."""
        care = math.log(max(1 - recall, 1e-99)) / math.log(0.01)
        order, distances = by_distance(self._space.signs(code[None])[0], self.plan.centroids)
        query, sizes = self._space.query(code), self._sizes
        ids, found = np.empty(0, np.int64), np.empty(0, self._space.distance_type)
        scanned = 0
        while True:
            best = ids[: 1 + size // _BEST_SHARE]
            wanted = _lists_to_scan(order, distances, sizes, best, size, care)
            if wanted <= scanned:
                return ids // MOST_LISTS, self._space.gaps_of(found)
            wanted = max(wanted, scanned + scanned // 2)
            more_ids, more_found = self._scan(query, order[scanned:wanted], size)
            if scanned:
                found = np.concatenate([found, more_found])
                kept = found.argsort(kind="stable")[:size]
                ids, found = np.concatenate([ids, more_ids])[kept], found[kept]
            else:
                ids, found = more_ids, more_found
            scanned = wanted

    def _scan(
        self, query: NDArray[Any], lists: Integers, size: int
    ) -> tuple[Integers, NDArray[Any]]:
        ids, found = np.empty(size, np.int64), np.empty(size, self._space.distance_type)
        unused = np.zeros(len(lists), found.dtype)  # the centroids' distances
        arrays = map(faiss.swig_ptr, (lists, unused, found, ids))
        with self._lock:  # FAISS starts no threads for a single query
            self._index.search_preassigned_c(
                1, faiss.swig_ptr(query), size, *arrays, False, _scanning(len(lists))
            )
        if ids[-1] < 0:  # FAISS pads with -1
            return ids[ids >= 0], found[ids >= 0]
        return ids, found
