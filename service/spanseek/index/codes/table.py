"""The indexes over one generation of a collection's codes: one for each rank."""

import dataclasses
import math
import threading
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from spanseek.features.codes import Bytes, Integers
from spanseek.geometry.lapack import Doubles
from spanseek.index.codes.flat import WORTH_DIVIDING, FlatIndex
from spanseek.index.codes.ivf import IvfIndex, OneList
from spanseek.index.codes.routing import Checkpoint, IvfPartition, in_steps, train
from spanseek.index.codes.spaces import Space
from spanseek.index.codes.stopping import FIRST_ROUND, LISTED

_RESULT_COST = 16  # an inverted file compares about this many codes for each that it returns

RankIndex = FlatIndex | IvfIndex


class Allowed(Protocol):
    """The rows that a search may return."""

    mask: NDArray[np.bool_]
    counts: dict[int, int]

    def rows(self, rank: int) -> Integers: ...


def to_ask(part: RankIndex, allowed: int, size: int, effort: int = 1) -> int:
    """How many codes to ask for to find `size` of the allowed, or 0 to compare those directly."""
    held = len(part)
    asked = effort * (size if allowed == held else math.ceil(1.25 * size * held / allowed))
    return (
        asked if asked <= (allowed if type(part) is FlatIndex else allowed // _RESULT_COST) else 0
    )


def _carry_on() -> None:
    """The checkpoint of work that is not in the background."""


def _fill(
    part: RankIndex, codes: Bytes, rows: Integers, checkpoint: Checkpoint = _carry_on
) -> None:
    whole = type(part) is IvfIndex and part.in_place  # it copies no codes
    for some in [rows] if whole else in_steps(rows, checkpoint):
        part.add(codes, some)


class CodeTable:
    """Rows are only ever added; each search masks those that are deleted, filtered or too new.

    FAISS's own selectors and removals do not work across its binary indexes.
    """

    def __init__(
        self, space: Space, partitions: Mapping[int, IvfPartition], *, in_place: bool = False
    ) -> None:
        """`in_place` it copies no codes, and compares those of an undivided rank directly."""
        self._space, self._in_place = space, in_place
        self._parts: dict[int, RankIndex] = {
            rank: IvfIndex(space, partition, in_place=in_place)
            for rank, partition in partitions.items()
        }
        self._adding = threading.Lock()
        self._codes: Bytes = np.empty((0, space.width), np.uint8)
        self._ranks: Integers = np.empty(0, np.int64)

    def follow(self, codes: Bytes, ranks: Integers, checkpoint: Checkpoint = _carry_on) -> None:
        """Index the rows that have been appended since the last call."""
        if len(self._codes) >= len(codes):
            return
        with self._adding:
            done = len(self._codes)
            if done < len(codes):
                fresh = np.array(ranks[done:] if self._space.indexable else [], np.int64)
                for rank in np.flatnonzero(np.bincount(fresh)).tolist():
                    if rank not in self._parts:
                        if self._in_place:
                            continue
                        self._parts[rank] = FlatIndex(self._space)
                    _fill(
                        self._parts[rank], codes, done + np.flatnonzero(fresh == rank), checkpoint
                    )
                self._codes, self._ranks = codes, ranks

    def nearest(
        self,
        code: Bytes,
        allowed: Allowed,
        rank: int,
        size: int,
        recall: float,
        charge: Callable[[int], None],
    ) -> tuple[Integers, Doubles]:
        """The `size` allowed rows of one rank whose codes are nearest, and their distances.

        `charge` is told the bytes of codes that are compared.
        """
        if rank in self._parts and (
            found := self._search(code, allowed, rank, size, recall, charge)
        ):
            return found
        rows = allowed.rows(rank)
        charge(len(rows) * len(code))
        distances = self._space.distances(code, self._codes, rows)
        best = np.argpartition(distances, size - 1)[:size]
        best = best[np.argsort(distances[best], kind="stable")]
        return rows[best], distances[best]

    def _search(
        self,
        code: Bytes,
        allowed: Allowed,
        rank: int,
        size: int,
        recall: float,
        charge: Callable[[int], None],
    ) -> tuple[Integers, Doubles] | None:
        """None under a narrow filter, for a long shortlist, or where few neighbours are allowed."""
        part, count, mask = self._parts[rank], allowed.counts[rank], allowed.mask
        effort = 1
        while asked := to_ask(part, count, size, effort):
            rows, distances, compared = part.search(code, asked, recall)
            charge(compared * len(code))
            kept = (rows < len(mask)) & mask.take(rows, mode="clip")
            if np.count_nonzero(kept) >= size:
                return rows[kept][:size], distances[kept][:size]
            effort *= 4
        return None

    def inverted_file(self, rank: int) -> IvfIndex | None:
        part = self._parts.get(rank)
        return part if type(part) is IvfIndex else None

    def lists_for(self, allowed: Allowed, rank: int) -> IvfIndex | OneList:
        """A rank's inverted file, unless it has none or too few of its rows are allowed."""
        lists = self.inverted_file(rank)
        if lists and to_ask(lists, allowed.counts[rank], LISTED * FIRST_ROUND):
            return lists
        return OneList(self._space, self._codes, allowed.rows(rank))

    def partitions(self) -> dict[int, IvfPartition]:
        """The partitions of the ranks that have an inverted file."""
        parts = dict(self._parts)
        return {rank: part.partition for rank, part in parts.items() if isinstance(part, IvfIndex)}

    def partitions_for(self, kept: Integers) -> dict[int, IvfPartition]:
        """Partitions for an index of only these rows, where the old division still suits them."""
        with self._adding:
            partitions, ranks = self.partitions(), self._ranks
        survives = np.zeros(len(ranks), bool)
        survives[kept] = True
        carried = {}
        for rank, partition in partitions.items():
            own = survives[ranks == rank]
            lists = partition.lists[: len(own)][own]
            if len(lists) >= max(WORTH_DIVIDING // 2, partition.trained // 4):
                carried[rank] = dataclasses.replace(partition, lists=lists)
        return carried

    def stalest(self, counts: Mapping[int, int]) -> tuple[float, int]:
        """The highest staleness among the ranks with enough live rows to train on, and its rank."""
        ranks = (rank for rank in list(self._parts) if counts.get(rank, 0) >= WORTH_DIVIDING)
        return max(((self._parts[rank].staleness(), rank) for rank in ranks), default=(0.0, 0))

    def retrain(self, rank: int, live: Integers, checkpoint: Checkpoint) -> None:
        """Give one rank a new inverted file, while the old index goes on serving."""
        with self._adding:
            codes, ranks = self._codes, self._ranks
        rows = np.flatnonzero(ranks == rank)
        partition = train(lambda some: self._space.signs(codes[some]), rows, live, checkpoint)
        self._install(rank, partition, checkpoint)

    def adopt(self, rank: int, partition: IvfPartition) -> None:
        """Divide one rank as another process has, unless it is divided so already."""
        known = self.inverted_file(rank)
        if known is None or not np.array_equal(known.partition.centroids, partition.centroids):
            self._install(rank, partition, _carry_on)

    def _install(self, rank: int, partition: IvfPartition, checkpoint: Checkpoint) -> None:
        with self._adding:
            codes, ranks = self._codes, self._ranks
        part = IvfIndex(self._space, partition, in_place=self._in_place)
        _fill(part, codes, np.flatnonzero(ranks == rank), checkpoint)
        with self._adding:
            late = len(ranks) + np.flatnonzero(self._ranks[len(ranks) :] == rank)
            _fill(part, self._codes, late)
            self._parts[rank] = part
