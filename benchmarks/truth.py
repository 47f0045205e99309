"""Exact distances in plain NumPy, and recall against them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.workloads import CACHE, Floats

Distances = NDArray[np.float64]

LIMIT = 10
METRICS = ("projection", "containment", "geodesic", "binet_cauchy", "min_angle", "periodic")
_TIE = 1e-6  # a hit this near the tenth exact distance counts
_CHUNK = 1000


def _distances(cross: NDArray[Any], omega: float | None) -> list[NDArray[Any]]:
    """From (..., k, k′) products. For binet_cauchy, −log Π cos²θ, which has the same order."""
    gap, fewest = abs(cross.shape[-2] - cross.shape[-1]), min(cross.shape[-2:])
    sines = np.maximum(fewest - np.einsum("...ij,...ij", cross, cross), 0)
    if omega is None:
        return [np.sqrt(sines + gap / 2)]
    gram = cross @ cross.mT if cross.shape[-2] == fewest else cross.mT @ cross
    cosines = np.clip(np.linalg.eigvalsh(gram), 1e-300, 1)
    angles = np.arccos(np.sqrt(cosines))
    return [
        np.sqrt(sines + gap / 2),
        np.sqrt(sines),
        np.sqrt((angles**2).sum(-1) + gap * np.pi**2 / 4),
        -np.log(cosines).sum(-1),
        angles.min(-1),
        np.sqrt(np.log1p(omega**2 * (1 - cosines)).sum(-1) + gap / 2 * np.log1p(omega**2)),
    ]


def exact_distances(
    name: str, queries: Floats, items: Floats, omega: float | None = None
) -> dict[str, Distances]:
    """(queries, items) matrices in float64: for `projection`, or given omega for every metric."""
    count, rank, dim = queries.shape
    path = CACHE / f"truth-{name}-{count}x{rank}-{len(items)}x{items.shape[1]}-{omega}.npy"
    if not path.exists():
        flat = queries.reshape(-1, dim).astype(np.float64)
        matrices = np.empty((1 if omega is None else len(METRICS), count, len(items)))
        for start in range(0, len(items), _CHUNK):
            some = items[start : start + _CHUNK].astype(np.float64)
            cross = (flat @ some.reshape(-1, dim).T).reshape(count, rank, len(some), -1)
            matrices[:, :, start : start + _CHUNK] = _distances(cross.swapaxes(1, 2), omega)
        np.save(path.with_suffix(".partial.npy"), matrices)
        path.with_suffix(".partial.npy").rename(path)
    return dict(zip(METRICS, np.load(path, mmap_mode="r"), strict=False))


class Truth:
    """For each query, the items that count as being among its ten nearest."""

    def __init__(self, distances: Distances, allowed: NDArray[np.bool_] | None = None) -> None:
        items = np.arange(distances.shape[1]) if allowed is None else np.flatnonzero(allowed)
        self._wanted = min(LIMIT, len(items))
        self._accepted = []
        for row in distances:
            own = row[items]
            last = np.partition(own, self._wanted - 1)[self._wanted - 1]
            self._accepted.append(set(items[own <= last + _TIE].tolist()))

    def recall(self, answers: Sequence[Iterable[int]]) -> float:
        """The share of the exact ten nearest that came back, over the queries answered."""
        pairs = zip(answers, self._accepted, strict=False)
        found = [len(accepted.intersection(answer)) for answer, accepted in pairs]
        return float(np.mean(found)) / self._wanted
