"""Ridge regression on single samples, under a Gaussian kernel.

A label that is one item gives a ridge on items nothing to learn from. Its samples do.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from spanseek.features.hadamard import Floats
from spanseek.geometry.lapack import Doubles
from spanseek.regression.discriminant import Discriminant
from spanseek.regression.solving import MOST_EXACT, Linear, Sums, by_features, by_kernel

Integers = NDArray[np.int64]

MOST_EXAMPLES = 32_768

_MOST_ASKED = 256
_JITTER = 1e-4  # keeps float32's rounding small beside the kernel's least eigenvalue
_ROWS_AT_ONCE = 4096


def thinned(samples: NDArray[Any]) -> NDArray[Any]:
    """Those of a query's samples that the ridge is asked about, evenly spaced."""
    return samples[:: -(-len(samples) // _MOST_ASKED)]


def content_keys(samples: NDArray[Any]) -> Integers:
    """A 64-bit hash of each row, the same for the same numbers in any type and in any process."""
    keys, salts = [], np.arange(1, samples.shape[1] + 1, dtype=np.uint64) * 0x9E3779B97F4A7C15
    step = max(1, (1 << 17) // samples.shape[1])
    for start in range(0, len(samples), step):
        rows = np.add(samples[start : start + step], 0.0, dtype=np.float64, order="C")  # -0 is 0
        words = rows.view(np.uint64) + salts
        for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # the mixing of SplitMix64
            words = (words ^ words >> 30) * factor
        keys.append((words ^ words >> 31).sum(axis=1).view(np.int64))
    return np.concatenate(keys)


def taking_turns(labels: Integers, keys: NDArray[Any]) -> Integers:
    """An order in which each label gives its next key in turn, so that rare ones come early."""
    order, turns = np.lexsort((keys, labels)), np.empty(len(keys), np.int64)
    turns[order] = np.arange(len(keys)) - np.searchsorted(labels[order], labels[order])
    return np.lexsort((keys, turns))


class Examples(NamedTuple):
    """Distinct samples, in an order that depends only on their contents and their labels."""

    rows: Integers
    """Where each was first met."""
    targets: Doubles
    """The share of each label among its occurrences."""

    @classmethod
    def of(cls, keys: Integers, labels: Integers, count: int) -> Self:
        """From each sample's `content_keys` and the number of its label, of `count` labels."""
        distinct, rows, which = np.unique(keys, return_index=True, return_inverse=True)
        lowest = np.full(len(rows), count)
        np.minimum.at(lowest, which, labels)
        order = taking_turns(lowest, distinct)[:MOST_EXAMPLES]
        places = np.full(len(rows), len(order))
        places[order] = np.arange(len(order))
        targets = np.zeros((len(order) + 1, count))  # the last row takes those that are left out
        np.add.at(targets, (places[which], labels), 1)
        return cls(rows[order], targets[:-1] / targets[:-1].sum(axis=1, keepdims=True))


def fitting_work(count: int, dim: int, labels: int, most_exact: int) -> float:
    """Of a fit to so many distinct samples."""
    count = min(count, MOST_EXAMPLES)
    landmarks = min(count, most_exact)
    per_pair = 2 * dim + 100 + 30 * labels if count == landmarks else 2 * dim + landmarks
    return 8.0 * landmarks**3 + count * landmarks * per_pair


@dataclass(frozen=True)
class _Gaussian:
    centre: Doubles
    width: float
    landmarks: NDArray[Any]
    """Less the centre, and divided by the width."""

    def __call__(self, samples: NDArray[Any]) -> NDArray[Any]:
        """exp(−‖x − y‖²/2) for each sample and landmark."""
        rows = ((samples - self.centre) / self.width).clip(-1e6, 1e6).astype(self.landmarks.dtype)
        exponents = rows @ self.landmarks.T
        exponents -= np.vecdot(rows, rows)[:, None] / 2
        exponents -= np.vecdot(self.landmarks, self.landmarks) / 2
        return np.asarray(np.exp(exponents.clip(-60, 0, out=exponents), out=exponents))


@dataclass(frozen=True)
class SampleRidge:
    """A set's outputs come from the mean of those of its samples."""

    kernel: _Gaussian
    linear: Linear
    discriminant: Discriminant

    @classmethod
    def fit(
        cls,
        samples: Doubles,
        targets: Doubles,
        counts: Doubles,
        bandwidth: float,
        checkpoint: Callable[[], None],
        most_exact: int = MOST_EXACT,
    ) -> Self:
        """Of more than `most_exact` samples, the first ones are landmarks (Nyström's method).

        `counts` gives each label's number of samples, before any were left out.
        """
        centre = samples.mean(axis=0)
        width = bandwidth * float(np.sqrt(samples.var(axis=0).sum())) or 1.0
        landmarks = (samples[:most_exact] - centre) / width
        kernel = _Gaussian(centre, width, landmarks)
        gram, fitted = kernel(samples[:most_exact]), targets.sum(axis=0)
        if len(samples) <= most_exact:
            linear, left_out = by_kernel(gram, targets)
            return cls(kernel, linear, Discriminant.fit(left_out, targets, fitted, counts))
        identity = np.eye(len(gram))
        lower = np.linalg.cholesky(gram + _JITTER * identity)
        from scipy.linalg import solve_triangular  # slow to import, and most commands fit nothing

        whitening: Floats = solve_triangular(lower, identity, lower=True).T.astype(np.float32)
        kernel = _Gaussian(centre, width, landmarks.astype(np.float32))
        sums, usual = Sums(len(gram), targets.shape[1]), gram.mean(axis=0).astype(np.float32)
        for start in reversed(range(0, len(samples), _ROWS_AT_ONCE)):
            checkpoint()
            part = slice(start, start + _ROWS_AT_ONCE)
            sums.add(features := (kernel(samples[part]) - usual) @ whitening, targets[part])
        linear, leverage = by_features(sums)
        # The part that came last is the first, in which the labels have taken turns.
        left_out = leverage.left_out(features, linear(features), targets[part])
        weights = whitening @ linear.weights
        linear = Linear(weights, linear.intercept - usual @ weights)
        return cls(kernel, linear, Discriminant.fit(left_out, targets[part], fitted, counts))

    def outputs(self, sets: list[NDArray[Any]]) -> Doubles:
        """(set, label)."""
        asked = list(map(thinned, sets))
        sizes, samples = np.array([len(each) for each in asked]), np.concatenate(asked)
        parts = np.split(samples, range(_ROWS_AT_ONCE, len(samples), _ROWS_AT_ONCE))
        each = np.concatenate([self.linear(self.kernel(part)) for part in parts])
        means = np.add.reduceat(each, sizes.cumsum() - sizes) / sizes[:, None]
        return self.discriminant(means, sizes)
