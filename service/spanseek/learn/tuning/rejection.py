"""The distance beyond which a query is turned away, for each size of query.

A set's subspace is off by about the root of 1/samples. So a distance goes as a power of
1/asked + 1/stored, between 0 and 1/2, which gives it for sizes that no fold can hold out.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spanseek.features.hadamard import Floats
from spanseek.learn.tuning.folds import Fold, held_out, of_each_size
from spanseek.learn.tuning.grid import Entry
from spanseek.learn.tuning.testing import Layout
from spanseek.learn.tuning.trial import Candidate, cross_validate

_SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256, 1024)


class _Measured(NamedTuple):
    size: int
    noise: float
    """1/asked + 1/stored."""
    distance: float


def threshold(nearest: Floats, unknown: float) -> float:
    """A new distance passes the k-th largest of n with the chance k/(n + 1)."""
    return float(np.quantile(nearest, 1 - unknown, method="weibull"))


def _measured(
    layout: Layout, candidate: Candidate, folds: Sequence[Fold], checkpoint: Callable[[], None]
) -> Iterator[_Measured]:
    assert candidate.comparison
    entry, shape = Entry(candidate.recipe, [candidate.comparison], [], []), layout.taken.shape(None)
    trial = cross_validate(layout.first_pool, folds, [entry], shape, lambda _: checkpoint())
    queries = [query for fold in folds for query in fold.queries]
    kinds, sizes = np.array([(query.kind, len(query.rows)) for query in queries]).T
    stored = np.median([len(rows) for fold in folds for rows in fold.stored])
    for kind in np.unique(kinds):
        size, nearest = int(np.median(sizes[kinds == kind])), trial.outcomes.nearest[kinds == kind]
        yield _Measured(size, 1 / size + 1 / stored, threshold(nearest, layout.task.unknown or 0))


def distances_by_size(
    layout: Layout, candidate: Candidate, wanted: int, checkpoint: Callable[[], None]
) -> dict[int, float]:
    """For the `wanted` size of query, and for a ladder of others."""
    pool, portion = layout.first_pool, layout.taken.portion
    stored = float(np.median(layout.taken.demand.sizes))
    folds, _ = held_out(pool, layout.groups, None, portion.folds)
    cuts = [of_each_size(folds, [wanted, *_SIZES, None], portion.queries)]
    if layout.taken.is_by_sample:  # a half against the other half is the nearest to two whole sets
        halves, _ = held_out(pool, layout.groups, len(pool.samples), portion.folds)
        cuts.insert(0, of_each_size(halves, [None], portion.queries))
    found = {
        each.size: each
        for cut in cuts
        if cut
        for each in _measured(layout, candidate, cut, checkpoint)
    }
    points = sorted(found.values())
    last, power = points[-1], 0.0
    if rougher := [each for each in points if each.noise > 1.3 * last.noise]:
        ratio = max(rougher[-1].distance, 1e-9) / max(last.distance, 1e-9)
        power = float(np.clip(np.log(ratio) / np.log(rougher[-1].noise / last.noise), 0, 0.5))
    sizes = sorted({wanted, round(stored), *found, *(size for size in _SIZES if size > last.size)})
    levels = [each.distance / each.noise**power for each in points]
    level = np.interp(np.log(sizes), np.log([each.size for each in points]), levels)
    distances = level * (1 / np.array(sizes) + 1 / stored) ** power
    return dict(zip(sizes, distances.tolist(), strict=True))
