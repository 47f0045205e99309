"""From compared rows to the ordered few that become hits."""

import math
import operator
from dataclasses import dataclass
from itertools import groupby, repeat
from typing import NamedTuple

import numpy as np

from spanseek.engine.backend import Reader
from spanseek.engine.compare import Comparer
from spanseek.engine.meter import Meter
from spanseek.engine.stopping import kth_of
from spanseek.geometry.lapack import Doubles
from spanseek.store.records import Record
from spanseek.store.rows import Integers

_SMALL = 1000  # times the error: below this, a square root would magnify it past 2e-6
RECORDS_AT_ONCE = 256

_SCORE = operator.attrgetter("score")
_DECIMALS = 12  # equal separations differ beyond this by rounding alone


class Scored(NamedTuple):
    """Rows of one rank with their scores: separations, or gaps between codes."""

    rank: int
    rows: Integers
    scores: Doubles


@dataclass(slots=True)
class Finalist:
    """A row that may become a hit."""

    score: float
    row: int
    rank: int
    angles: list[float] | None = None


def kth_smallest(scores: list[Doubles], k: int) -> float:
    """The k-th smallest of all the scores, or infinity if there are fewer."""
    return kth_of(scores[0] if len(scores) == 1 else np.concatenate([[], *scores]), k)


def within(groups: list[Scored], bar: float) -> list[Finalist]:
    """The rows that score no more than `bar`, best first."""
    finalists: list[Finalist] = []
    for rank, rows, scores in groups:
        kept = scores <= bar
        finalists += map(Finalist, scores[kept].tolist(), rows[kept].tolist(), repeat(rank))
    finalists.sort(key=_SCORE)
    return finalists


def _doubtful(finalists: list[Finalist], error: float) -> list[Finalist]:
    """Those whose quick separation is too small, or too near a neighbour's, to be trusted."""
    squares = [-math.inf, *(finalist.score**2 for finalist in finalists), math.inf]
    return [
        finalist
        for finalist, before, own, after in zip(
            finalists, squares, squares[1:], squares[2:], strict=False
        )
        if own < _SMALL * error or min(own - before, after - own) < 2 * error
    ]


def _refine(finalists: list[Finalist], comparer: Comparer) -> None:
    by_rank = sorted(finalists, key=lambda finalist: finalist.rank)
    for rank, grouped in groupby(by_rank, lambda finalist: finalist.rank):
        group = list(grouped)
        angles = comparer.angles(np.array([finalist.row for finalist in group]), rank)
        scores = comparer.measure.of_angles(angles, abs(rank - len(comparer.basis)))
        for finalist, own, score in zip(group, angles.tolist(), scores.tolist(), strict=True):
            finalist.angles, finalist.score = own, round(score, _DECIMALS)


def closest(
    groups: list[Scored], comparer: Comparer, limit: int, ceiling: float, with_angles: bool
) -> list[Finalist]:
    """The `limit` nearest rows and all that tie with them, refined in float64 where need be."""
    bar = min(kth_smallest([group.scores for group in groups], limit), ceiling)
    finalists = within(groups, math.sqrt(bar**2 + 2 * comparer.error))
    near_ceiling = finalists and finalists[-1].score ** 2 > ceiling**2 - comparer.error
    every = with_angles or near_ceiling
    if unsure := finalists if every else _doubtful(finalists, comparer.error):
        _refine(unsure, comparer)
        finalists.sort(key=_SCORE)
    return finalists


def in_order(
    reader: Reader, meter: Meter, finalists: list[Finalist], limit: int, without: str | None
) -> list[tuple[Finalist, Record]]:
    """The best `limit` finalists with their records. Ties break by id."""
    rows, records = np.array([finalist.row for finalist in finalists], np.int64), []
    for start in range(0, len(rows), RECORDS_AT_ONCE):
        records += reader.records(rows[start : start + RECORDS_AT_ONCE])
        meter.charge_records(records[start:])
    pairs = [pair for pair in zip(finalists, records, strict=True) if pair[1].id != without]
    return sorted(pairs, key=lambda pair: (pair[0].score, pair[1].id))[:limit]
