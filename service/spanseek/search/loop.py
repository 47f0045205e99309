"""The one search loop: an index names rows to compare exactly, and says when to stop."""

import math

import numpy as np

from spanseek.index.selecting import keep_smallest
from spanseek.model.search import Queries, Scored, Walk
from spanseek.search.compare import Comparer
from spanseek.search.planner import Planner


class Findings:
    """The rows that one query has been compared with."""

    __slots__ = ("_ceiling", "_nearest", "groups", "kth_distance", "number", "walks")

    def __init__(self, number: int, limit: int, ceiling: float) -> None:
        self.number = number
        """The query's place in its batch."""
        self.groups: list[Scored] = []
        self.walks: list[Walk] = []
        self.kth_distance = self._ceiling = ceiling
        """The distance that a row must be within to become a hit."""
        self._nearest = np.array([math.inf] * limit)

    def add(self, scored: Scored) -> None:
        self.groups.append(scored)
        self.kth_distance = min(self._ceiling, keep_smallest(self._nearest, scored.scores))

    @property
    def compared(self) -> int:
        return sum([len(group.rows) for group in self.groups])

    @property
    def proven(self) -> bool:
        return all([walk.proven for walk in self.walks])  # noqa: C419 (a generator is slower)

    @property
    def hits(self) -> int:
        """How many there will be, as far as is known."""
        if self.kth_distance < self._ceiling or self._ceiling == math.inf:
            return len(self._nearest)
        return int(np.count_nonzero(self._nearest <= self._ceiling))


Step = tuple[Findings, int, Walk]
"""A walk that has not stopped, with its query's findings and its rank."""


def _advance(steps: list[Step], comparer: Comparer) -> list[Step]:
    """One round of each walk. Walks that name the same array share one pass over its bases."""
    requests: dict[int, tuple[np.ndarray, list[Step]]] = {}
    for step in steps:
        found, _, walk = step
        if len(rows := walk.more(found.kth_distance, found.hits)):
            requests.setdefault(id(rows), (rows, []))[1].append(step)
    for rows, sharing in requests.values():
        askers = [
            (found.number, math.inf if walk.needs_every_distance else found.kth_distance)
            for found, _, walk in sharing
        ]
        compared = comparer.quickly(rows, sharing[0][1], askers)
        for (found, rank, walk), distances in zip(sharing, compared, strict=True):
            walk.learn(distances)
            found.add(Scored(rank, rows, distances))
    return [step for _, sharing in requests.values() for step in sharing]


def find_nearest(
    queries: Queries, planner: Planner, comparer: Comparer, ceiling: float
) -> list[Findings]:
    """Compare each query with enough rows to know its `limit` nearest within `ceiling`.

    Ranks start in order of likeness to the queries', so that the far ones can often be ruled out.
    """
    findings = [Findings(at, queries.limit, ceiling) for at in range(len(queries.bases))]
    own, ranks = queries.rank, queries.selection.counts
    steps: list[Step] = []

    def in_reach(found: Findings, rank: int) -> bool:
        least = 0.0 if rank == own else queries.measure.least(abs(rank - own))
        return least * least <= found.kth_distance * found.kth_distance + comparer.error

    for _, rank in sorted([(abs(rank - own), rank) for rank in ranks]):
        if starting := [found for found in findings if in_reach(found, rank)]:
            some = queries.at([found.number for found in starting])
            kth_distances, first_steps = [found.kth_distance for found in starting], []
            walks = planner.index_for(some, rank).walks(some, rank, kth_distances)
            for found, walk in zip(starting, walks, strict=True):
                found.walks.append(walk)
                if walk.outcome:
                    found.add(walk.outcome)
                else:
                    first_steps.append((found, rank, walk))
            if first_steps:
                steps += _advance(first_steps, comparer)
    while steps:
        steps = _advance([step for step in steps if in_reach(*step[:2])], comparer)
    return findings
