"""The one search loop: an index names rows to compare exactly, and says when to stop."""

import math
from collections.abc import Callable

import numpy as np

from spanseek.index.selecting import keep_smallest
from spanseek.model.search import Index, Leaders, Queries, Scored, Walk
from spanseek.search.compare import Comparer


class Findings:
    """The rows that one query has been compared with."""

    def __init__(self, number: int, limit: int, ceiling: float) -> None:
        self.number = number
        """The query's place in its batch."""
        self.groups: list[Scored] = []
        self.compared = 0
        self.kth_distance = self._ceiling = ceiling
        """The distance that a row must be within to become a hit."""
        self.walks: list[Walk] = []
        self._nearest, self._leaders_proven = np.full(limit, math.inf), True

    def add(self, scored: Scored, compared: int) -> None:
        self.groups.append(scored)
        self.compared += compared
        self.kth_distance = min(self._ceiling, keep_smallest(self._nearest, scored.scores))

    def take(self, leaders: Leaders, at: int, rank: int) -> bool:
        """Add what a whole walk has found. False if it did not finish."""
        if scored := leaders.hard.get(at, Scored(rank, leaders.rows[at], leaders.scores[at])):
            self.add(scored, int(leaders.compared[at]))
            self._leaders_proven &= leaders.proven[at]
        return scored is not None

    @property
    def proven(self) -> bool:
        return self._leaders_proven and all(walk.proven for walk in self.walks)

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
            found.add(Scored(rank, rows, distances), len(rows))
    return [step for _, sharing in requests.values() for step in sharing]


def start_walks(
    findings: list[Findings], queries: Queries, index: Index, rank: int, comparer: Comparer
) -> list[Step]:
    """Take the first round of a walk for each."""
    if not findings:
        return []
    some = queries.at([found.number for found in findings])
    walks = index.walks(some, rank, [found.kth_distance for found in findings])
    for found, walk in zip(findings, walks, strict=True):
        found.walks.append(walk)
    return _advance([(found, rank, found.walks[-1]) for found in findings], comparer)


def walk_through(
    findings: list[Findings],
    queries: Queries,
    ranks: list[int],
    index_for: Callable[[int], Index],
    comparer: Comparer,
    steps: list[Step],
) -> None:
    """Compare each query with enough rows of some ranks to know its hits, and end any `steps`."""

    def in_reach(found: Findings, rank: int) -> bool:
        least = queries.measure.least(abs(rank - queries.rank))
        return least * least <= found.kth_distance * found.kth_distance + comparer.error

    for rank in ranks:
        if not (waiting := [found for found in findings if in_reach(found, rank)]):
            continue
        index, some = index_for(rank), queries.at([found.number for found in waiting])
        if leaders := index.leaders(some, rank, np.array([each.kth_distance for each in waiting])):
            taken = [each.take(leaders, at, rank) for at, each in enumerate(waiting)]
            waiting = [found for found, done in zip(waiting, taken, strict=True) if not done]
        steps = steps + start_walks(waiting, queries, index, rank, comparer)
    while steps:
        steps = _advance([step for step in steps if in_reach(*step[:2])], comparer)
