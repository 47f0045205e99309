"""What a search asks of an index.

An index starts a *walk* for each query through the items of one rank. A walk names rows to compare
exactly, a few at a time, until it can stop: by statistics (codes), by proof (bounds), or at the
last item (a scan). An index that has the bases at hand runs the usual walks whole, in compiled
code, and gives their *leaders* as arrays. All distances here are surrogate distances.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from spanseek.features.codes import Bytes
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import Measure
from spanseek.model.meter import Meter
from spanseek.model.rows import Bases, Integers

NO_ROWS: Integers = np.empty(0, np.int64)
NO_HITS_YET: Doubles = np.empty(0)
"""Stands for an infinite distance to beat, for every query."""


class Selection(Protocol):
    """The items that a search may return.

    Where a backend has no snapshots, writes can make its counts and its rows disagree.
    """

    @property
    def counts(self) -> Mapping[int, int]:
        """How many there are of each rank that occurs."""

    def rows(self, rank: int) -> Integers:
        """All their rows of one rank."""


class Scored(NamedTuple):
    """Rows of one rank with their scores: surrogate distances, or distances between codes."""

    rank: int
    rows: Integers
    scores: Doubles


class Leaders(NamedTuple):
    """What whole walks through one rank have found."""

    rows: Integers
    """(count, limit), nearest first."""
    scores: Doubles
    compared: Integers
    """How many bases each query was compared with."""
    proven: list[bool]
    hard: dict[int, Scored | None]
    """The queries whose leaders mean nothing.

    One whose order float32 cannot settle has all its compared rows here. One that has yet to be
    walked has None.
    """

    @classmethod
    def blank(cls, count: int, limit: int, *, proven: bool) -> "Leaders":
        rows, scores = np.empty((count, limit), np.int64), np.empty((count, limit))
        return cls(rows, scores, np.empty(count, np.int64), [proven] * count, {})

    def take_over(self, numbers: list[int], others: "Leaders") -> None:
        """Replace those of some hard queries with what another index has found for them."""
        self.rows[numbers], self.scores[numbers] = others.rows, others.scores
        self.compared[numbers] += others.compared
        for at, number in enumerate(numbers):
            self.proven[number] = others.proven[at]
            del self.hard[number]
        self.hard.update({numbers[at]: scored for at, scored in others.hard.items()})


class Source(Protocol):
    """What walks read of a collection. An index outlasts a request, so the queries bring it."""

    def nearest(
        self, code: Bytes, selection: Any, rank: int, size: int, recall: float
    ) -> tuple[Integers, Doubles]:
        """Up to `size` selected rows of one rank with the nearest codes, and how far those are.

        That is by Hamming distance between binary codes, and by Euclidean distance between others.
        An approximate index aims for `recall` among the first of them.
        """

    def bases(self, rows: Integers) -> Bases: ...


@dataclass(slots=True)
class Queries:
    """A batch of queries that have one rank and the same options."""

    bases: Doubles
    """(count, rank, dim). They are scaled bases under the weighted metric."""
    codes: Bytes
    """(count, width). Empty rows where the search needs none."""
    selection: Selection
    measure: Measure
    limit: int
    recall: float
    meter: Meter
    source: Source

    @property
    def rank(self) -> int:
        return int(self.bases.shape[1])

    def at(self, places: list[int]) -> "Queries":
        if len(places) == len(self.bases):
            return self
        return replace(self, bases=self.bases[places], codes=self.codes[places])


class Walk:
    """One query's way through the items of one rank. This one has nothing left to compare."""

    proven = False
    """Whether, once it has stopped, no item that it passed over can be a hit."""
    needs_every_distance = False
    """Whether `learn` must also be given the distances of rows that are too far to be hits."""

    def more(self, kth_distance: float, hits: int) -> Integers:
        """The next rows to compare, or none to stop. Only `hits` are within `kth_distance`."""
        return NO_ROWS

    def learn(self, distances: Doubles) -> None:
        """Take in the distances of the rows that `more` gave last."""


class Index(ABC):
    """It serves queries that have one rank and the same options, among items that do not change."""

    kernels: tuple[Callable[..., Any], ...] = ()
    """Those that are slow to compile. Until they are ready, a scan serves in its place."""
    is_stopgap = False
    """Whether a better one may be there for the next request."""

    def leaders(self, queries: Queries, rank: int, kth_distances: Doubles) -> Leaders | None:
        """None where it cannot run these walks whole."""
        return None

    @abstractmethod
    def walks(self, queries: Queries, rank: int, kth_distances: list[float]) -> Sequence[Walk]:
        """A walk for each query. Work that the queries can share is done here."""


def all_rows(selection: Selection) -> Integers:
    """Those of every rank."""
    return np.concatenate([NO_ROWS, *map(selection.rows, selection.counts)])
