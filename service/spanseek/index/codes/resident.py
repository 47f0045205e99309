"""The usual walk in one compiled call, for an inverted file and bases that are in this process.

It follows the same rules as `walk.py`, under the metrics that follow from the overlap; Python
between its steps would double its time. Where fine bounds are much smaller than the bases, it takes
them for the candidates first, and reads only the bases whose bounds give them a chance.
"""

import math
import time
from typing import Any, NamedTuple

import numpy as np
from numba import boolean, float32, float64, from_dtype, int64, intp, uint8, uint64
from numpy.typing import NDArray

from spanseek.features.gaps import Bytes, Words
from spanseek.features.hadamard import Floats
from spanseek.geometry.cross import as_floats, some_products
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import from_overlaps
from spanseek.index.bounds.formulas import SUM, Formula
from spanseek.index.bounds.packing import pack_query
from spanseek.index.bounds.scanning import LEVELS, Levels, fine_bounds
from spanseek.index.codes.ivf import IvfIndex
from spanseek.index.codes.scanning import search_lists
from spanseek.index.codes.stopping import (
    LISTED,
    USABLE,
    allowed_misses,
    first_round,
    fit_line,
    shortfall,
)
from spanseek.index.codes.table import to_ask
from spanseek.index.codes.walk import LONGEST_LIST, CodeIndex
from spanseek.index.selecting import ascending, keep_smallest
from spanseek.model.checksums import ENTRY, checked_offsets
from spanseek.model.meter import comparison_work
from spanseek.model.rows import Integers, Mask
from spanseek.model.search import Queries, Scored, Walk
from spanseek.native.jit import bundle, frozen, inlined, kernel, reads, writes
from spanseek.native.registers import WIDTH

_GIVE = 0.002
_BOUND_NOISE = 0.004  # the least scatter of distances about their bounds, as a share of them
_THINNING_PAYS = 5  # times as many bytes in a basis as in its fine bound
_NO_LEVELS = Levels(
    frozen(np.empty((0, 0), np.float32)),
    frozen(np.empty((0, 0, 0, 0), np.int32)),
    frozen(np.empty((0, 0, 0), np.int32)),
    frozen(np.empty(0, np.uint32)),
)


class Bases(NamedTuple):
    """The stored bases, and which of them have passed their checksums."""

    entries: NDArray[Any]
    floats: Floats
    verified: Mask


class _Effort(NamedTuple):
    rank: int
    allowed: int
    """The number of items that may be hits."""
    limit: int
    first: int
    """The candidates in the first round."""
    longest: int
    """The most candidates to list."""
    dilution: float
    """The codes to ask for, for each allowed one."""
    max_overlap: float
    least: float
    """The distance that the difference in rank alone makes."""
    noise: float
    recall: float
    budget: float


_BASES = bundle(Bases, reads(from_dtype(ENTRY)), reads(float32), writes(boolean))
_EFFORT = bundle(_Effort, *[intp] * 5, *[float64] * 6)


@inlined
def _compare(
    basis: Doubles, query: Floats, stored: Bases, rows: Integers, effort: _Effort
) -> Doubles:
    """The distances of some rows. There are fewer if a basis is damaged."""
    words = stored.floats.view(np.uint32)
    offsets = checked_offsets(stored.entries, words, basis.shape[1], rows, stored.verified)
    cross = some_products(basis, query, stored.floats, offsets, len(offsets), effort.rank)
    return from_overlaps(cross, effort.max_overlap)


@inlined
def _positions(levels: Levels, rows: Integers) -> Integers:
    positions = np.empty(len(rows), np.int64)
    for at, row in enumerate(rows):
        low, high = 0, min(row, len(levels.rows) - 1)  # with one rank, a position is its row
        while levels.rows[high] != row and low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if levels.rows[middle] < row else (low, middle)
        positions[at] = high
    return positions


@inlined
def _next_by_bounds(
    bounds: Doubles, exact: Doubles, kth_distance: float, effort: _Effort, predicted: Doubles
) -> Integers:
    """Which candidates to compare next. If none, it fills in the likely distance of each.

    `exact` is NaN for those that are not compared.
    """
    order, distances = ascending(bounds), np.empty(len(bounds))
    arranged, predictors, seen = np.empty_like(order), np.empty(len(bounds)), 0
    for place in order:
        if not np.isnan(exact[place]):
            predictors[seen], distances[seen], seen = bounds[place], exact[place], seen + 1
    end = seen
    for place in order:
        if np.isnan(exact[place]) and (bounds[place] <= kth_distance or not seen):
            arranged[end], predictors[end], end = place, bounds[place], end + 1
    if not seen:
        return arranged[: min(end, effort.limit + 4)]
    more = shortfall(
        predictors[:end], distances[:seen], 0, _BOUND_NOISE, kth_distance, effort.budget / 3
    )
    line = fit_line(predictors, distances[:seen])
    for at in range(len(bounds)):
        likely = max(bounds[at], line.mean + line.slope * (bounds[at] - line.centre))
        predicted[at] = likely if np.isnan(exact[at]) else exact[at]
    return arranged[seen : seen + min(more, max(3, seen // 4))]


@inlined
def _relist(
    found: Integers, nearness: Doubles, allowed: Mask, seen: int, rows: Integers, out: Doubles
) -> int:
    """Put the allowed rows that are not among the first `seen` after those. Gives the length."""
    listed = seen
    for at, row in enumerate(found):
        if listed < len(rows) and row < len(allowed) and allowed[row]:
            repeats = 0
            for known in range(seen):
                repeats += rows[known] == row
            if not repeats:
                rows[listed], out[listed], listed = row, nearness[at], listed + 1
    return listed


@kernel(
    *(reads(float64, 3), reads(uint8, 2), reads(uint64, 2), reads(float64)),
    *(boolean, reads(uint64, 2), reads(int64, 2), reads(boolean), _BASES, LEVELS, _EFFORT),
)
def _walk(
    bases: Doubles,
    codes: Bytes,
    signs: Words,
    ceilings: Doubles,
    binary: bool,
    centroids: Words,
    directory: Integers,
    allowed: Mask,
    stored: Bases,
    levels: Levels,
    effort: _Effort,
) -> tuple[Integers, Doubles, Integers]:
    """For each query, the rows that it compared and their distances.

    The last array has three counts for each: those rows, or 0 if it could not finish; the codes
    that it scanned; and the bases that it read.
    """
    longest, thinning = effort.longest, len(levels.rows) > 0
    compared, distances = np.empty((len(bases), longest), np.int64), np.empty((len(bases), longest))
    counts, rows = np.zeros((len(bases), 3), np.int64), np.empty(longest, np.int64)
    nearness, bounds = np.empty(longest), np.empty(longest)
    exact, predicted = np.empty(longest), np.empty(longest)
    for number in range(len(bases)):
        basis, heap = bases[number], np.full(effort.limit, np.inf)
        query, kth_distance = as_floats(basis), ceilings[number]
        pairs, grams = pack_query(
            basis[: len(basis) * thinning], levels.directions, 0, effort.rank, _GIVE
        )
        seen = listed = size = done = 0
        more, intact = effort.first, True
        while more and intact:
            if seen + more > USABLE * listed:
                size = LISTED * max(size, effort.first)
                if size > longest:
                    break
                asked, own = math.ceil(size * effort.dilution), signs[number].view(np.uint8)
                found, near, scanned = search_lists(
                    codes[number], binary, own, centroids, directory, asked, effort.recall
                )
                listed = _relist(found, near, allowed, seen, rows[:size], nearness)
                counts[number, 1] += scanned
                continue
            chosen = np.arange(seen, seen + more)
            if thinning:
                positions = _positions(levels, rows[seen : seen + more])
                squares = fine_bounds(levels, positions, pairs, grams[1], Formula(SUM, 1.0, _GIVE))
                for at, place in enumerate(chosen):
                    bounds[place], exact[place] = np.sqrt(squares[at] + effort.least**2), np.nan
            seen += more
            while intact:
                if thinning:
                    chosen = _next_by_bounds(bounds[:seen], exact, kth_distance, effort, predicted)
                if not len(chosen):
                    break
                next_rows = compared[number, done : done + len(chosen)]
                for at, place in enumerate(chosen):
                    next_rows[at] = rows[place]
                fresh = _compare(basis, query, stored, next_rows, effort)
                for at, distance in enumerate(fresh):
                    exact[chosen[at]] = predicted[chosen[at]] = distances[number, done + at] = (
                        distance
                    )
                kth_distance = min(kth_distance, keep_smallest(heap, fresh))
                intact, done, chosen = len(fresh) == len(chosen), done + len(fresh), chosen[:0]
            unlisted = effort.allowed - listed
            more = shortfall(
                nearness[:listed],
                predicted[:seen],
                unlisted,
                effort.noise,
                kth_distance,
                effort.budget,
            )
            step = max(WIDTH, seen // 2 // WIDTH * WIDTH) if thinning else max(8, seen // 4)
            more = more and (step if thinning else min(more, step))
        counts[number, 0], counts[number, 2] = done if intact and not more else 0, done
    return compared, distances, counts


class ResidentCodeIndex:
    """Leaves unusual queries, and those that it cannot finish, to the `general` index."""

    def __init__(
        self,
        general: CodeIndex,
        lists: IvfIndex,
        allowed: Mask,
        stored: Bases,
        levels: Levels | None,
    ) -> None:
        self._general, self._lists, self._allowed, self._stored = general, lists, allowed, stored
        self._levels = _NO_LEVELS
        if levels and 2 * levels.directions.shape[1] >= _THINNING_PAYS * len(levels.directions):
            self._levels = levels

    def _effort(self, queries: Queries, rank: int) -> _Effort | None:
        measure, counts, limit = queries.measure, queries.selection.counts, queries.limit
        max_overlap, first = measure.max_overlap(queries.rank, rank), first_round(limit)
        size = longest = LISTED * first
        asked = to_ask(self._lists, counts[rank], size)
        if max_overlap is None or not asked or size > LONGEST_LIST or queries.recall == 1:
            return None
        while LISTED * longest <= LONGEST_LIST and to_ask(self._lists, counts[rank], 2 * longest):
            longest *= LISTED
        least = measure.least(abs(rank - queries.rank))
        budget = allowed_misses(queries.recall, limit) / len(counts)
        return _Effort(
            *(rank, counts[rank], limit, first, longest, asked / size, float(max_overlap), least),
            *(self._general.noise, float(queries.recall), budget),
        )

    def walks(self, queries: Queries, rank: int, kth_distances: list[float]) -> list[Walk]:
        if (effort := self._effort(queries, rank)) is None:
            return self._general.walks(queries, rank, kth_distances)
        start, lists, meter = time.perf_counter(), self._lists, queries.meter
        signs, ceilings = lists.space.signs(queries.codes), np.array(kth_distances)
        with lists.lock:
            rows, distances, counts = _walk(
                queries.bases,
                queries.codes,
                signs,
                ceilings,
                lists.space.binary,
                lists.partition.centroids,
                lists.directory(),
                self._allowed,
                self._stored,
                self._levels,
                effort,
            )
        meter.lap("search", start)
        walks, unfinished = [Walk() for _ in kth_distances], []
        for at, (count, scanned, read) in enumerate(counts.tolist()):
            meter.charge_codes(scanned * queries.codes.shape[1])
            meter.charge(comparison_work(read, queries.bases.shape[2], queries.rank, rank))
            if count:
                walks[at].opening = Scored(rank, rows[at, :count], distances[at, :count])
            else:
                unfinished.append(at)
        if unfinished:
            index, left = self._general.bounds or self._general, queries.at(unfinished)
            others = index.walks(left, rank, [kth_distances[at] for at in unfinished])
            for at, walk in zip(unfinished, others, strict=True):
                walks[at] = walk
        return walks
