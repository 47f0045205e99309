"""A whole walk by bounds through some of the items, in one compiled call.

Each core takes a *part* of the items. The parts tell each other their nearest distances as they
go, so that each rules out as much as a single walk would.
"""

import math

import numpy as np
from numba import float32, float64, int32, int64, intp

from spanseek.features.hadamard import Floats
from spanseek.geometry.cross import as_floats
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import from_overlaps
from spanseek.geometry.spectra import smallest_angles
from spanseek.index.bounds.formulas import FORMULA, Formula
from spanseek.index.bounds.packing import Pairs
from spanseek.index.bounds.scanning import LEVELS, Levels, fine_bounds
from spanseek.index.comparing import AT_HAND, SCORING, AtHand, Scoring, stored_products
from spanseek.index.selecting import kth_smallest, lowest_in_order, take_lowest
from spanseek.model.rows import Integers
from spanseek.native.jit import bare, kernel, reads, writes

SEEDS = 96
"""The lowest coarse bounds; the best of them give a first distance to beat."""

_TRIAL = 256  # fine bounds that show whether those of the rest are worth their time
_LARGEST = float(np.finfo(np.float32).max)  # items that are not allowed have an infinite bound
_WAVE_GROWTH = 8
_LONGEST_STEP = 64
_MOST_FLOATS = 1 << 26  # of bases; a walk that needs more is left to one that can be stopped


@kernel(float64, SCORING, brief=True)
def reach_of(kth_distance: float, scoring: Scoring) -> float:
    """The highest bound that a hit may have. Those of `min_angle` are of its sine."""
    if scoring.by_angle and kth_distance < math.pi / 2:
        kth_distance = math.sin(kth_distance)
    return min((1 + 1e-6) * kth_distance**2 + 2 * scoring.error - scoring.least**2, _LARGEST)


@bare
def _publish(distances: Doubles, nearest: Doubles) -> None:
    """Keep the smallest in order. Each place only falls, so other parts may read at any time."""
    for distance in distances:
        at = len(nearest) - 1
        if distance < nearest[at]:
            while at and distance < nearest[at - 1]:
                nearest[at] = nearest[at - 1]
                at -= 1
            nearest[at] = distance


@kernel(LEVELS, reads(int64), reads(int32, 2), reads(float32, 2), FORMULA, float64)
def worth_refining(
    levels: Levels, positions: Integers, pairs: Pairs, gram: Floats, formula: Formula, reach: float
) -> tuple[bool, int]:
    """Whether fine bounds rule out more than they cost, by bytes, and how many it took to tell."""
    if len(positions) < 16 * _TRIAL:
        return True, 0
    sample, ruled_out = np.empty(_TRIAL, np.int64), 0
    for at in range(_TRIAL):
        sample[at] = positions[at * (len(positions) // _TRIAL)]
    for bound in fine_bounds(levels, sample, pairs, gram, formula):
        ruled_out += bound > reach
    fine, dim = levels.directions.shape
    return bool(ruled_out / _TRIAL > fine / (2 * dim)), _TRIAL


@kernel(
    *(reads(float64, 2), reads(int32, 2), reads(float32, 2), writes(float32), intp, float64),
    *(writes(float64, 2), intp, LEVELS, FORMULA, AT_HAND, SCORING),
)
def walk_by_bounds(
    basis: Doubles,
    pairs: Pairs,
    gram: Floats,
    coarse: Floats,
    first: int,
    ceiling: float,
    nearest: Doubles,
    part: int,
    levels: Levels,
    formula: Formula,
    at_hand: AtHand,
    scoring: Scoring,
) -> tuple[Integers, Doubles, int, int, bool]:
    """Walk through the items whose `coarse` bounds these are, from position `first` on.

    `nearest` is (parts, limit), and starts as infinities. It gives the rows that may be hits with
    their distances, how many bases it compared, how many fine bounds it took, and whether it
    finished. It does not if the bounds rule too little out, or a basis is damaged.
    """
    size, limit, query = len(coarse), nearest.shape[1], as_floats(basis)
    waiting, bounds = np.empty(size, np.int64), np.empty(size, np.float32)
    rows, distances = np.empty(size + _LONGEST_STEP, np.int64), np.empty(size)
    most, kth_distance = _MOST_FLOATS // (scoring.rank * basis.shape[1]), ceiling
    held = kept = compared = refined = 0
    seeds = max(SEEDS, 4 * limit)
    for wave in (seeds, _WAVE_GROWTH * seeds, 0):
        kth_distance = min(kth_distance, kth_smallest(nearest.reshape(-1), limit))
        reach, before, held = reach_of(kth_distance, scoring), held, 0
        for at in range(before):
            waiting[held], bounds[held] = waiting[at], bounds[at]
            held += bounds[at] <= reach
        positions = take_lowest(coarse, reach, wave)
        for at in range(len(positions)):
            positions[at] += first
        is_worth_it, tried = worth_refining(levels, positions, pairs, gram, formula, reach)
        refined += tried + is_worth_it * len(positions)
        if is_worth_it:
            fine = fine_bounds(levels, positions, pairs, gram, formula)
        elif len(positions) <= most:
            fine = np.zeros(len(positions), np.float32)
        else:
            return rows[:0].copy(), distances[:0].copy(), compared, refined, False
        for at in range(len(positions)):
            waiting[held], bounds[held] = positions[at], fine[at]
            held += fine[at] <= reach

        order, done = lowest_in_order(bounds[:held], limit + 2 if wave else held), 0
        while done < len(order) and bounds[order[done]] <= reach:
            step, longest = 0, min(_LONGEST_STEP, max(limit, compared // 2), len(order) - done)
            while step < longest and bounds[order[done + step]] <= reach:
                place = order[done + step]
                rows[kept + step], bounds[place] = levels.rows[waiting[place]], np.inf
                step += 1
            some = rows[kept : kept + step]
            cross = stored_products(basis, query, at_hand, some, scoring)
            compared, done = compared + step, done + step
            if len(cross) < step or compared > most:
                return rows[:0].copy(), distances[:0].copy(), compared, refined, False
            beyond = math.sqrt(kth_distance**2 + 2 * scoring.error)
            if scoring.by_angle:
                found = smallest_angles(cross, beyond)
            else:
                found = from_overlaps(cross, scoring.max_overlap)
            _publish(found, nearest[part])
            for at in range(step):
                rows[kept], distances[kept] = some[at], found[at]
                kept += found[at] <= beyond
            kth_distance = min(kth_distance, kth_smallest(nearest.reshape(-1), limit))
            reach = reach_of(kth_distance, scoring)
    return rows[:kept].copy(), distances[:kept].copy(), compared, refined, True
