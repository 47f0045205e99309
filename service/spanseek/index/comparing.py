"""How a compiled walk compares a query with bases that are in this process."""

from typing import NamedTuple

import numpy as np
from numba import boolean, float32, float64, int64, intp

from spanseek.features.hadamard import Floats
from spanseek.geometry.cross import some_products
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import Measure
from spanseek.geometry.weights import fill_scales
from spanseek.model.checksums import STORED, Stored, checked_offsets, summary_start
from spanseek.model.paging import ask_for_pages
from spanseek.model.rows import Bases, Integers, Mask
from spanseek.model.summaries import HEAD
from spanseek.native.jit import bundle, inlined, kernel, reads, writes


class AtHand(NamedTuple):
    """The stored bases, and which of them have passed their checksums."""

    stored: Stored
    verified: Mask
    wary: Integers
    """As in `paging`."""


class Scoring(NamedTuple):
    """A metric between two ranks."""

    rank: int
    """The items'."""
    by_angle: bool
    """Whether it is `min_angle`."""
    weighted: bool
    weighting: float
    max_overlap: float
    """0 for a metric that does not follow from the overlap."""
    least: float
    """The distance that the difference in rank alone makes."""
    error: float
    """Of a squared distance, from float32."""


AT_HAND = bundle(AtHand, STORED, writes(boolean), writes(int64))
SCORING = bundle(Scoring, intp, boolean, boolean, *[float64] * 4)


def scoring_of(measure: Measure, own: int, rank: int) -> Scoring:
    max_overlap, least = measure.max_overlap(own, rank), measure.least(abs(rank - own))
    numbers = measure.weighting, max_overlap or 0, least, measure.quick_error(own)
    return Scoring(rank, measure.metric == "min_angle", measure.weighted, *map(float, numbers))


def scales_in(bases: Bases, measure: Measure, rank: int, dim: int) -> Doubles:
    """√w for each basis's vectors. It has no columns for a metric that has no weights."""
    if measure.weighted:
        return bases.scales(rank, dim, measure.weighting)
    return np.empty((len(bases.offsets), 0))


@inlined
def scales_of(stored: Stored, rows: Integers, scoring: Scoring) -> Doubles:
    """The same in compiled code."""
    scales = np.empty((len(rows), scoring.rank * scoring.weighted))
    for item in range(len(rows) * scoring.weighted):
        values = stored.summaries[summary_start(stored, rows[item]) + HEAD :]
        fill_scales(values, scoring.weighting, scales[item])
    return scales


@inlined
def weigh(cross: Doubles, scales: Doubles) -> None:
    """Turn products with some bases into products with their scaled bases."""
    for item in range(len(scales) if scales.shape[1] else 0):
        for i in range(cross.shape[1]):
            for j in range(cross.shape[2]):
                cross[item, i, j] *= scales[item, j]


@kernel(reads(float64, 2), reads(float32), AT_HAND, reads(int64), SCORING)
def stored_products(
    basis: Doubles, query: Floats, at_hand: AtHand, rows: Integers, scoring: Scoring
) -> Doubles:
    """Those of `some_products`, weighted if need be. They stop short at a damaged basis."""
    stored, verified, wary = at_hand
    if wary[0]:
        ask_for_pages(stored, rows, wary)
    offsets = checked_offsets(stored, rows, verified)
    cross = some_products(basis, query, stored.floats, offsets, scoring.rank)
    weigh(cross, scales_of(stored, rows[: len(offsets)], scoring))
    return cross
