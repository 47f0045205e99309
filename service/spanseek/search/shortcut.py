"""The usual search in one compiled call, from the query's basis to its checked hits.

That is a search of default codes of one rank, in an inverted file in this process, under a metric
that follows from the overlap. It calls the same kernels as any search, but Python between them
would add a quarter to its time. Where it cannot finish, the general search goes on from there.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import boolean, float32, float64, from_dtype, int64, intp, uint8, uint32, uint64
from numpy.typing import NDArray

from spanseek.features.gaps import Bytes, Integers, Words
from spanseek.features.hadamard import Floats, project
from spanseek.geometry.lapack import Doubles
from spanseek.index.codes.scanning import search_lists
from spanseek.index.codes.table import to_ask
from spanseek.model.backend import Selection
from spanseek.model.checksums import ENTRY, checked_offsets, checksums_ok
from spanseek.model.meter import Meter, comparison_work
from spanseek.model.rows import Mask
from spanseek.native.jit import kernel, reads, writes
from spanseek.search.compare import Comparer
from spanseek.search.ranking import FEW, Finalists, clear_leaders
from spanseek.search.shortlist import LISTED, Opening, allowed_misses, first_round
from spanseek.search.stopping import rerank_until_settled

_UNSETTLED, _SETTLED, _FINISHED = range(3)


class Answer(NamedTuple):
    """Hits that have passed their checksums."""

    finalists: Finalists
    estimates: list[float]
    compared: int


@kernel(
    *(reads(float64, 2), reads(float32, 3), reads(uint64, 2), reads(int64, 2), reads(boolean)),
    *(reads(from_dtype(ENTRY)), reads(uint32, 2), reads(float32), writes(boolean)),
    *[intp] * 5,
    *[float64] * 4,
    *(writes(uint8), writes(int64, 2), writes(float64, 2)),
)
def _search(
    basis: Doubles,
    diagonals: Floats,
    centroids: Words,
    directory: Integers,
    allowed: Mask,
    entries: NDArray[Any],
    codes: NDArray[np.uint32],
    floats: Floats,
    verified: Mask,
    rank: int,
    count: int,
    asked: int,
    first: int,
    limit: int,
    most: float,
    recall: float,
    budget: float,
    error: float,
    code: Bytes,
    rows: Integers,
    values: Doubles,
) -> tuple[int, int]:
    """Gives how many candidates were compared, and how far the search came.

    It fills in the code; rows = [candidates, hits]; and values = [the candidates' gaps, their
    separations, the hits' separations, their estimates].
    """
    features, dim, size, words = (
        8 * len(code),
        basis.shape[1],
        rows.shape[1],
        floats.view(np.uint32),
    )
    starts, unwanted = np.array([0, len(basis)]), np.empty((0, 0), np.float32)
    project(basis.astype(np.float32), starts, diagonals, unwanted, code.reshape(1, -1))

    found, gaps, _ = search_lists(code, True, code, centroids, directory, asked, recall)
    listed = 0
    for at, row in enumerate(found):
        if listed < size and row < len(allowed) and allowed[row]:
            rows[0, listed], values[0, listed] = row, gaps[at]
            listed += 1
    if listed < size:
        return 0, _UNSETTLED
    ready = 2 * size // 3
    offsets = checked_offsets(entries, words, dim, rows[0, :ready], verified)
    if len(offsets) < ready:
        return 0, _UNSETTLED

    noise, gaps = 1 / np.sqrt(features), values[0]
    seen, settled = rerank_until_settled(
        basis, floats, offsets, rank, most, gaps, count, first, limit, noise, budget, values[1]
    )
    hits = rows[1, :limit]
    if not settled or not clear_leaders(values[1, :seen], error, hits, values[2, :limit]):
        return seen, _SETTLED if settled else _UNSETTLED
    for at, place in enumerate(hits):
        hits[at], values[3, at] = rows[0, place], 1 - gaps[place] / (features / 2)
    return seen, _FINISHED if checksums_ok(entries, codes, words, dim, hits) else _SETTLED


def take_shortcut(
    comparer: Comparer,
    selection: Selection,
    diagonals: Floats,
    limit: int,
    recall: float,
    meter: Meter,
) -> Answer | tuple[Bytes, Opening] | None:
    """The answer, or else the query's code and the work so far. None for an unusual search."""
    if len(selection.counts) != 1 or limit > FEW or recall == 1:
        return None
    ((rank, count),) = selection.counts.items()
    basis, first = comparer.basis, first_round(limit)
    most = comparer.measure.full_overlap(len(basis), rank)
    resident = comparer.reader.resident(selection, rank)
    if most is None or resident is None:
        return None
    (index, state, allowed), size = resident, LISTED * first
    if not (asked := to_ask(index, count, size)):
        return None
    stored = state.rows
    meter.charge(comparison_work(2 * size // 3, stored.dim, len(basis), rank))
    code = np.empty(stored.codes.shape[1], np.uint8)
    rows, values = np.empty((2, size), np.int64), np.empty((4, size))
    with index.lock:
        seen, reached = _search(
            *(basis, diagonals, index.partition.centroids, index.directory(), allowed),
            *(stored.entries, stored.words[0], stored.floats, state.verified),
            *(rank, count, asked, first, limit),
            *(most, recall, allowed_misses(recall, limit), comparer.error),
            *(code, rows, values),
        )
    if reached == _FINISHED:
        scores, estimates = values[2:, :limit].tolist()
        return Answer(Finalists(rows[1, :limit], scores, [None] * limit), estimates, seen)
    listed = size if seen else 0
    return code, Opening(
        rows[0, :listed], values[0, :listed], values[1, :seen], reached == _SETTLED
    )
