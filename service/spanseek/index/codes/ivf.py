"""An inverted file that decides for each query how many of its lists to scan."""

import dataclasses
import functools
from contextlib import nullcontext

import numpy as np

from spanseek.features.codes import Bytes, Integers, Words
from spanseek.geometry.lapack import Doubles
from spanseek.index.codes.guard import SharedLock
from spanseek.index.codes.lists import FaissLists, RowLists
from spanseek.index.codes.routing import IvfPartition, Router, crowding, in_steps
from spanseek.index.codes.scanning import search_lists
from spanseek.index.codes.spaces import Space
from spanseek.model.meter import carry_on

_GROWTH = 1.4
_DRIFT_ADDED, _DRIFT_STRAYS = 0.25, 0.1  # as shares of the rows at training


class IvfIndex:
    """It copies the codes into its lists, or else reads them `in_place`, a little more slowly."""

    def __init__(self, space: Space, partition: IvfPartition, *, in_place: bool = False) -> None:
        """An empty index. The rows that the partition has lists for must be added first."""
        self.space, self.partition, self.in_place = space, partition, in_place
        sizes = np.bincount(partition.lists, minlength=len(partition.centroids))
        self._lists = RowLists(len(sizes)) if in_place else FaissLists(space, sizes)
        self._length = 0
        self.lock = SharedLock()

    def __len__(self) -> int:
        return self._length

    @property
    def centroids(self) -> Words:
        return self.partition.centroids

    @functools.cached_property
    def _router(self) -> Router:
        return Router(self.partition.centroids)

    def add(self, codes: Bytes, rows: Integers) -> None:
        """Index codes[rows]."""
        partition = self.partition
        lists = partition.lists[len(self) : len(self) + len(rows)].astype(np.int64)
        if len(lists) < len(rows):
            steps = in_steps(rows[len(lists) :], carry_on)
            assigned = (self._router.assign(self.space.signs(codes[some])) for some in steps)
            fresh, distances = map(np.concatenate, zip(*assigned, strict=True))
            lists = np.concatenate([lists, fresh])
            partition = dataclasses.replace(
                partition,
                lists=np.concatenate([partition.lists, fresh.astype(np.uint16)]),
                added=partition.added + len(fresh),
                strays=partition.strays + int(np.count_nonzero(distances > partition.radius)),
            )
        with self.lock.exclusive():
            self._lists.add(codes, rows, lists)
            self.partition, self._length = partition, self._length + len(rows)

    def staleness(self) -> float:
        """1 or more once training again is worth it: lists have grown, or new rows fit badly."""
        partition = self.partition
        if (
            partition.added < _DRIFT_ADDED * partition.trained
        ):  # also bounds the work for each row written
            return 0.0
        drifted = partition.strays > _DRIFT_STRAYS * partition.trained
        return max(crowding(self._lists.sizes) / partition.crowding / _GROWTH, float(drifted))

    def directory(self) -> Integers:
        """Where each list is, for as long as the caller shares `lock`."""
        return self._lists.directory()

    def search(self, code: Bytes, size: int, recall: float) -> tuple[Integers, Doubles, int]:
        """The rows of about the `size` nearest codes, their distances, and the number met."""
        binary, centroids = self.space.binary, self.partition.centroids
        signs = self.space.signs(code[None])[0]
        with self.lock:
            return search_lists(
                code, binary, signs, centroids, self.directory(), size, size, recall
            )


class OneList:
    """Some codes, read in place, as an inverted file that every query scans whole."""

    lock = nullcontext()

    def __init__(self, space: Space, codes: Bytes, rows: Integers) -> None:
        self.space, self.centroids = space, space.signs(codes[:1])
        self._lists = RowLists(1)
        self._lists.add(codes, rows, np.zeros(len(rows), np.int64))

    def directory(self) -> Integers:
        return self._lists.directory()
