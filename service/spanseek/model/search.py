"""What a search asks of an index.

An index starts a *walk* for each query through the items of one rank. A walk names rows to compare
exactly, a few at a time, until it can stop: by statistics (codes), by proof (bounds), or at the
last item (a scan). All distances here are surrogate distances.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from spanseek.features.codes import Bytes
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import Measure
from spanseek.model.meter import Meter
from spanseek.model.rows import Integers

NO_ROWS: Integers = np.empty(0, np.int64)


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
    outcome: Scored | None = None
    """The compared rows, if the index has run the whole walk itself."""
    needs_every_distance = False
    """Whether `learn` must also be given the distances of rows that are too far to be hits."""

    def more(self, kth_distance: float, hits: int) -> Integers:
        """The next rows to compare, or none to stop. Only `hits` are within `kth_distance`."""
        return NO_ROWS

    def learn(self, distances: Doubles) -> None:
        """Take in the distances of the rows that `more` gave last."""


class Index(Protocol):
    def walks(self, queries: Queries, rank: int, kth_distances: list[float]) -> Sequence[Walk]:
        """A walk for each query. Work that the queries can share is done here."""


def all_rows(selection: Selection) -> Integers:
    """Those of every rank."""
    return np.concatenate([NO_ROWS, *map(selection.rows, selection.counts)])
