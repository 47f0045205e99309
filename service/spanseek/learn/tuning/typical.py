"""A Gaussian that is like a typical set, from which sets of any size can be drawn."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import isotonic_regression

from spanseek.features.hadamard import Floats
from spanseek.geometry.lapack import Doubles
from spanseek.learn.tuning.folds import FOLDS
from spanseek.learn.tuning.scoring import Comparison, decomposed, score

MOST_DRAWN = 1024
"""Samples in one set."""

_PAIRS_AT_ONCE, _FEWEST_PAIRS, _MOST_PAIRS = 16, 48, 960
_WORK = 5e9  # for one size of query


def _held_out_variances(samples: Doubles) -> Doubles:
    """Of new samples along a set's principal axes, in any unit."""
    found = np.zeros(samples.shape[1])
    for fold in np.array_split(np.arange(len(samples)), min(FOLDS, len(samples))):
        rest = np.delete(samples, fold, axis=0)
        mean = rest.mean(axis=0)
        axes = np.linalg.svd(rest - mean, full_matrices=False)[2][: len(rest) - 1]
        along = (((samples[fold] - mean) @ axes.T) ** 2).sum(axis=0)
        left = max(0.0, np.sum((samples[fold] - mean) ** 2) - along.sum())
        found[: len(along)] += along
        found[len(along) :] += left / max(1, len(found) - len(along))
    return np.asarray(isotonic_regression(found, increasing=False).x)


def _moments(samples: Doubles) -> Doubles:
    """The squared mean and the variance along each principal axis, scaled to a sum of 1.

    A set overstates its own large variances, and held-out samples understate them by as much.
    Where the two disagree widely, the direction is noise, and the held-out figure is right.
    """
    (count, dim), mean = samples.shape, samples.mean(axis=0)
    _, values, axes = np.linalg.svd(samples - mean, full_matrices=False)
    own, squares = np.pad(
        [values**2 / (count - 1), (axes @ mean) ** 2], ((0, 0), (0, dim - len(axes)))
    )
    squares[-1] += max(0.0, mean @ mean - squares.sum())
    squares *= max(0.0, 1 - own.sum() / count / (squares.sum() or 1.0))
    variances = _held_out_variances(samples)
    variances *= own.sum() / (variances.sum() or 1.0)
    variances += (own - variances).clip(0) * variances / np.maximum(own, variances + 1e-300) / 2
    moments = np.array([squares, variances * own.sum() / (variances.sum() or 1.0)])
    return np.asarray(moments / (moments.sum() or 1.0))


class TypicalSet(NamedTuple):
    mean: Doubles
    spread: Doubles

    @classmethod
    def of(cls, sets: Sequence[Doubles]) -> Self:
        """Each needs at least two samples."""
        return cls(*np.sqrt(np.mean([_moments(each[:MOST_DRAWN]) for each in sets], axis=0)))

    def distances(
        self,
        sizes: tuple[int, int],
        comparison: Comparison,
        center: bool,
        checkpoint: Callable[[], None],
    ) -> Floats:
        """Between the two sets of each of many pairs, which have these sizes."""
        dim, sizes = len(self.mean), (min(sizes[0], MOST_DRAWN), min(sizes[1], MOST_DRAWN))
        work = sum(
            size * dim * (3 * min(size, dim) + 300) + 10 * min(size, dim) ** 3 for size in sizes
        )
        pairs = int(np.clip(_WORK / work, _FEWEST_PAIRS, _MOST_PAIRS))
        random, labels, found = np.random.default_rng(0), np.arange(_PAIRS_AT_ONCE), []
        for _ in range(pairs // _PAIRS_AT_ONCE):
            asked, stored = (
                decomposed(
                    self.mean + self.spread * random.standard_normal((len(labels) * size, dim)),
                    center,
                    list(np.arange(len(labels) * size).reshape(-1, size)),
                    comparison.rank,
                )
                for size in sizes
            )
            found.append(score(stored, labels, asked, labels, [comparison], checkpoint)[:, 0, 0])
        return np.concatenate(found)
