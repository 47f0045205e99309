"""Exact distances in plain NumPy, and recall against them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.workloads import Floats

LIMIT = 10
_TIE = 1e-6  # a hit this near the tenth exact distance counts
_CHUNK = 2000


def _distances(cross: NDArray[Any], metric: str, omega: float) -> NDArray[Any]:
    """From (..., k, k′) products. For binet_cauchy, −log Π cos²θ, which has the same order."""
    gap, fewest = abs(cross.shape[-2] - cross.shape[-1]), min(cross.shape[-2:])
    if metric in ("projection", "containment"):
        sines = np.maximum(fewest - np.einsum("...ij,...ij", cross, cross), 0)
        return np.asarray(np.sqrt(sines + (gap / 2 if metric == "projection" else 0)))
    gram = cross @ cross.mT if cross.shape[-2] == fewest else cross.mT @ cross
    cosines = np.clip(np.linalg.eigvalsh(gram), 1e-300, 1)
    angles = np.arccos(np.sqrt(cosines))
    periodic = np.log1p(omega**2 * (1 - cosines)).sum(-1) + gap / 2 * np.log1p(omega**2)
    return np.asarray(
        {
            "geodesic": np.sqrt((angles**2).sum(-1) + gap * np.pi**2 / 4),
            "binet_cauchy": -np.log(cosines).sum(-1),
            "min_angle": angles.min(-1),
            "periodic": np.sqrt(periodic),
        }[metric]
    )


def exact_distances(
    queries: Floats, items: Floats, metric: str = "projection", omega: float = 1.0
) -> NDArray[np.float64]:
    """The (queries, items) matrix of distances, in float64."""
    count, rank, dim = queries.shape
    flat = queries.reshape(-1, dim).astype(np.float64)
    parts = []
    for start in range(0, len(items), _CHUNK):
        some = items[start : start + _CHUNK].astype(np.float64)
        cross = (flat @ some.reshape(-1, dim).T).reshape(count, rank, len(some), -1)
        parts.append(_distances(cross.swapaxes(1, 2), metric, omega))
    return np.hstack(parts)


class Truth:
    """For each query, the items that count as being among its ten nearest."""

    def __init__(self, distances: NDArray[np.float64]) -> None:
        self._wanted = min(LIMIT, int(np.isfinite(distances[0]).sum()))
        self._accepted = [
            set(np.flatnonzero(row <= np.partition(row, self._wanted - 1)[self._wanted - 1] + _TIE))
            for row in distances
        ]

    def recall(self, answers: Sequence[Iterable[int]]) -> float:
        """The share of the exact ten nearest that came back, over the first len(answers) queries."""
        pairs = zip(answers, self._accepted, strict=False)
        found = [len(accepted.intersection(answer)) for answer, accepted in pairs]
        return float(np.mean(found)) / self._wanted
