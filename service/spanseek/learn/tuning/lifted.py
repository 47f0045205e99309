"""Cross-validation of lifted series. No fold refits the lift, so all share their overlaps."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.features.series import samples_of
from spanseek.learn.tuning.baselines import nearest_mean
from spanseek.learn.tuning.folds import Fold
from spanseek.learn.tuning.grid import Entry, Shape
from spanseek.learn.tuning.scoring import Bases, decomposed, judged
from spanseek.learn.tuning.trial import Outcomes, Trial, by_ridge, candidates_of
from spanseek.regression.overlaps import overlaps
from spanseek.regression.solving import by_kernel, one_hot


def cross_validate_lifted(
    every: Sequence[NDArray[Any]],
    folds: Sequence[Fold],
    entry: Entry,
    shape: Shape,
    advance: Callable[[float], None],
) -> Trial:
    """In these folds, the one row of a set is the number of its series."""
    assert shape.series
    parts, means = [], []
    for at, steps in enumerate(every):
        advance(at / len(every) / 2)
        samples = samples_of(shape.series, steps).astype(np.float64)
        parts.append(decomposed(samples, shape.center, [np.arange(len(samples))], entry.rank))
        means.append(samples.mean(axis=0))
    bases = Bases(*map(np.concatenate, zip(*parts, strict=True)))
    stacks = (bases.scaled(comparison) for comparison in entry.votes)
    tables = np.array([overlaps(each, each, lambda: advance(0.5)) for each in stacks])
    found = []
    for number, fold in enumerate(folds):
        advance(0.75 + number / len(folds) / 4)
        stored, asked = np.concatenate(fold.stored), np.concatenate([q.rows for q in fold.queries])
        cross, truth = tables[:, asked[:, None], stored], np.array([q.label for q in fold.queries])
        squares = (1 - cross).clip(0).transpose(1, 0, 2)
        outcomes = [Outcomes.of_votes(judged(squares, fold.labels, truth))]
        known, numbers = np.unique(fold.labels, return_inverse=True)
        for at in range(len(entry.ridges)):
            linear, _ = by_kernel(tables[at, stored[:, None], stored], one_hot(numbers, len(known)))
            outcomes.append(by_ridge(linear(cross[at]), known, fold))
        found.append(Outcomes.joined(outcomes, axis=1))
    right = np.concatenate([nearest_mean(np.array(means), fold) for fold in folds])
    candidates = list(candidates_of([entry], shape.series))
    return Trial(candidates, Outcomes.joined(found, axis=0), {(shape.series, entry.recipe): right})
