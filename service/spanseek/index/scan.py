"""The plainest index: compare everything."""

from spanseek.model.rows import Integers
from spanseek.model.search import NO_ROWS, Queries, Walk

_FIRST_ROUND = 256  # their distances let the comparison of the rest skip most eigenvalues


class _ScanWalk(Walk):
    proven = True

    def __init__(self, rounds: list[Integers]) -> None:
        self._rounds = iter(rounds)

    def more(self, kth_distance: float, hits: int) -> Integers:
        return next(self._rounds, NO_ROWS)


class Scan:
    """Every walk gives the very same arrays, so the queries share each pass over the bases."""

    def walks(self, queries: Queries, rank: int, kth_distances: list[float]) -> list[Walk]:
        rows = queries.selection.rows(rank)
        first = max(_FIRST_ROUND, 4 * queries.limit)
        by_overlap = queries.measure.max_overlap(queries.rank, rank) is not None
        rounds = [rows] if by_overlap else [rows[:first], rows[first:]]
        return [_ScanWalk(rounds) for _ in kth_distances]
