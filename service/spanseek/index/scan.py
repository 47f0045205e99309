"""The plainest index: compare everything."""

import time

from numba import float32, float64, int64, intp

from spanseek.features.hadamard import Floats
from spanseek.geometry.cross import cross_products
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import from_overlaps
from spanseek.index.comparing import SCORING, Scoring, scales_in, scoring_of, weigh
from spanseek.index.leading import MOST_LEADERS, lead, settle
from spanseek.model.meter import comparison_work
from spanseek.model.rows import Integers
from spanseek.model.search import NO_ROWS, Index, Leaders, Queries, Scored, Walk
from spanseek.native.jit import kernel, reads, writes

_FIRST_ROUND = 256  # their distances let the comparison of the rest skip most eigenvalues
_CACHED_FLOATS = 1 << 20  # a longer scan is spread over the cores, and its queries share each part


@kernel(
    *(reads(float64, 3), intp, reads(int64), reads(float32), reads(int64), reads(float64, 2)),
    *(SCORING, writes(int64, 2), writes(float64, 2)),
)
def _scan(
    bases: Doubles,
    first: int,
    rows: Integers,
    floats: Floats,
    offsets: Integers,
    scales: Doubles,
    scoring: Scoring,
    leaders: Integers,
    scores: Doubles,
) -> tuple[int, Doubles | None]:
    """Fill in the leaders from query `first` on, up to a doubtful one. Gives its distances."""
    number, hard = first, None
    while number < len(bases):
        cross = cross_products(bases[number], floats, offsets, scoring.rank)
        weigh(cross, scales)
        distances = from_overlaps(cross, scoring.max_overlap)
        if not lead(rows, distances, scoring.error, leaders[number], scores[number]):
            hard = distances
            break
        number += 1
    return number, hard


class _ScanWalk(Walk):
    proven = True

    def __init__(self, rounds: list[Integers]) -> None:
        self._rounds = iter(rounds)

    def more(self, kth_distance: float, hits: int) -> Integers:
        return next(self._rounds, NO_ROWS)


class Scan(Index):
    """Every walk gives the very same arrays, so the queries share each pass over the bases."""

    def leaders(self, queries: Queries, rank: int, kth_distances: Doubles) -> Leaders | None:
        (count, own, dim), measure, meter = queries.bases.shape, queries.measure, queries.meter
        rows, scoring = queries.selection.rows(rank), scoring_of(measure, own, rank)
        width, is_long = min(queries.limit, len(rows)), len(rows) * rank * dim > _CACHED_FLOATS
        if not scoring.max_overlap or is_long or not 0 < width <= MOST_LEADERS:
            return None
        meter.charge(comparison_work(count * len(rows), dim, own, rank))
        start, stored = time.perf_counter(), queries.source.bases(rows)
        items = rows, stored.floats, stored.offsets, scales_in(stored, measure, rank, dim), scoring
        found, number = Leaders.blank(count, width, proven=True), 0
        while number < count:
            number, distances = _scan(queries.bases, number, *items, found.rows, found.scores)
            if distances is not None:
                settle(found, number, queries, Scored(rank, rows, distances), scoring)
            number += 1
        found.compared[:] = len(rows)
        meter.lap("rerank", start)
        return found

    def walks(self, queries: Queries, rank: int, kth_distances: list[float]) -> list[Walk]:
        rows = queries.selection.rows(rank)
        first = max(_FIRST_ROUND, 4 * queries.limit)
        by_overlap = queries.measure.max_overlap(queries.rank, rank) is not None
        rounds = [rows] if by_overlap else [rows[:first], rows[first:]]
        return [_ScanWalk(rounds) for _ in kth_distances]
