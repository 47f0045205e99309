"""Cross-validation of every setting in the grid, on one form of the sets."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from spanseek.features.hadamard import Floats
from spanseek.geometry.lapack import Doubles
from spanseek.learn.tuning.baselines import nearest_mean
from spanseek.learn.tuning.folds import Fold
from spanseek.learn.tuning.grid import Entry, Shape
from spanseek.learn.tuning.pool import Pool, distinct_rows
from spanseek.learn.tuning.scoring import NEIGHBORS, Bases, Comparison, decomposed, score
from spanseek.learn.tuning.transforms import Fitter, Recipe
from spanseek.model.rows import Integers, Mask
from spanseek.regression.overlaps import overlaps
from spanseek.regression.samples import Examples, SampleRidge, content_keys
from spanseek.regression.solving import by_kernel, one_hot
from spanseek_client.protocol.series import Series

Checkpoint = Callable[[], None]


class Candidate(NamedTuple):
    """Settings that were tried."""

    series: Series | None
    recipe: Recipe
    comparison: Comparison | None
    """None for a ridge on samples, whose answers do not depend on it."""
    is_ridge: bool = False
    bandwidth: float | None = None


class Outcomes(NamedTuple):
    """What happened to some queries under some candidates."""

    margins: Floats
    """(query, candidate). How far the right label led the best wrong one, in any unit."""
    right: Mask
    """(query, candidate, number of neighbours)."""
    nearest: Floats
    """(query, candidate). The distance to the nearest item, which only a vote has."""

    @classmethod
    def of_votes(cls, judged: Floats) -> Self:
        """From what `judge` gives."""
        right, wrong = judged[..., 0], judged[..., 1]
        margins = (wrong - right) / (wrong + right + 1e-12)
        return cls(margins, judged[..., 2:] > 0, np.minimum(right, wrong))

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"], axis: int) -> Self:
        return cls(*(np.concatenate(column, axis=axis) for column in zip(*parts, strict=True)))


@dataclass(frozen=True)
class Trial:
    """The queries are those of the folds, in order."""

    candidates: list[Candidate]
    outcomes: Outcomes
    means: dict[tuple[Series | None, Recipe], Mask]
    """Whether each query's mean found its label, after each form and transform."""

    @classmethod
    def joined(cls, trials: Sequence["Trial"]) -> Self:
        return cls(
            [candidate for trial in trials for candidate in trial.candidates],
            Outcomes.joined([trial.outcomes for trial in trials], axis=1),
            {key: right for trial in trials for key, right in trial.means.items()},
        )


def fitter_for(pool: Pool, sets: list[Integers], labels: Integers) -> Fitter:
    """Fitted to these sets alone."""
    if pool.center:  # what remains of a centred set is its scatter about its own mean
        labels = np.arange(len(sets))
    return Fitter(pool.samples, *distinct_rows(sets, labels))


def by_size(fold: Fold) -> Iterator[tuple[list[Integers], Integers]]:
    """The rows and the labels of the queries of each size. Those lie together in a fold."""
    for kind in sorted({query.kind for query in fold.queries}):
        some = [query for query in fold.queries if query.kind == kind]
        yield [query.rows for query in some], np.array([query.label for query in some])


def votes(
    stored: Bases,
    fold: Fold,
    asked: Sequence[tuple[Bases, Integers]],
    comparisons: Sequence[Comparison],
    checkpoint: Checkpoint,
) -> Outcomes:
    found = np.concatenate(
        [score(stored, fold.labels, *each, comparisons, checkpoint) for each in asked]
    )
    return Outcomes.of_votes(found)


def by_ridge(outputs: Doubles, known: Integers, fold: Fold) -> Outcomes:
    """From a ridge's output for each query and each known label."""
    own = np.arange(len(outputs)), known.searchsorted([query.label for query in fold.queries])
    right = outputs[own]
    outputs[own] = -np.inf
    margins = (right - outputs.max(axis=1)).astype(np.float32)[:, None]
    are_right = np.repeat(margins[..., None] > 0, len(NEIGHBORS), axis=2)
    return Outcomes(margins, are_right, np.full_like(margins, np.nan))


def _on_items(
    stored: Bases,
    fold: Fold,
    asked: Sequence[tuple[Bases, Integers]],
    comparison: Comparison,
    checkpoint: Checkpoint,
) -> Outcomes:
    (known, numbers), stack = np.unique(fold.labels, return_inverse=True), stored.scaled(comparison)
    linear, _ = by_kernel(overlaps(stack, stack, checkpoint), one_hot(numbers, len(known)))
    table = np.concatenate(
        [overlaps(each.scaled(comparison), stack, checkpoint) for each, _ in asked]
    )
    return by_ridge(linear(table), known, fold)


def _in_fold(
    pool: Pool, fold: Fold, entries: Sequence[Entry], shape: Shape, advance: Callable[[float], None]
) -> tuple[Outcomes, list[Mask]]:
    fitter, parts, means = fitter_for(pool, fold.stored, fold.labels), [], []
    rows, labels = distinct_rows(fold.stored, fold.labels)
    known, numbers = np.unique(labels, return_inverse=True)
    examples = functools.cache(
        lambda: Examples.of(content_keys(pool.samples[rows]), numbers, len(known))
    )
    for at, entry in enumerate(entries):
        checkpoint, samples = (
            functools.partial(advance, at / len(entries)),
            fitter.apply(entry.recipe),
        )
        stored = decomposed(samples, pool.center, fold.stored, entry.rank)
        asked = [
            (decomposed(samples, pool.center, some, entry.rank), truth)
            for some, truth in by_size(fold)
        ]
        parts.append(votes(stored, fold, asked, entry.votes, checkpoint))
        parts += (_on_items(stored, fold, asked, each, checkpoint) for each in entry.ridges)
        for bandwidth in entry.bandwidths:
            chosen, targets = examples()
            ridge = SampleRidge.fit(
                samples[rows[chosen]],
                targets,
                pool.counts[known],
                bandwidth,
                checkpoint,
                shape.landmarks,
            )
            outputs = ridge.outputs([samples[query.rows] for query in fold.queries])
            parts.append(by_ridge(outputs, known, fold))
        means.append(nearest_mean(samples, fold))
    return Outcomes.joined(parts, axis=1), means


def candidates_of(entries: Sequence[Entry], series: Series | None) -> Iterator[Candidate]:
    for recipe, comparisons, ridges, bandwidths in entries:
        yield from (Candidate(series, recipe, each) for each in comparisons)
        yield from (Candidate(series, recipe, each, True) for each in ridges)
        yield from (Candidate(series, recipe, None, True, each) for each in bandwidths)


def cross_validate(
    pool: Pool,
    folds: Sequence[Fold],
    entries: Sequence[Entry],
    shape: Shape,
    advance: Callable[[float], None],
) -> Trial:
    """`advance` is often told the share that is done, and may stop the work by raising."""

    def within(number: int, share: float) -> None:
        advance((number + share) / len(folds))

    found = [
        _in_fold(pool, fold, entries, shape, functools.partial(within, number))
        for number, fold in enumerate(folds)
    ]
    means = np.concatenate([each for _, each in found], axis=1)
    return Trial(
        list(candidates_of(entries, shape.series)),
        Outcomes.joined([each for each, _ in found], axis=0),
        {(shape.series, entry.recipe): right for entry, right in zip(entries, means, strict=True)},
    )
