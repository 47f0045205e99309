"""Cross-validation of every setting in the grid, on one form of the sets."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spanseek.features.hadamard import Floats
from spanseek.learn.tuning.folds import Split
from spanseek.learn.tuning.grid import Shape, grid
from spanseek.learn.tuning.pool import Pool
from spanseek.learn.tuning.scoring import Comparison, mean_vector_is_right, score
from spanseek.learn.tuning.transforms import Fitter, Recipe
from spanseek.model.rows import Integers


def fitter_for(pool: Pool, sets: list[Integers], labels: Integers) -> Fitter:
    """Fitted to these sets alone. A sample counts once, however many of them hold it."""
    rows, firsts = np.unique(np.concatenate(sets), return_index=True)
    if pool.center:  # what remains of a centred set is its scatter about its own mean
        labels = np.arange(len(sets))
    return Fitter(pool.samples, rows, np.repeat(labels, [len(each) for each in sets])[firsts])


@dataclass(frozen=True)
class Trial:
    """What happened to each held-out query under each candidate. The first is the default."""

    pool: Pool
    split: Split
    candidates: list[tuple[Recipe, Comparison]]
    outcomes: Floats
    """(query, candidate, 2 + neighbours), as `judge` fills it."""
    mean_vector: NDArray[np.bool_]
    """Whether each query's mean vector found its label."""


def cross_validate(
    pool: Pool, split: Split, default_rank: int | None, advance: Callable[[float], None]
) -> Trial:
    """`advance` is often told the share that is done, and may stop the work by raising."""
    largest = max(map(len, pool.sets)), max(len(query.rows) for query in split.queries)
    shape = Shape(pool.samples.shape[1], len(np.unique(pool.labels)), *largest, pool.center)
    entries, outcomes = grid(shape, default_rank), []
    for number, fold in enumerate(split.folds):
        fitter, scores = fitter_for(pool, fold.stored, fold.labels), []
        for at, (recipe, comparisons) in enumerate(entries):
            done = (number + at / len(entries)) / len(split.folds)
            checkpoint = functools.partial(advance, done)
            scores.append(score(fitter.apply(recipe), pool.center, fold, comparisons, checkpoint))
        outcomes.append(np.concatenate(scores, axis=1))
    return Trial(
        pool,
        split,
        [(recipe, each) for recipe, comparisons in entries for each in comparisons],
        np.concatenate(outcomes),
        np.concatenate([mean_vector_is_right(pool.samples, fold) for fold in split.folds]),
    )
