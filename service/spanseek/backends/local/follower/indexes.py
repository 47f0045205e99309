"""The indexes of a process that only reads: it takes up the files that the writer keeps."""

import os
import re
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from spanseek.backends.local.indexes.boundfiles import BoundFiles
from spanseek.backends.local.indexes.bounds import Cover
from spanseek.backends.local.storage.state import State
from spanseek.index.codes.routing import IvfPartition
from spanseek.index.codes.spaces import Space
from spanseek.index.codes.table import CodeTable
from spanseek.model.rows import Rows

_LOOK_EVERY = 0.2  # seconds between looks for an index that the writer has trained again
_TRIES = 2  # bounds can be ahead of the state in hand, but not of a later one


class BorrowedIndexes:
    """Those over one generation of files. One that is old or missing costs time, not answers."""

    def __init__(self, folder: Path, space: Space, state: State) -> None:
        generation = state.files.extent.generation
        self._folder = folder
        self._names = re.compile(rf"index\.{generation}\.(\d+)|bounds\.{generation}\.(\d+)\.head")
        self._codes = CodeTable(space, {}, in_place=True)
        self._bounds: dict[int, BoundFiles] = {}
        self._covers: dict[int, tuple[int, Cover]] = {}
        """The last of each rank that left no row out, after the number of rows that there were."""
        self._tries: dict[str, tuple[tuple[int, int], int]] = {}
        self._looking, self._advancing = threading.Lock(), threading.Lock()
        self._next_look = 0.0
        self.look(state)

    def look(self, state: State) -> None:
        """Take up files that have changed. Other threads go on with the old ones meanwhile."""
        if time.monotonic() < self._next_look or not self._looking.acquire(blocking=False):
            return
        try:
            with suppress(OSError):  # the writer removes files at any time
                for name in os.listdir(self._folder):
                    if match := self._names.fullmatch(name):
                        self._look_at(self._folder / name, int(match[1] or match[2]), state)
        finally:
            self._next_look = time.monotonic() + _LOOK_EVERY
            self._looking.release()

    def _look_at(self, path: Path, rank: int, state: State) -> None:
        status = path.stat()
        stamp = status.st_ino, status.st_mtime_ns
        known, tries = self._tries.get(path.name, (stamp, 0))
        if (tries := tries if known == stamp else 0) >= _TRIES:
            return
        if path.suffix == ".head":
            taken = self._take_bounds(path.with_suffix(""), rank, state.rows)
        elif taken := bool(partition := IvfPartition.from_bytes(path.read_bytes())):
            assert partition
            self._codes.adopt(rank, partition)
        self._tries[path.name] = stamp, _TRIES if taken else tries + 1
        state.forget_plans()

    def _take_bounds(self, stem: Path, rank: int, stored: Rows) -> bool:
        if (files := self._bounds.get(rank)) and files.is_current():
            return True
        if files := BoundFiles.load(stem, rank, stored):
            with self._advancing:
                self._bounds[rank] = files
                self._covers.pop(rank, None)
        return files is not None

    def codes_for(self, state: State) -> CodeTable:
        self._codes.follow(state.rows.codes, state.rows.ranks)
        return self._codes

    def cover(self, stored: Rows, rank: int) -> Cover | None:
        covered, cover = self._covers.get(rank, (-1, None))
        if covered >= len(stored) or rank not in self._bounds:
            return cover
        with self._advancing:
            files = self._bounds[rank]
            files.advance(stored)
            rows = files.levels.rows
            first = max(covered, int(rows[-1]) + 1 if len(rows) else 0)
            left_out = first + np.flatnonzero(stored.ranks[first:] == rank)
            cover = Cover(files.levels, files.damaged, left_out)
            if not len(left_out):
                self._covers[rank] = len(stored), cover
        return cover
