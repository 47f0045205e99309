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
from spanseek_client._values import Metric


@kernel(reads(float64, 3), float64, brief=True)
def _from_overlaps(cross: Doubles, most: float) -> Doubles:
    separations = np.empty(len(cross))
    for item in range(len(cross)):
        overlap = 0.0
        for product in cross[item].ravel():
            overlap += product * product
        separations[item] = math.sqrt(max(most - overlap, 0.0))
    return separations


@dataclass(slots=True)
class Measure:
    """A metric, with the frequency that `periodic` needs."""

    metric: Metric
    omega: float = 1.0

    def of_angles(self, angles: Doubles, gap: int) -> Doubles:
        """Separations from (n, min(k, k′)) ascending angles and the gap |k − k′|."""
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

    def of_cross(self, cross: Doubles) -> Doubles:
        """Separations from a stack of products UᵀV. Quick, and rough near zero."""
        _, rank, other = cross.shape
        if self.metric in ("projection", "containment"):  # Σ cos²θ = ‖UᵀV‖², with no SVD
            most = (rank + other) / 2 if self.metric == "projection" else min(rank, other)
            return _from_overlaps(np.ascontiguousarray(cross), most)
        return self.of_angles(rough_angles(cross), abs(rank - other))

    def least(self, gap: int) -> float:
        """The smallest separation that ranks `gap` apart allow."""
        return float(self.of_angles(np.zeros((1, 1)), gap)[0]) if gap else 0.0

    def distance(self, separation: float) -> float:
        """The distance that a separation stands for."""
        if self.metric == "binet_cauchy":
            return math.sqrt(-math.expm1(-(separation**2)))
        return separation

    def separation(self, distance: float) -> float:
        """The inverse of `distance`."""
        if self.metric == "binet_cauchy":
            return math.sqrt(-math.log1p(-(distance**2))) if distance < 1 else math.inf
        return distance
