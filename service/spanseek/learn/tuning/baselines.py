"""Simple methods to set beside the tuned settings. Each says which of a fold's queries it gets."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression

from spanseek.features.probes import Stack
from spanseek.features.series import stretched
from spanseek.geometry.lapack import Doubles
from spanseek.learn.tuning.folds import Fold
from spanseek.learn.tuning.pool import Pool, distinct_rows
from spanseek.learn.tuning.scoring import DEFAULT_STEP, ROUNDING, decomposed, judged
from spanseek.learn.tuning.transforms import CENTRED, Fitter, working_dim
from spanseek.model.rows import Integers, Mask
from spanseek.regression.overlaps import overlaps
from spanseek.regression.samples import taking_turns

MOST_REGRESSED_LABELS = 300

_MOST_PRODUCTS = 2e10  # in the search for nearest samples
_MOST_STORED = 40_000
_MOST_REGRESSED = 20_000  # samples
_MOST_FLATTENED = 4096  # values of one series
_FLOATS_AT_ONCE = 1 << 23


def _are_right(given: Integers, fold: Fold) -> Mask:
    return np.asarray(given == [query.label for query in fold.queries])


def _unit(rows: NDArray[Any]) -> NDArray[np.float32]:
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300), np.float32)


def _thinned(sets: list[Integers], most: float) -> tuple[Integers, Integers]:
    """About so many of the rows, with some of each set, and where each set's start."""
    step = int(np.ceil(sum(map(len, sets)) / max(1, most)))
    sizes = np.array([len(each[::step]) for each in sets])
    return np.concatenate([each[::step] for each in sets]), sizes.cumsum() - sizes


def default_vote(pool: Pool, fold: Fold, rank: int, checkpoint: Callable[[], None]) -> Mask:
    """What a collection with no settings answers, if it keeps up to `rank` directions."""

    def stack(sets: list[Integers]) -> Stack:
        vectors, values = decomposed(pool.samples, pool.center, sets, rank)
        ranks = np.count_nonzero(values, axis=1).clip(1)
        return Stack.of([basis[:own] for basis, own in zip(vectors, ranks, strict=True)])

    stored, asked = stack(fold.stored), stack([query.rows for query in fold.queries])
    largest = np.add.outer(asked.ranks, stored.ranks) / 2
    squares = largest - overlaps(asked, stored, checkpoint)
    squares *= squares > ROUNDING * largest
    truth = np.array([query.label for query in fold.queries])
    return judged(squares[:, None], fold.labels, truth)[:, 0, 2 + DEFAULT_STEP] > 0


def nearest_mean(samples: Doubles, fold: Fold) -> Mask:
    """By the cosine between the means of sets, which any vector database can find."""
    means = np.array([samples[rows].mean(axis=0) for rows in fold.stored])
    means /= np.linalg.norm(means, axis=1, keepdims=True).clip(1e-300)
    asked = np.array([samples[query.rows].mean(axis=0) for query in fold.queries])
    return _are_right(fold.labels[(asked @ means.T).argmax(axis=1)], fold)


def nearest_samples(samples: Doubles, fold: Fold) -> Mask:
    """MaxSim: a stored set gets, for each sample of the query, the cosine of its nearest."""
    stored, starts = _thinned(fold.stored, _MOST_STORED)
    distinct, places = np.unique(stored, return_inverse=True)
    most = _MOST_PRODUCTS / (len(distinct) * samples.shape[1] + 20 * len(stored))
    asked, firsts = _thinned([query.rows for query in fold.queries], most)
    theirs, step = _unit(samples[distinct]), max(1, _FLOATS_AT_ONCE // len(stored))
    best = np.concatenate(
        [
            np.maximum.reduceat((_unit(samples[some]) @ theirs.T)[:, places], starts, axis=1)
            for some in np.split(asked, range(step, len(asked), step))
        ]
    )
    return _are_right(fold.labels[np.add.reduceat(best, firsts).argmax(axis=1)], fold)


def _logistic(
    rows: NDArray[Any], labels: Integers, asked: NDArray[Any]
) -> tuple[Integers, Doubles]:
    """The labels, and each asked row's logarithm of the probability of each."""
    with warnings.catch_warnings(action="ignore"):  # a rough fit serves
        model = LogisticRegression(tol=1e-3).fit(rows.astype(np.float32), labels)
    return model.classes_, np.log(model.predict_proba(asked.astype(np.float32)).clip(1e-12))


def _standardised(rows: Doubles, fitted: Integers) -> Doubles:
    spread = rows[fitted].std(axis=0)
    scaled = (rows - rows[fitted].mean(axis=0)) / np.where(
        spread > 1e-9 * spread.max(), spread, np.inf
    )
    return np.asarray(scaled.clip(-1e6, 1e6))


def logistic_on_samples(pool: Pool, fitter: Fitter, fold: Fold) -> Mask:
    """Fitted to single standardised samples. A query's samples add their evidence.

    The labels' true shares count once, in place of those among the fitted samples.
    """
    rows, labels = distinct_rows(fold.stored, fold.labels)
    some = taking_turns(labels, np.random.default_rng(0).random(len(rows)))[:_MOST_REGRESSED]
    if working_dim(dim := pool.samples.shape[1]) == dim:
        samples = _standardised(pool.samples, rows[some])
    else:  # its principal directions, which must keep their proportions
        samples = fitter.apply(CENTRED._replace(shifted=True))[:, :-1]
        samples = samples / (samples[rows[some]].std() or 1)
    asked, starts = _thinned([query.rows for query in fold.queries], _MOST_STORED)
    known, evidence = _logistic(samples[rows[some]], labels[some], samples[asked])
    fitted = np.bincount(labels[some])[known]
    sizes = np.diff(starts, append=len(asked))[:, None]
    sums = np.add.reduceat(evidence, starts) - sizes * np.log(fitted) + np.log(pool.counts[known])
    return _are_right(known[sums.argmax(axis=1)], fold)


def logistic_on_series(steps: Doubles, fold: Fold) -> Mask:
    """Each series is stretched to one length, and all its values are one row."""
    every, count = [*fold.stored, *(query.rows for query in fold.queries)], len(fold.stored)
    length = min(int(np.median(list(map(len, every)))), max(1, _MOST_FLATTENED // steps.shape[1]))
    rows = _standardised(
        np.array([stretched(steps[each], length).ravel() for each in every]), np.arange(count)
    )
    known, evidence = _logistic(rows[:count], fold.labels, rows[count:])
    return _are_right(known[evidence.argmax(axis=1)], fold)
