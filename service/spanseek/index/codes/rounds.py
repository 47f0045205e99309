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
from spanseek.geometry.cross import as_floats
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import from_overlaps
from spanseek.index.bounds.formulas import SUM, WEIGHTED, Formula
from spanseek.index.bounds.packing import pack_query
from spanseek.index.bounds.scanning import LEVELS, Levels, fine_bounds
from spanseek.index.codes.scanning import search_lists
from spanseek.index.codes.stopping import LISTED, USABLE, fit_line, shortfall
from spanseek.index.comparing import AT_HAND, SCORING, AtHand, Scoring, scales_of, stored_products
from spanseek.index.leading import lead, refine_overlaps
from spanseek.index.selecting import ascending, keep_smallest
from spanseek.model.checksums import checked_offsets
from spanseek.model.rows import Integers, Mask
from spanseek.native.jit import bare, bundle, inlined, kernel, reads, writes

_MARKS = 4096  # rows that differ modulo this need no closer look
_GIVE = 0.002  # as in `Formula`
_BOUND_NOISE = 0.004  # the least scatter of distances about their bounds, as a share of them
_THINNING_BUDGET = 1 / 3  # of the misses that the codes are allowed, and beside those


class Effort(NamedTuple):
    """How far the walks of one plan go."""

    allowed: int
    """The number of items that may be hits."""
    limit: int
    first: int
    """The candidates in the first round."""
    longest: int
    """The most candidates to list."""
    dilution: float
    """The codes to ask for, for each allowed one."""
    noise: float
    recall: float
    budget: float


class Course(NamedTuple):
    """All that the walks of one plan have in common, but for the lists themselves."""

    binary: bool
    centroids: Words
    allowed: Mask
    at_hand: AtHand
    levels: Levels
    """Empty ones thin nothing."""
    scoring: Scoring
    effort: Effort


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
    compared: Integers
    """The rows at the head of the queue, and below their distances."""
    exact: Doubles


_EFFORT = bundle(Effort, *[intp] * 4, *[float64] * 4)
_COURSE = bundle(
    Course, boolean, reads(uint64, 2), reads(boolean), AT_HAND, LEVELS, SCORING, _EFFORT
)


@inlined
def _relist(found: Integers, near: Doubles, allowed: Mask, taken: int, into: _Shortlist) -> int:
    """List the allowed rows that have not been taken, after those that have. Gives the length."""
    listed, rows, seen = taken, into.rows, np.zeros(_MARKS, np.bool_)
    for known in range(taken):
        seen[rows[known] % _MARKS] = True
    for at in range(len(found)):
        row, repeats = found[at], 0
        if listed < len(rows) and row < len(allowed) and allowed[row]:
            for known in range(taken if seen[row % _MARKS] else 0):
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
    places, keys = (
        np.empty(end - done + len(fresh), np.int64),
        np.empty(end + len(fresh), np.float32),
    )
    kept = 0
    for at in range(done, end + len(fresh)):
        place = own.queue[at] if at < end else fresh.start + at - end
        places[kept], keys[kept] = place, own.bounds[place]
        kept += own.bounds[place] <= kth_distance
    order = ascending(keys[:kept])
    for at in range(kept):
        own.queue[done + at], own.queued_bounds[done + at] = places[order[at]], keys[order[at]]
    return done + kept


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


@inlined
def _walk(
    basis: Doubles,
    code: Bytes,
    signs: Words,
    kth_distance: float,
    directory: Integers,
    course: Course,
    own: _Shortlist,
) -> tuple[int, int, bool]:
    """Gives the number of bases that it compared, that of codes, and whether it finished."""
    binary, centroids, allowed, at_hand, levels, scoring, effort = course
    thinning, exact = len(levels.rows) > 0, own.exact
    formula = Formula(WEIGHTED if scoring.weighted else SUM, 1.0, _GIVE)
    query, nearest = as_floats(basis), np.full(effort.limit, np.inf)
    pairs, grams = pack_query(
        basis[: len(basis) * thinning], levels.directions, 0, scoring.rank, formula
    )
    taken = listed = size = done = end = codes_read = 0
    more, most = effort.first, int(effort.longest * effort.dilution)
    while more:
        if taken + more > USABLE * listed:
            size = LISTED * max(size, taken + more)
            if size > effort.longest:
                return done, codes_read, False
            asked = math.ceil(size * effort.dilution)
            found, near, scanned = search_lists(
                code, binary, signs, centroids, directory, asked, most, effort.recall
            )
            listed, codes_read = _relist(found, near, allowed, taken, own), codes_read + scanned
            continue
        fresh = range(taken, taken + more)
        if thinning:
            positions = _positions(levels, own.rows[taken : taken + more])
            squares = fine_bounds(levels, positions, pairs, grams[1], formula)
            for at in range(more):
                own.bounds[taken + at] = np.sqrt(squares[at] + scoring.least**2)
            end = _requeue(own, done, end, fresh, kth_distance)
        else:
            for place in fresh:
                own.queue[place] = place
        taken += more

        while True:
            step = taken - done
            if thinning:
                step = _worth_comparing(own, exact[:done], end, kth_distance, effort)
            if not step:
                break
            rows = own.compared[done : done + step]
            for at in range(step):
                rows[at] = own.rows[own.queue[done + at]]
            cross = stored_products(basis, query, at_hand, rows, scoring)
            if len(cross) < step:
                return done, codes_read, False
            for distance in from_overlaps(cross, scoring.max_overlap):
                exact[done], done = distance, done + 1
            kth_distance = min(kth_distance, keep_smallest(nearest, exact[done - step : done]))

        if thinning:
            _fill_in(own, exact[:done], taken)
        known, unlisted = (
            own.distances[:taken] if thinning else exact[:done],
            effort.allowed - listed,
        )
        more = shortfall(
            own.code_distances[:listed], known, unlisted, effort.noise, kth_distance, effort.budget
        )
        # Bounds come sixteen at a time, and are cheap beside a round's own cost.
        more = -(-min(more, taken) // 16) * 16 if thinning else min(more, max(8, taken // 4))
    return done, codes_read, True


@kernel(
    *(reads(float64, 3), reads(uint8, 2), reads(uint64, 2), reads(float64), intp, reads(int64, 2)),
    *(_COURSE, writes(int64, 2), writes(float64, 2), writes(int64)),
)
def walk_in_rounds(
    bases: Doubles,
    codes: Bytes,
    signs: Words,
    ceilings: Doubles,
    first: int,
    directory: Integers,
    course: Course,
    leaders: Integers,
    scores: Doubles,
    counts: Integers,
) -> tuple[int, tuple[Integers, Doubles] | None, int, int]:
    """Fill in the leaders and the counts of compared bases, from query `first` on.

    It stops at a hard query, and gives its number, and its compared rows with their distances.
    Those are None if its list grew too long or a basis is damaged. Last come the numbers of codes
    and of bases that it has read in all.
    """
    longest, stored, scoring = course.effort.longest, course.at_hand.stored, course.scoring
    places, values = np.empty((3, longest), np.int64), np.empty((5, longest))
    own = _Shortlist(
        places[0], values[0], values[1], values[2], places[1], values[3], places[2], values[4]
    )
    number, hard, codes_read, bases_read = first, None, 0, 0
    while number < len(bases):
        basis, ceiling = bases[number], ceilings[number] if len(ceilings) else np.inf
        done, scanned, finished = _walk(
            basis, codes[number], signs[number], ceiling, directory, course, own
        )
        counts[number], codes_read, bases_read = done, codes_read + scanned, bases_read + done
        if not finished:
            break
        rows, exact, best = own.compared[:done], own.exact[:done], scores[number]
        if not lead(rows, exact, scoring.error, leaders[number], best):
            offsets = checked_offsets(stored, rows, course.at_hand.verified)
            read = stored.floats, offsets, scales_of(stored, rows, scoring), scoring
            if not refine_overlaps(rows, exact, basis, *read, leaders[number], best):
                hard = rows.copy(), exact.copy()
                break
        number += 1
    return number, hard, codes_read, bases_read
