"""A FAISS inverted file that decides for each query how many of its lists to scan."""

import dataclasses
import functools

import faiss
import numpy as np

from spanseek.features.codes import Bytes, Integers
from spanseek.geometry.lapack import Doubles
from spanseek.index.codes.guard import SharedLock, one_thread
from spanseek.index.codes.routing import IvfPartition, Router, crowding
from spanseek.index.codes.scanning import CODES, IDS, SIZE, search_lists
from spanseek.index.codes.spaces import Space

_GROWTH = 1.4
_DRIFT_ADDED, _DRIFT_STRAYS = 0.25, 0.1  # as shares of the rows at training
_SPARE_SHARE, _SPARE_CODES = 8, 8  # a full list grows by an eighth, and by eight codes


class IvfIndex:
    """FAISS holds the lists, with each code's row as its id."""

    def __init__(self, space: Space, partition: IvfPartition) -> None:
        """An empty index. The rows that the partition has lists for must be added first."""
        self.space, self.partition = space, partition
        self._index = space.inverted_file(len(partition.centroids))
        self._index.is_trained = True
        self._lists = self._index.invlists
        self._sizes = np.zeros(len(partition.centroids), np.int64)
        self._room = self._sizes.copy()
        self._directory = np.zeros((len(partition.centroids), 3), np.int64)
        self._length = self._listed = 0
        self.lock = SharedLock()
        for number, size in enumerate(np.bincount(partition.lists).tolist()):
            self._reserve(number, size)

    def __len__(self) -> int:
        return self._length

    @functools.cached_property
    def _router(self) -> Router:
        return Router(self.partition.centroids)

    def _reserve(self, number: int, room: int) -> None:
        """Give a list room for just so many codes. Left to itself it would double."""
        lists, size = self._lists, int(self._sizes[number])
        if size:
            ids = faiss.rev_swig_ptr(lists.get_ids(number), size).copy()
            codes = faiss.rev_swig_ptr(lists.get_codes(number), size * self.space.width).copy()
        lists.resize(number, 0)
        try:
            lists.resize(number, room)
            self._room[number] = room
        finally:
            lists.resize(number, 0)
            if size:
                lists.add_entries(number, size, faiss.swig_ptr(ids), faiss.swig_ptr(codes))

    def add(self, codes: Bytes, rows: Integers) -> None:
        """Index codes[rows]."""
        chosen, partition = codes.take(rows, axis=0), self.partition
        lists = partition.lists[len(self) : len(self) + len(rows)].astype(np.int64)
        if len(lists) < len(rows):
            fresh, distances = self._router.assign(self.space.signs(chosen[len(lists) :]))
            lists = np.concatenate([lists, fresh])
            partition = dataclasses.replace(
                partition,
                lists=np.concatenate([partition.lists, fresh.astype(np.uint16)]),
                added=partition.added + len(fresh),
                strays=partition.strays + int(np.count_nonzero(distances > partition.radius)),
            )
        sizes = self._sizes + np.bincount(lists, minlength=len(self._sizes))
        with self.lock.exclusive(), one_thread():
            self._listed = -1
            self._directory[sizes > self._sizes, SIZE] = -1  # these lists may move
            for number in np.flatnonzero(sizes > self._room).tolist():
                size = int(sizes[number])
                self._reserve(number, size + size // _SPARE_SHARE + _SPARE_CODES)
            self.space.add_to_lists(self._index, chosen, np.ascontiguousarray(rows), lists)
            self.partition, self._sizes, self._length = partition, sizes, self._length + len(rows)

    def staleness(self) -> float:
        """1 or more once training again is worth it: lists have grown, or new rows fit badly."""
        partition = self.partition
        if (
            partition.added < _DRIFT_ADDED * partition.trained
        ):  # also bounds the work for each row written
            return 0.0
        drifted = partition.strays > _DRIFT_STRAYS * partition.trained
        return max(crowding(self._sizes) / partition.crowding / _GROWTH, float(drifted))

    def directory(self) -> Integers:
        """Where FAISS has each list, for as long as the caller shares `lock`."""
        if self._listed != self._length:  # several searches may do this at once, to one effect
            lists, directory = self._lists, self._directory.copy()
            for number in np.flatnonzero(directory[:, SIZE] < 0).tolist():
                entry = directory[number]
                entry[SIZE] = lists.list_size(number)
                if entry[SIZE]:
                    entry[CODES] = int(lists.get_codes(number))
                    entry[IDS] = int(lists.get_ids(number))
            self._directory, self._listed = directory, self._length
        return self._directory

    def search(self, code: Bytes, size: int, recall: float) -> tuple[Integers, Doubles, int]:
        """The rows of about the `size` nearest codes, their distances, and the number met."""
        binary, centroids = self.space.binary, self.partition.centroids
        signs = self.space.signs(code[None])[0]
        with self.lock:
            return search_lists(
                code, binary, signs, centroids, self.directory(), size, size, recall
            )
