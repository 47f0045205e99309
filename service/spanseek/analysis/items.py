"""The items that a question is about, and what it costs to compare them."""

import functools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from numpy.lib.stride_tricks import sliding_window_view

from spanseek.geometry.metrics import Measure
from spanseek.geometry.tables import Block
from spanseek.model.backend import Reader
from spanseek.model.meter import PER_ANGLE
from spanseek.model.rows import Bases, Integers

PER_PRODUCT_FLOP = 0.3  # a product of large matrices runs about three times as fast as a scan
_PER_PAIR, _PER_CROSS_ENTRY = 200, 20
_HELD = 4  # times the work of fetching a basis, as all are held at once


@dataclass(frozen=True, eq=False)
class Items:
    """Stored items in some order, and the metric that compares them. It is a side of a table."""

    reader: Reader
    rows: Integers
    ranks: Integers
    dim: int
    measure: Measure

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def counts(self) -> Mapping[int, int]:
        return Counter(self.ranks.tolist())

    def at(self, places: Integers | slice) -> "Items":
        return replace(self, rows=self.rows[places], ranks=self.ranks[places])

    @functools.cached_property
    def _bases(self) -> Bases:
        return self.reader.bases(self.rows)

    def fetched(self) -> "Items":
        """Call this before several threads ask for blocks."""
        _ = self._bases
        return self

    def block(self, places: Integers) -> Block:
        """Some that have one rank."""
        bases, rank, measure = self._bases, int(self.ranks[places[0]]), self.measure
        some = bases._replace(offsets=bases.offsets[places], places=bases.places[places])
        floats = sliding_window_view(some.floats, rank * self.dim)[some.offsets]
        scales = some.scales(rank, self.dim, measure.weighting) if measure.weighted else None
        return Block(floats.reshape(-1, rank, self.dim), scales)


def fetching_work(reader: Reader, counts: Mapping[int, int]) -> float:
    return _HELD * sum(count * reader.fetch_work(rank) for rank, count in counts.items())


def pair_work(measure: Measure, dim: int, rank: int, other: int) -> float:
    """The work of one entry in a table."""
    angles = min(rank, other) if measure.max_overlap(rank, other) is None else 0
    per_entry = 2 * dim * PER_PRODUCT_FLOP + _PER_CROSS_ENTRY
    return _PER_PAIR + rank * other * per_entry + PER_ANGLE * angles


def table_work(
    measure: Measure, dim: int, rows: Mapping[int, int], columns: Mapping[int, int]
) -> float:
    """The work of a table, from the number of items of each rank on its sides.

    A side against itself takes half.
    """
    work = sum(
        count * others * pair_work(measure, dim, rank, other)
        for rank, count in rows.items()
        for other, others in columns.items()
    )
    return work / 2 if rows is columns else work
