"""The two ways to hold an inverted file's lists. Neither may be searched during an `add`."""

import numpy as np

from spanseek.features.codes import Bytes, Integers
from spanseek.index.codes.guard import faiss, one_thread
from spanseek.index.codes.scanning import CODES, COLUMNS, IDS, SCATTERED, SIZE
from spanseek.index.codes.spaces import Space

_SPARE_SHARE, _SPARE_CODES = 8, 8  # a full list grows by an eighth, and by eight codes


class FaissLists:
    """FAISS holds a copy of each list's codes side by side, with each code's row as its id."""

    def __init__(self, space: Space, expected: Integers) -> None:
        self._space, self._index = space, space.inverted_file(len(expected))
        self._index.is_trained = True
        self._lists = self._index.invlists
        self.sizes = np.zeros(len(expected), np.int64)
        self._room = self.sizes.copy()
        self._directory = np.zeros((len(expected), COLUMNS), np.int64)
        self._listed = True
        for number in np.flatnonzero(expected).tolist():
            self._reserve(number, int(expected[number]))

    def _reserve(self, number: int, room: int) -> None:
        """Give a list room for just so many codes. Left to itself it would double."""
        lists, size = self._lists, int(self.sizes[number])
        if size:
            ids = faiss.rev_swig_ptr(lists.get_ids(number), size).copy()
            codes = faiss.rev_swig_ptr(lists.get_codes(number), size * self._space.width).copy()
        lists.resize(number, 0)
        try:
            lists.resize(number, room)
            self._room[number] = room
        finally:
            lists.resize(number, 0)
            if size:
                lists.add_entries(number, size, faiss.swig_ptr(ids), faiss.swig_ptr(codes))

    def add(self, codes: Bytes, rows: Integers, lists: Integers) -> None:
        """Put each of codes[rows] in its list."""
        sizes = self.sizes + np.bincount(lists, minlength=len(self.sizes))
        self._listed = False
        self._directory[sizes > self.sizes, SIZE] = -1  # these lists may move
        for number in np.flatnonzero(sizes > self._room).tolist():
            size = int(sizes[number])
            self._reserve(number, size + size // _SPARE_SHARE + _SPARE_CODES)
        chosen = codes.take(rows, axis=0)
        with one_thread():
            self._space.add_to_lists(self._index, chosen, np.ascontiguousarray(rows), lists)
        self.sizes = sizes

    def directory(self) -> Integers:
        if not self._listed:  # several searches may do this at once, to one effect
            lists, directory = self._lists, self._directory.copy()
            for number in np.flatnonzero(directory[:, SIZE] < 0).tolist():
                entry = directory[number]
                entry[SIZE] = lists.list_size(number)
                if entry[SIZE]:
                    entry[CODES] = int(lists.get_codes(number))
                    entry[IDS] = int(lists.get_ids(number))
            self._directory, self._listed = directory, True
        return self._directory


class RowLists:
    """Only the rows of each list. The codes stay in their mapped file, which processes share."""

    def __init__(self, count: int) -> None:
        self._rows = [np.empty(0, np.int64)] * count
        self._directory = np.zeros((count, COLUMNS), np.int64)
        self._directory[:, SCATTERED] = 1
        self.sizes = self._directory[:, SIZE]

    def add(self, codes: Bytes, rows: Integers, lists: Integers) -> None:
        """Put each of codes[rows] in its list. `codes` must hold the earlier rows too."""
        self._codes = codes  # the directory has only their address
        self._directory[:, CODES] = codes.ctypes.data
        counts, end = np.bincount(lists), 0
        ordered = rows[lists.astype(np.uint16).argsort(kind="stable")]
        for number in np.flatnonzero(counts).tolist():
            start, end = end, end + int(counts[number])
            own = self._rows[number] = np.concatenate([self._rows[number], ordered[start:end]])
            self._directory[number, IDS], self._directory[number, SIZE] = own.ctypes.data, len(own)

    def directory(self) -> Integers:
        return self._directory
