"""The six metrics.

Searches compare *separations*. A separation is the distance itself, except for `binet_cauchy`,
whose distance rounds to 1: there it is √(−log Π cos²θ), which has the same order.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import float64

from spanseek.geometry.angles import rough_angles
from spanseek.geometry.lapack import Doubles
from spanseek.native.jit import kernel, reads
from spanseek_client.protocol.values import Metric

_RIGHT_ANGLE = math.cos(math.pi / 2) ** 2  # not quite zero, as in `of_angles`


@kernel(reads(float64, 3), float64, brief=True)
def from_overlaps(cross: Doubles, most: float) -> Doubles:
    """√(most − ‖UᵀV‖²) for a stack of products."""
    separations = np.empty(len(cross))
    rows = cross.reshape(len(cross), cross.shape[1] * cross.shape[2])
    for item in range(len(cross)):
        overlap = 0.0
        for at in range(rows.shape[1]):
            overlap += rows[item, at] ** 2
        separations[item] = math.sqrt(max(most - overlap, 0.0))
    return separations


@kernel(reads(float64, 3), float64, float64)
def _log_products(cross: Doubles, constant: float, weight: float) -> Doubles:
    """log Π (constant + weight cos²θ), by elimination on constant I + weight CCᵀ."""
    count, rank, other = cross.shape
    size, logs = min(rank, other), np.zeros(count)
    matrix = np.empty((size, size))
    for item in range(count):
        c = cross[item]
        for i in range(size):
            for j in range(i + 1):
                product = 0.0
                for at in range(max(rank, other)):
                    product += c[i, at] * c[j, at] if rank <= other else c[at, i] * c[at, j]
                matrix[i, j] = weight * product + (constant if i == j else 0.0)
        for j in range(size):
            pivot = matrix[j, j]
            logs[item] += math.log(max(pivot, _RIGHT_ANGLE))
            for i in range(j + 1, size if pivot > _RIGHT_ANGLE else 0):
                factor = matrix[i, j] / pivot
                for at in range(j + 1, i + 1):
                    matrix[i, at] -= factor * matrix[at, j]
    return logs


@dataclass(slots=True)
class Measure:
    """A metric, with the frequency that `periodic` needs."""

    metric: Metric
    omega: float = 1.0
    smallest: int | None = None
    """If set, only this many angles count, and no gap."""

    def of_angles(self, angles: Doubles, gap: int) -> Doubles:
        """Separations from (n, min(k, k′)) ascending angles and the gap |k − k′|."""
        if self.smallest:
            angles, gap = angles[:, : self.smallest], 0
        sines = np.sin(angles) ** 2
        match self.metric:
            case "projection":
                square = sines.sum(axis=1) + gap / 2
            case "containment":
                square = sines.sum(axis=1)
            case "geodesic":
                square = (angles**2).sum(axis=1) + gap * math.pi**2 / 4
            case "binet_cauchy":  # 1/cos² = 1 + tan², which is exact at small angles too
                square = np.log1p(np.tan(angles) ** 2).sum(axis=1)
            case "min_angle":
                square = angles[:, 0] ** 2
            case "periodic":
                square = np.log1p(self.omega**2 * sines).sum(axis=1)
                square += gap / 2 * math.log1p(self.omega**2)
        separations: Doubles = np.sqrt(square)
        return separations

    def full_overlap(self, rank: int, other: int) -> float | None:
        """For a metric that follows from the overlap ‖UᵀV‖² alone, the overlap at distance 0."""
        if self.smallest or self.metric not in ("projection", "containment"):
            return None
        return (rank + other) / 2 if self.metric == "projection" else min(rank, other)

    def of_cross(self, cross: Doubles) -> Doubles:
        """Separations from a stack of products UᵀV. Quick, and rough near zero."""
        _, rank, other = cross.shape
        cross, gap = np.ascontiguousarray(cross), abs(rank - other)
        if (most := self.full_overlap(rank, other)) is not None:
            return from_overlaps(cross, most)
        if self.smallest or self.metric in ("geodesic", "min_angle"):
            return self.of_angles(rough_angles(cross), gap)
        # A product over the angles is a determinant.
        if self.metric == "binet_cauchy":
            square = -_log_products(cross, 0.0, 1.0)
        else:
            square = _log_products(cross, 1 + self.omega**2, -(self.omega**2))
            square += self.least(gap) ** 2
        return np.sqrt(np.maximum(square, 0))

    def least(self, gap: int) -> float:
        """The smallest separation that ranks `gap` apart allow."""
        return float(self.of_angles(np.zeros((1, 1)), gap)[0]) if gap else 0.0

    def distances(self, separations: Doubles) -> Doubles:
        """The distances that separations stand for."""
        if self.metric == "binet_cauchy":
            return np.sqrt(-np.expm1(-(separations**2)))
        return separations

    def separation(self, distance: float) -> float:
        """The inverse of `distances`."""
        if self.metric == "binet_cauchy":
            return math.sqrt(-math.log1p(-(distance**2))) if distance < 1 else math.inf
        return distance
