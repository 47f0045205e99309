"""Accuracies and their uncertainty, from queries that are not independent within a unit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from spanseek.geometry.lapack import Doubles
from spanseek.learn.tuning.folds import Query
from spanseek.model.rows import Integers
from spanseek_client.protocol.tuning import Accuracy

_NEGLIGIBLE = 0.005  # a gain in accuracy


@dataclass(frozen=True)
class Weighing:
    """How much each query counts. The weights sum to 1."""

    weights: Doubles
    units: Integers

    @classmethod
    def of(cls, queries: Sequence[Query], kind: int, label_shares: Doubles) -> Self:
        """Only the queries of one size count, and those of a label together by its share."""
        labels = np.array([query.label for query in queries])
        counts = np.array([query.kind == kind for query in queries])
        weights = counts * label_shares[labels] / np.bincount(labels, counts)[labels].clip(1)
        units = np.unique([query.unit for query in queries], return_inverse=True)[1]
        return cls(weights / weights.sum(), units)

    @property
    def count(self) -> float:
        """As many queries of equal weight would tell as much."""
        return float(1 / (self.weights @ self.weights))

    @property
    def _unit_count(self) -> int:
        return len(np.unique(self.units[self.weights > 0]))

    def mean(self, values: NDArray[Any]) -> float:
        return float(self.weights @ values)

    def standard_error(self, values: NDArray[Any]) -> float:
        residuals = np.bincount(self.units, self.weights * (values - self.mean(values)))
        units = self._unit_count
        return float(np.sqrt(residuals @ residuals * units / max(1, units - 1)))

    def _interval(self, right: NDArray[Any], widening: float) -> Accuracy:
        """Wilson's, for as many independent queries as would give the same standard error."""
        share, count = min(1.0, round(self.mean(right), 12)), self.count
        if (error := self.standard_error(right)) > 1e-9:
            count = min(count, share * (1 - share) / error**2)
        pull = widening * float(stdtrit(max(1, self._unit_count - 1), 0.975)) ** 2 / count
        half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
        low, high = (share + pull / 2 + np.array([-half, half])) / (1 + pull)
        return Accuracy(expected=share, low=np.clip(low, 0, share), high=np.clip(high, share, 1))

    def accuracy(self, right: NDArray[Any]) -> Accuracy:
        """The interval is for a test on a like number of new queries, which has an error too."""
        return self._interval(right, 2)

    def is_surely_above(self, right: NDArray[Any], share: float) -> bool:
        return self._interval(right, 1).low > share

    def lead(self, ours: NDArray[Any], theirs: NDArray[Any]) -> int:
        """1 if ours is clearly the more accurate, -1 if theirs is, and otherwise 0."""
        gains = ours.astype(np.float64) - theirs
        gain, error = self.mean(gains), self.standard_error(gains)
        if gain > max(_NEGLIGIBLE, error):
            return 1
        return -1 if -gain > max(_NEGLIGIBLE, 2 * error) else 0
