"""A whole walk through codes in one compiled call, for a metric that follows from the overlap.

It takes candidates from the list in rounds until `shortfall` is content, as `walk.py` does. Given
bounds, it *thins* each round: it takes the candidates' fine bounds, reads only the bases whose
bounds give them a chance, and lets the line between bounds and distances stand in for the others.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import boolean, float64, int64, intp, uint8, uint64

from spanseek.features.codes import Bytes, Words
from spanseek.geometry.cross import as_floats, some_products
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import from_overlaps
from spanseek.geometry.weights import fill_scales
from spanseek.index.bounds.formulas import SUM, WEIGHTED, Formula
from spanseek.index.bounds.packing import pack_query
from spanseek.index.bounds.scanning import LEVELS, Levels, fine_bounds
from spanseek.index.codes.scanning import search_lists
from spanseek.index.codes.stopping import LISTED, USABLE, fit_line, shortfall
from spanseek.index.leading import lead
from spanseek.index.selecting import ascending, keep_smallest
from spanseek.model.checksums import STORED, Stored, checked_offsets, summary_start
from spanseek.model.rows import Integers, Mask
from spanseek.model.summaries import HEAD
from spanseek.native.jit import bare, bundle, inlined, kernel, reads, writes

_GIVE = 0.002  # as in `Formula`
_BOUND_NOISE = 0.004  # the least scatter of distances about their bounds, as a share of them
_THINNING_BUDGET = 1 / 3  # of the misses that the codes are allowed, and beside those


class Effort(NamedTuple):
    """What the walks of one plan have in common."""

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
    weighted: bool
    weighting: float
    max_overlap: float
    least: float
    """The distance that the difference in rank alone makes."""
    noise: float
    recall: float
    budget: float
    error: float
    """Of a squared distance, from float32."""


class Items(NamedTuple):
    """What the walks read, beside the lists."""

    binary: bool
    centroids: Words
    allowed: Mask
    stored: Stored
    verified: Mask
    levels: Levels
    """Empty ones thin nothing."""


class _Shortlist(NamedTuple):
    """Candidates in order of their codes, and what is known of them."""

    rows: Integers
    code_distances: Doubles
    distances: Doubles
    """Exact or likely ones, of the candidates that have been taken."""
    bounds: Doubles
    queue: Integers
    """Places in the list: first those that have been compared, then those that wait for it."""
    queued_bounds: Doubles


_EFFORT = bundle(Effort, *[intp] * 5, float64, boolean, *[float64] * 7)
_ITEMS = bundle(Items, boolean, reads(uint64, 2), reads(boolean), STORED, writes(boolean), LEVELS)


@bare
def _relist(found: Integers, near: Doubles, allowed: Mask, taken: int, into: _Shortlist) -> int:
    """List the allowed rows that have not been taken, after those that have. Gives the length."""
    listed, rows = taken, into.rows
    for at, row in enumerate(found):
        if listed < len(rows) and row < len(allowed) and allowed[row]:
            repeats = 0
            for known in range(taken):
                repeats += rows[known] == row
            if not repeats:
                rows[listed], into.code_distances[listed], listed = row, near[at], listed + 1
    return listed


@inlined
def _positions(levels: Levels, rows: Integers) -> Integers:
    positions, known = np.empty(len(rows), np.int64), levels.rows
    for at, row in enumerate(rows):
        low, high = 0, min(row, len(known) - 1)  # with one rank, a position is its row
        while known[high] != row and low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if known[middle] < row else (low, middle)
        positions[at] = high
    return positions


@inlined
def _requeue(own: _Shortlist, done: int, end: int, fresh: range, kth_distance: float) -> int:
    """Let the waiting and the fresh places that can still be hits wait by bound. Gives the end."""
    queue, bounds, kept = own.queue, own.queued_bounds, done
    for at in range(done, end + len(fresh)):
        place = queue[at] if at < end else fresh.start + at - end
        if own.bounds[place] <= kth_distance:
            queue[kept], bounds[kept], kept = place, own.bounds[place], kept + 1
    places = queue[done:kept].copy()
    for at, before in enumerate(ascending(bounds[done:kept])):
        queue[done + at], bounds[done + at] = places[before], own.bounds[places[before]]
    return kept


@inlined
def _worth_comparing(
    own: _Shortlist, distances: Doubles, end: int, kth_distance: float, effort: Effort
) -> int:
    """How many of the places that wait by bound to compare next."""
    done = len(distances)
    while end > done and own.queued_bounds[end - 1] > kth_distance:
        end -= 1
    if done < effort.limit + 4:  # the fewest that give both the hits and a line
        return min(end, effort.limit + 4) - done
    budget = _THINNING_BUDGET * effort.budget
    more = shortfall(own.queued_bounds[:end], distances, 0, _BOUND_NOISE, kth_distance, budget)
    return min(more, max(3, done // 4))


@bare
def _fill_in(own: _Shortlist, distances: Doubles, taken: int) -> None:
    """Give each taken candidate its exact distance, or else the likely one for its bound."""
    line = fit_line(own.queued_bounds, distances)
    for place in range(taken):
        bound = own.bounds[place]
        own.distances[place] = max(bound, line.mean + line.slope * (bound - line.centre))
    for at in range(len(distances)):
        own.distances[own.queue[at]] = distances[at]


@bare
def _weigh(
    cross: Doubles, stored: Stored, rows: Integers, weighting: float, scales: Doubles
) -> None:
    """Turn products with the rows' bases into products with their scaled bases."""
    for item in range(len(cross)):
        fill_scales(stored.summaries[summary_start(stored, rows[item]) + HEAD :], weighting, scales)
        for i in range(cross.shape[1]):
            for j in range(len(scales)):
                cross[item, i, j] *= scales[j]


@kernel(
    *(reads(float64, 3), reads(uint8, 2), reads(uint64, 2), reads(float64), intp, reads(int64, 2)),
    *(_ITEMS, _EFFORT, writes(int64, 2), writes(float64, 2), writes(int64)),
)
def walk_in_rounds(
    bases: Doubles,
    codes: Bytes,
    signs: Words,
    ceilings: Doubles,
    first: int,
    directory: Integers,
    items: Items,
    effort: Effort,
    leaders: Integers,
    scores: Doubles,
    counts: Integers,
) -> tuple[int, Integers, Doubles, int, int]:
    """Fill in the leaders and the counts of compared bases, from query `first` on.

    It stops at a hard query, and gives its number, and its compared rows with their distances.
    There are none if its list grew too long or a basis is damaged. Last come the numbers of codes
    and of bases that it has read in all.
    """
    binary, centroids, allowed, stored, verified, levels = items
    longest, thinning, scales = effort.longest, len(levels.rows) > 0, np.empty(effort.rank)
    formula = Formula(WEIGHTED if effort.weighted else SUM, 1.0, _GIVE)
    places, values = np.empty((3, longest), np.int64), np.empty((5, longest))
    own = _Shortlist(places[0], values[0], values[1], values[2], places[1], values[3])
    compared, exact, codes_read, bases_read = places[2], values[4], 0, 0
    for number in range(first, len(bases)):
        basis, nearest = bases[number], np.full(effort.limit, np.inf)
        query, kth_distance = as_floats(basis), ceilings[number] if len(ceilings) else np.inf
        pairs, grams = pack_query(
            basis[: len(basis) * thinning], levels.directions, 0, effort.rank, formula
        )
        taken = listed = size = done = end = 0
        more, intact = effort.first, True
        while more and intact:
            if taken + more > USABLE * listed:
                size = LISTED * max(size, taken + more)
                if size > longest:
                    break
                asked, most = math.ceil(size * effort.dilution), int(longest * effort.dilution)
                found, near, scanned = search_lists(
                    codes[number],
                    binary,
                    signs[number],
                    centroids,
                    directory,
                    asked,
                    most,
                    effort.recall,
                )
                listed = _relist(found, near, allowed, taken, own)
                codes_read += scanned
                continue
            fresh = range(taken, taken + more)
            if thinning:
                positions = _positions(levels, own.rows[taken : taken + more])
                squares = fine_bounds(levels, positions, pairs, grams[1], formula)
                for at in range(more):
                    own.bounds[taken + at] = np.sqrt(squares[at] + effort.least**2)
                end = _requeue(own, done, end, fresh, kth_distance)
            else:
                for place in fresh:
                    own.queue[place] = place
            taken += more

            while intact:
                step = taken - done
                if thinning:
                    step = _worth_comparing(own, exact[:done], end, kth_distance, effort)
                if not step:
                    break
                rows = compared[done : done + step]
                for at in range(step):
                    rows[at] = own.rows[own.queue[done + at]]
                offsets = checked_offsets(stored, rows, verified)
                cross = some_products(
                    basis, query, stored.floats, offsets, len(offsets), effort.rank
                )
                if effort.weighted:
                    _weigh(cross, stored, rows, effort.weighting, scales)
                for distance in from_overlaps(cross, effort.max_overlap):
                    exact[done], done = distance, done + 1
                kth_distance = min(
                    kth_distance, keep_smallest(nearest, exact[done - len(cross) : done])
                )
                intact = len(offsets) == step

            if thinning:
                _fill_in(own, exact[:done], taken)
            known, unlisted = (
                own.distances[:taken] if thinning else exact[:done],
                effort.allowed - listed,
            )
            more = shortfall(
                own.code_distances[:listed],
                known,
                unlisted,
                effort.noise,
                kth_distance,
                effort.budget,
            )
            # Bounds come sixteen at a time, and are cheap beside a round's own cost.
            more = -(-min(more, taken) // 16) * 16 if thinning else min(more, max(8, taken // 4))
        counts[number], bases_read = done, bases_read + done
        if more or not intact:
            return number, compared[:0], exact[:0], codes_read, bases_read
        if not lead(compared, exact[:done], effort.error, leaders[number], scores[number]):
            return number, compared[:done].copy(), exact[:done].copy(), codes_read, bases_read
    return len(bases), compared[:0], exact[:0], codes_read, bases_read
