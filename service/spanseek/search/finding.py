"""From a batch's bases to the rows of its hits, as arrays."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spanseek.geometry.lapack import Doubles
from spanseek.index.codes.walk import FixedShortlist, sketch
from spanseek.model.backend import Reader
from spanseek.model.rows import Integers
from spanseek.model.search import NO_HITS_YET, Index, Leaders, Queries
from spanseek.search.compare import Comparer
from spanseek.search.loop import Findings, start_walks, walk_through
from spanseek.search.plan import SearchPlan
from spanseek.search.ranking import Finalists, closest, in_order, lowest

_WALKS_AT_ONCE = 16  # each may hold four bytes of bounds for every item


@dataclass(slots=True)
class Found:
    """The hits of a batch, end to end and in order."""

    rows: Integers
    scores: Doubles
    """Surrogate distances, or in a sketch the distances between codes."""
    sizes: list[int]
    """How many hits each query has."""
    compared: list[int]
    proven: list[bool]
    angles: list[list[float]] | None = None


_Outcome = tuple[Finalists, int, bool]
"""One query's hits, how many bases it compared, and whether the hits are proven."""


def _joined(outcomes: Sequence[_Outcome]) -> Found:
    bests, compared, proven = map(list, zip(*outcomes, strict=True))
    return Found(
        np.concatenate([best.rows for best in bests]),
        np.concatenate([best.scores for best in bests]),
        [len(best.rows) for best in bests],
        compared,
        proven,
        [each for best in bests for each in best.angles or ()] or None,
    )


class _Careful:
    """Sees queries through one at a time: those with unusual options, and the hard ones."""

    def __init__(
        self, plan: SearchPlan, reader: Reader, queries: Queries, ids: Sequence[str] | None
    ) -> None:
        self._plan, self._reader, self._queries, self._ids = plan, reader, queries, ids
        self._comparer = Comparer(reader, queries)
        self._fixed = FixedShortlist(max(plan.shortlist, plan.wanted)) if plan.shortlist else None

    def _index_for(self, rank: int) -> Index:
        return self._fixed or self._plan.index_for(self._reader, rank)

    def _runs(self, numbers: Sequence[int]) -> Iterator[list[Findings]]:
        for start in range(0, len(numbers), _WALKS_AT_ONCE):
            some = numbers[start : start + _WALKS_AT_ONCE]
            yield [Findings(number, self._plan.wanted, self._plan.ceiling) for number in some]

    def _hits(self, number: int, finalists: Finalists) -> Finalists:
        limit, own_id = self._plan.options.limit, self._ids[number] if self._ids else None
        return in_order(self._reader, self._queries.meter, finalists, limit, own_id)

    def _outcome(self, found: Findings) -> _Outcome:
        plan = self._plan
        best = closest(found, self._comparer, plan.wanted, plan.ceiling, plan.options.angles)
        if plan.farthest < math.inf:
            best = best.at(np.flatnonzero(plan.measure.distances(best.scores) <= plan.farthest))
        return self._hits(found.number, best), found.compared, found.proven

    def sketched(self) -> Iterator[_Outcome]:
        for number, code in enumerate(self._queries.codes):
            yield (
                self._hits(number, lowest(sketch(self._queries, code), self._plan.wanted)),
                0,
                False,
            )

    def walked(self) -> Iterator[_Outcome]:
        queries, ranks = self._queries, self._plan.ranks
        for findings in self._runs(range(len(queries.bases))):
            walk_through(findings, queries, ranks, self._index_for, self._comparer, [])
            yield from map(self._outcome, findings)

    def completed(self, index: Index, leaders: Leaders) -> list[_Outcome]:
        """The leaders of the only rank, with those of the hard queries put right."""
        queries, comparer, (rank,) = self._queries, self._comparer, self._plan.ranks
        columns = leaders.rows, leaders.scores, leaders.compared.tolist(), leaders.proven
        outcomes = [
            (Finalists(rows, scores), compared, proven)
            for rows, scores, compared, proven in zip(*columns, strict=True)
        ]
        for findings in self._runs(list(leaders.hard)):
            left = [each for each in findings if not each.take(leaders, each.number, rank)]
            steps = start_walks(left, queries, index, rank, comparer)
            walk_through(findings, queries, [], self._index_for, comparer, steps)
            for found in findings:
                outcomes[found.number] = self._outcome(found)
        return outcomes


def find(plan: SearchPlan, reader: Reader, queries: Queries, ids: Sequence[str] | None) -> Found:
    """Stored queries have `ids`, and are left out of their own hits."""
    if plan.options.mode == "sketch":
        return _joined(list(_Careful(plan, reader, queries, ids).sketched()))
    if plan.is_plain:
        index = plan.index_for(reader, rank := plan.ranks[0])
        if leaders := index.leaders(queries, rank, NO_HITS_YET):
            if leaders.hard:
                return _joined(_Careful(plan, reader, queries, ids).completed(index, leaders))
            (count, size), compared = leaders.rows.shape, leaders.compared.tolist()
            rows, scores = leaders.rows.ravel(), leaders.scores.ravel()
            return Found(rows, scores, [size] * count, compared, leaders.proven)
    return _joined(list(_Careful(plan, reader, queries, ids).walked()))
