"""Ridge regression onto one column for each label, with a free intercept.

Each fit chooses its own penalty from the examples, in closed form, so it is a function of those
alone: of neither their order nor an earlier fit.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanseek.geometry.lapack import Doubles

MOST_EXACT = 2048
"""Examples in a fit by the kernel itself, which takes their number cubed."""
MOST_LABELS = 2048

_PENALTIES = 10.0 ** np.arange(-4, 2.1, 0.5)  # times the examples' variance in feature space


class Linear(NamedTuple):
    """Gives each label's output from a row of features, or of kernel values."""

    weights: Doubles
    intercept: Doubles

    def __call__(self, rows: NDArray[Any]) -> Doubles:
        return np.asarray(rows @ self.weights + self.intercept)


def one_hot(labels: NDArray[np.int64], count: int) -> Doubles:
    """(example, label), from the labels' numbers."""
    targets = np.zeros((len(labels), count))
    targets[np.arange(len(labels)), labels] = 1
    return targets


def by_kernel(gram: Doubles, targets: Doubles) -> tuple[Linear, Doubles]:
    """The fit, and the outputs that each example would get from a fit to all the others.

    With dual weights a and the hat matrix H, example i left out misses by penalty · aᵢ/(1 − Hᵢᵢ).
    The penalty is that of the least such error.
    """
    count, means, usual = len(gram), gram.mean(axis=0), targets.mean(axis=0)
    centred = gram - means - means[:, None] + means.mean()
    values, vectors = np.linalg.eigh(centred)
    values, squares = values.clip(0), vectors**2
    scale, turned = max(values.mean(), 1e-6 * np.trace(gram) / count), vectors.T @ (targets - usual)

    def fit_with(penalty: float) -> tuple[Doubles, Doubles]:
        dual = vectors @ (turned / (values + penalty)[:, None])
        free = np.maximum(squares @ (penalty / (values + penalty)) - 1 / count, 1e-12)
        return dual, penalty * dual / free[:, None]

    dual, misses = min(map(fit_with, scale * _PENALTIES), key=lambda fit: np.vdot(fit[1], fit[1]))
    dual -= dual.mean(axis=0)  # of rounding, which a small penalty makes large
    return Linear(dual, usual - means @ dual), targets - misses


class Sums:
    """All that a fit by features needs of its examples. Whole numbers are summed exactly."""

    def __init__(self, features: int, labels: int) -> None:
        self.products, self.totals = np.zeros((features, features)), np.zeros(features)
        self.by_label, self.label_counts = np.zeros((features, labels)), np.zeros(labels)
        self.target_squares = 0.0

    def add(self, rows: NDArray[np.float32], targets: Doubles, sign: int = 1) -> None:
        """Each target sums to 1. With the sign -1, this takes the examples away again."""
        self.products += sign * (rows.T @ rows)
        self.totals += sign * rows.sum(axis=0, dtype=np.float64)
        self.by_label += sign * (rows.T @ targets.astype(np.float32))
        self.label_counts += sign * targets.sum(axis=0)
        self.target_squares += sign * float(np.vdot(targets, targets))


class Leverage(NamedTuple):
    """From Hᵢᵢ, the share of an example's own target in its outputs."""

    mean: Doubles
    root: NDArray[np.float32]
    examples: int

    def left_out(self, rows: NDArray[Any], outputs: Doubles, targets: Doubles) -> Doubles:
        """The outputs that some of the examples would get from a fit to all the others."""
        whitened = (rows - self.mean).astype(np.float32) @ self.root
        shares = np.vecdot(whitened, whitened).astype(np.float64) + 1 / self.examples
        shares = shares.clip(max=1 - 1e-6)[:, None]
        return np.asarray((outputs - shares * targets) / (1 - shares))


def by_features(sums: Sums) -> tuple[Linear, Leverage]:
    """The penalty is that of generalised cross-validation, which needs no example again."""
    count = round(sums.label_counts.sum())
    mean, usual = sums.totals / count, sums.label_counts / count
    values, vectors = np.linalg.eigh(sums.products - count * np.outer(mean, mean))
    values = values.clip(0)
    turned = vectors.T @ (sums.by_label - count * np.outer(mean, usual))
    scale = max(values.sum(), 1e-6 * np.trace(sums.products), 1e-30) / count
    penalties = scale * np.concatenate([_PENALTIES, _PENALTIES[-4:] * 100])[:, None]
    explained = (values + 2 * penalties) / (values + penalties) ** 2 @ np.vecdot(turned, turned)
    left = np.maximum(sums.target_squares - count * usual @ usual - explained, 0)
    free = np.maximum(count - 1 - (values / (values + penalties)).sum(axis=1), 1e-6)
    shrunk = values + penalties[np.argmin(left / free**2)]
    weights = vectors @ (turned / shrunk[:, None])
    root = (vectors / np.sqrt(shrunk)).astype(np.float32)
    return Linear(weights, usual - mean @ weights), Leverage(mean, root, count)
