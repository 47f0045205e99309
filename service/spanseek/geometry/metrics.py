"""The metrics.

Searches compare *surrogate distances*. That is the distance itself, except for `binet_cauchy`,
whose distance rounds to 1: there it is √(−log Π cos²θ), which has the same order. Three angles of
89.99° have the distance 1 − 1e-23, and the surrogate distance 7.2.

`weighted` does not follow from the angles. It takes the products of scaled bases; see `weights`.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import float64

from spanseek.geometry.angles import rough_angles
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.spectra import may_be_within, pivots
from spanseek.native.jit import kernel, reads
from spanseek_client.protocol.values import Metric

_FLOAT32_ERROR = 1e-6  # what each angle can bring to a squared surrogate distance
_SQUARE_PER_RANK = {"projection": 1 / 2, "geodesic": math.pi**2 / 4}
_RIGHT_ANGLE = math.cos(math.pi / 2) ** 2  # not quite zero, as in `of_angles`


@kernel(reads(float64, 3), float64, brief=True)
def from_overlaps(cross: Doubles, max_overlap: float) -> Doubles:
    """√(max_overlap − ‖UᵀV‖²) for a stack of products."""
    surrogates = np.empty(len(cross))
    rows = cross.reshape(len(cross), cross.shape[1] * cross.shape[2])
    for item in range(len(cross)):
        overlap = 0.0
        for at in range(rows.shape[1]):
            overlap += rows[item, at] ** 2
        surrogates[item] = math.sqrt(max(max_overlap - overlap, 0.0))
    return surrogates


@dataclass(slots=True)
class Measure:
    """A metric, with the frequency that `periodic` needs and the power that `weighted` does."""

    metric: Metric
    omega: float = 1.0
    smallest: int | None = None
    """If set, only this many angles count, and no difference in rank."""
    weighting: float = 0.0
    doubled: bool = False
    """Whether the bases are real forms. Surrogate distances are theirs, and distances are not."""

    @property
    def weighted(self) -> bool:
        return self.metric == "weighted"

    @property
    def steepness(self) -> float:
        """How much faster than sin²θ a squared surrogate distance can grow from zero."""
        return max(1, self.omega**2) if self.metric == "periodic" else 1

    @property
    def _sums_twice(self) -> bool:
        return self.doubled and self.metric not in ("min_angle", "weighted")

    def of_angles(self, angles: Doubles, rank_difference: int) -> Doubles:
        """Surrogate distances from (n, min(k, k′)) ascending angles, and |k − k′|."""
        if self.smallest:
            angles, rank_difference = angles[:, : self.smallest], 0
        sines = np.sin(angles) ** 2
        match self.metric:
            case "projection" | "containment":
                square = sines.sum(axis=1)
            case "geodesic":
                square = (angles**2).sum(axis=1)
            case "binet_cauchy":  # 1/cos² = 1 + tan², which is exact at small angles too
                square = np.log1p(np.tan(angles) ** 2).sum(axis=1)
            case "min_angle":
                square = angles[:, 0] ** 2
            case "periodic":
                square = np.log1p(self.omega**2 * sines).sum(axis=1)
        surrogates: Doubles = np.sqrt(square + self.least(rank_difference) ** 2)
        return surrogates

    def max_overlap(self, rank: int, other: int) -> float | None:
        """For a metric that follows from the overlap ‖UᵀV‖² alone, the overlap at distance 0."""
        if self.weighted:
            return 1.0
        if self.smallest or self.metric not in ("projection", "containment"):
            return None
        return (rank + other) / 2 if self.metric == "projection" else min(rank, other)

    def of_cross(self, cross: Doubles, beyond: float = math.inf) -> Doubles:
        """Surrogate distances from a stack of products UᵀV. Quick, and rough near zero.

        Those that are greater than `beyond` may be given as infinite, where that saves work.
        """
        _, rank, other = cross.shape
        cross, rank_difference = np.ascontiguousarray(cross), abs(rank - other)
        if (max_overlap := self.max_overlap(rank, other)) is not None:
            return from_overlaps(cross, max_overlap)
        if self.smallest or self.metric in ("geodesic", "min_angle"):
            if self.smallest or beyond == math.inf:
                return self.of_angles(rough_angles(cross), rank_difference)
            if self.metric == "geodesic":  # θ² ≥ sin²θ
                near = from_overlaps(cross, min(rank, other)) <= beyond
            else:
                near = may_be_within(cross, beyond)
            distances = np.full(len(cross), math.inf)
            if near.any():
                distances[near] = self.of_angles(rough_angles(cross[near]), rank_difference)
            return distances
        if self.metric == "binet_cauchy":
            square = -np.log(pivots(cross, 0.0, 1.0).clip(_RIGHT_ANGLE)).sum(axis=0)
        else:
            factors = pivots(cross, 1 + self.omega**2, -(self.omega**2))
            square = np.log(factors.clip(1)).sum(axis=0) + self.least(rank_difference) ** 2
        surrogates: Doubles = np.sqrt(np.maximum(square, 0))
        return surrogates

    def quick_error(self, rank: int) -> float:
        """How far float32 products can move a squared surrogate distance from a query of a rank."""
        # A spectral norm, a sum whose weights have length 1, or a plain sum.
        angles = math.sqrt(rank) if self.metric in ("min_angle", "weighted") else rank
        return _FLOAT32_ERROR * angles * self.steepness

    def least(self, rank_difference: int) -> float:
        """The smallest surrogate distance that a difference in rank allows."""
        if self.metric == "periodic":
            return math.sqrt(rank_difference / 2 * math.log1p(self.omega**2))
        return math.sqrt(rank_difference * _SQUARE_PER_RANK.get(self.metric, 0))

    def distances(self, surrogates: Doubles) -> Doubles:
        """The distances that surrogate distances stand for."""
        if self._sums_twice:
            surrogates = surrogates / math.sqrt(2)
        if self.metric == "binet_cauchy":
            return np.sqrt(-np.expm1(-(surrogates**2)))
        return surrogates

    def surrogate(self, distance: float) -> float:
        """The inverse of `distances`."""
        if self.metric == "binet_cauchy":
            distance = math.sqrt(-math.log1p(-(distance**2))) if distance < 1 else math.inf
        return distance * math.sqrt(2) if self._sums_twice else distance
