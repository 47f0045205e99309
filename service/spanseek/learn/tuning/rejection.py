"""The distance beyond which a query is turned away, for each size of query.

Held-out queries give it directly. But where a label is one set, no fold can hold out a query as
large as that. A half against the other half is the nearest, and draws from a Gaussian like the sets
show how the distance changes from there.
"""

from collections.abc import Sequence

import numpy as np

from spanseek.features.hadamard import Floats
from spanseek.learn.tuning.folds import Fold, held_out, of_each_size
from spanseek.learn.tuning.grid import Entry
from spanseek.learn.tuning.testing import Layout
from spanseek.learn.tuning.trial import Candidate, Checkpoint, cross_validate, fitter_for
from spanseek.learn.tuning.typical import TypicalSet

_SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256, 1024)
_TIMES_STORED = (0.5, 0.7, 1, 2, 4)  # the sizes that are drawn
_MODELLED_SETS = 24


def threshold(nearest: Floats, unknown: float) -> float:
    """A new distance passes the k-th largest of n with the chance k/(n + 1)."""
    return float(np.quantile(nearest, 1 - unknown, method="weibull"))


def _measured(
    layout: Layout, candidate: Candidate, folds: Sequence[Fold], checkpoint: Checkpoint
) -> dict[int, float]:
    assert candidate.comparison
    if not folds:
        return {}
    entry, shape = Entry(candidate.recipe, [candidate.comparison], [], []), layout.taken.shape(None)
    trial = cross_validate(layout.first_pool, folds, [entry], shape, lambda _: checkpoint())
    queries = [query for fold in folds for query in fold.queries]
    kinds, sizes = np.array([(query.kind, len(query.rows)) for query in queries]).T
    nearest, unknown = trial.outcomes.nearest, layout.task.unknown or 0
    return {
        int(np.median(sizes[kinds == kind])): threshold(nearest[kinds == kind], unknown)
        for kind in np.unique(kinds)
    }


def _from_halves(
    layout: Layout, candidate: Candidate, wanted: int, checkpoint: Checkpoint
) -> dict[int, float]:
    """For queries of half a set and more."""
    pool, portion, comparison = layout.first_pool, layout.taken.portion, candidate.comparison
    assert comparison
    folds, _ = held_out(pool, layout.groups, len(pool.samples), portion.folds)
    halves = of_each_size(folds, [None], portion.queries)
    found = _measured(layout, candidate, halves, checkpoint)
    some = [rows for rows in pool.sets if len(rows) > 3][:_MODELLED_SETS]
    if not (found and some):
        return found
    samples = fitter_for(pool, pool.sets, pool.labels).apply(candidate.recipe)
    typical = TypicalSet.of([samples[rows] for rows in some])

    def drawn(asked: int, stored: int) -> float:
        distances = typical.distances((asked, stored), comparison, pool.center, checkpoint)
        return max(1e-6, threshold(distances, layout.task.unknown or 0))

    ((half, distance),), stored = found.items(), int(np.median(layout.taken.demand.sizes))
    sizes = {wanted, half, *(round(times * stored) for times in _TIMES_STORED)}
    level = distance / drawn(half, half)
    return {size: level * drawn(size, stored) for size in sizes if size >= half}


def distances_by_size(
    layout: Layout, candidate: Candidate, wanted: int, checkpoint: Checkpoint
) -> dict[int, float]:
    """For the `wanted` size of query, and for a ladder of others, in ascending order."""
    portion = layout.taken.portion
    folds, _ = held_out(layout.first_pool, layout.groups, None, portion.folds)
    cut = of_each_size(folds, [wanted, *_SIZES, None], portion.queries)
    found = _measured(layout, candidate, cut, checkpoint)
    if layout.taken.is_by_sample:
        found = _from_halves(layout, candidate, wanted, checkpoint) | found
    sizes, distances = zip(*sorted(found.items()), strict=True)
    found[wanted] = float(np.interp(np.log(wanted), np.log(sizes), distances))
    return dict(sorted(found.items()))
