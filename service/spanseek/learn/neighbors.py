"""Exact nearest-subspace classification."""

import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d

from spanseek.geometry.inputs import (
    as_side,
    check_choice,
    check_positive,
    check_weighting,
    default_omega,
)
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import Measure
from spanseek.geometry.tables import Listed, block_surrogates, tabulate
from spanseek.geometry.votes import vote_weights
from spanseek.learn.inputs import SetEstimator, check_count
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.values import Metric, Weights

_DISTANCES_AT_ONCE = 1 << 22


class SubspaceKNeighborsClassifier(ClassifierMixin, SetEstimator):
    """Votes as a collection's `classify` does, over an exact scan of the training bases.

    Args:
        metric: Any of a collection's.
        weights: "distance" or "uniform". A tie goes to the class of the nearest neighbour.
        omega: For the periodic metric. Default: 1/√(the median rank in `fit`).
        n_angles: Count only this many of the smallest principal angles, and no gap in rank.
        weighting: For the weighted metric: each direction counts by the matrix's singular value
            to this power. `SubspaceBasis(scaled=True)` gives matrices that have the samples' own.

    >>> lines = [[1, 0, 0], [0, 1, 0]]
    >>> SubspaceKNeighborsClassifier(1).fit(lines, ["x", "y"]).predict([[1, 3, 0]]).tolist()
    ['y']
    """

    weighting = 0.0  # for one that was pickled without these
    _scales: Sequence[Doubles] | None = None

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        metric: Metric = "projection",
        weights: Weights = "distance",
        omega: float | None = None,
        n_angles: int | None = None,
        weighting: float = 0.0,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.metric = metric
        self.weights = weights
        self.omega = omega
        self.n_angles = n_angles
        self.weighting = weighting

    def _side(self, X: Any) -> Listed:
        return as_side(X, "X", self.weighting if self.metric == "weighted" else None)

    def fit(self, X: Any, y: Any) -> Self:
        """Keep the bases and their labels."""
        check_count("n_neighbors", self.n_neighbors)
        check_count("n_angles", 1 if self.n_angles is None else self.n_angles)
        check_choice("metric", self.metric, Metric)
        check_choice("weights", self.weights, Weights)
        check_positive("omega", self.omega)
        check_weighting(self.weighting, self.metric == "weighted")
        if self.n_angles and self.metric == "weighted":
            raise InvalidRequestError("n_angles does not apply to the weighted metric")
        if y is None:
            raise InvalidRequestError("fit requires y to be passed, but the target y is None")
        side, y = self._side(X), column_or_1d(y, warn=True)
        check_consistent_length(side.bases, y)
        if y.dtype.kind == "f" and not np.isfinite(y).all():
            raise InvalidRequestError("y contains NaN or infinity")
        check_classification_targets(y)
        self.classes_, self._class_of = np.unique(y, return_inverse=True)
        self._bases, self._scales, self.n_features_in_ = side.bases, side.scales, side.dim
        self.omega_ = self.omega or default_omega(side)
        return self

    def kneighbors(
        self, X: Any, n_neighbors: int | None = None
    ) -> tuple[Doubles, NDArray[np.intp]]:
        """The distances to the nearest training bases, ascending, and their positions."""
        check_is_fitted(self)
        check_count(
            "n_neighbors", count := self.n_neighbors if n_neighbors is None else n_neighbors
        )
        queries, measure = self._side(X), Measure(self.metric, self.omega_, self.n_angles)
        self._check_dim(queries.dim)
        known = Listed(self._bases, self._scales)
        compare = functools.partial(block_surrogates, measure=measure)
        step, distances, positions = max(1, _DISTANCES_AT_ONCE // len(self._bases)), [], []
        for start in range(0, len(queries.bases), step):
            every = tabulate(queries.part(slice(start, start + step)), known, compare)
            positions.append(every.argsort(axis=1, kind="stable")[:, :count].copy())
            distances.append(measure.distances(np.take_along_axis(every, positions[-1], axis=1)))
        return np.vstack(distances), np.vstack(positions)

    def _votes(self, X: Any) -> tuple[Doubles, NDArray[np.intp]]:
        """Each class's share of each vote, and the neighbours' classes."""
        distances, positions = self.kneighbors(X)
        voters = self._class_of[positions]
        totals = np.array(
            [
                np.bincount(classes, vote_weights(own, self.weights), len(self.classes_))
                for classes, own in zip(voters, distances.tolist(), strict=True)
            ]
        )
        return totals / totals.sum(axis=1, keepdims=True), voters

    def predict_proba(self, X: Any) -> Doubles:
        """Each class's share of the vote, in the order of `classes_`."""
        return self._votes(X)[0]

    def predict(self, X: Any) -> NDArray[Any]:
        """The label that wins the vote for each basis."""
        shares, voters = self._votes(X)
        winners = np.take_along_axis(shares, voters, axis=1).argmax(axis=1)  # the nearest of equals
        return np.asarray(self.classes_[voters[np.arange(len(voters)), winners]])
