"""Exact distances in plain NumPy, and recall against them."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.workloads import CACHE, Floats

LIMIT = 10
METRICS = ("projection", "containment", "geodesic", "binet_cauchy", "min_angle", "periodic")
_TIE = 1e-6  # a hit this near the tenth exact distance counts
_SCREENED = 100  # a float32 scan of every item passes this many on to float64
_CHUNK = 500


def _distances(cross: NDArray[Any], omega: float | None) -> NDArray[Any]:
    """From (..., k, k′) products: `projection`, or given omega a row for each of METRICS.

    For binet_cauchy it is −log Π cos²θ, which has the same order.
    """
    gap, fewest = abs(cross.shape[-2] - cross.shape[-1]), min(cross.shape[-2:])
    sines = np.maximum(fewest - np.einsum("...ij,...ij", cross, cross), 0)
    rows = [np.sqrt(sines + gap / 2)]
    if omega is not None:
        cross = np.ascontiguousarray(cross, np.float64)
        gram = cross @ cross.mT if cross.shape[-2] == fewest else cross.mT @ cross
        cosines = np.clip(np.linalg.eigvalsh(gram), 1e-300, 1)
        angles = np.arccos(np.sqrt(cosines))
        rows += [
            np.sqrt(sines),
            np.sqrt((angles**2).sum(-1) + gap * np.pi**2 / 4),
            -np.log(cosines).sum(-1),
            angles.min(-1),
            np.sqrt(np.log1p(omega**2 * (1 - cosines)).sum(-1) + gap / 2 * np.log1p(omega**2)),
        ]
    return np.array(rows)


def _in_float64(bases: Floats) -> NDArray[np.float64]:
    """Rows that are orthonormal to 1e-7 become so to 1e-14, by one Newton–Schulz step."""
    rows = bases.astype(np.float64)
    return np.asarray(1.5 * rows - 0.5 * (rows @ rows.mT) @ rows)


class Truth:
    """Each query's tenth exact distance, which is cached on disk, and recall against that.

    Item i is the first `ranks[i]` rows of its basis, and a rank of 0 leaves it out.
    """

    def __init__(
        self,
        items: Floats,
        queries: Floats,
        metric: str = "projection",
        ranks: NDArray[np.intp] | None = None,
    ) -> None:
        self.queries, self._items, self._metric = queries, items, METRICS.index(metric)
        self._ranks = np.full(len(items), items.shape[1]) if ranks is None else ranks
        self._omega = None if metric == "projection" else items.shape[1] ** -0.5
        self._wanted = min(LIMIT, int(np.count_nonzero(self._ranks)))
        parts = queries, items[::1000], self._ranks, np.array([bool(self._omega), *queries.shape])
        key = hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:16]
        path = CACHE / f"truth-{key}.npy"
        if not path.exists():
            CACHE.mkdir(parents=True, exist_ok=True)
            np.save(path.with_suffix(".partial.npy"), self._tenth_distances())
            path.with_suffix(".partial.npy").rename(path)
        self._tenth = np.load(path)[:, self._metric]

    def recall(self, answers: Sequence[Iterable[int]]) -> float:
        """The share of the exact ten nearest that came back, for the first queries in order."""
        found = 0
        for query, tenth, answer in zip(self.queries, self._tenth, answers, strict=False):
            hits = np.unique(np.fromiter(answer, np.intp)[:LIMIT])
            found += int(np.sum(self._exact(query, hits)[self._metric] <= tenth + _TIE))
        return found / (len(answers) * self._wanted)

    def _exact(self, query: Floats, rows: NDArray[np.intp]) -> NDArray[np.float64]:
        """(metrics, rows) distances in float64."""
        distances = np.full((len(METRICS) if self._omega else 1, len(rows)), np.inf)
        for rank in set(self._ranks[rows].tolist()) - {0}:
            own = self._ranks[rows] == rank
            cross = _in_float64(self._items[rows[own], :rank]) @ _in_float64(query).T
            distances[:, own] = _distances(cross, self._omega)
        return distances

    def _rough(self) -> Floats:
        """(queries, metrics, items) distances from float32 products."""
        count, query_rank, dim = self.queries.shape
        flat = self.queries.reshape(-1, dim)
        shape = count, len(METRICS) if self._omega else 1, len(self._items)
        rough = np.full(shape, np.inf, np.float32)
        for rank in set(self._ranks.tolist()) - {0}:
            own = np.flatnonzero(self._ranks == rank)
            for rows in np.split(own, range(_CHUNK, len(own), _CHUNK)):
                # The items are the last axis in memory, so that sums over a pair run in SIMD.
                bases = self._items[rows, :rank].swapaxes(0, 1).reshape(-1, dim)
                cross = (flat @ bases.T).reshape(count, query_rank, rank, len(rows))
                distances = _distances(np.moveaxis(cross, 3, 1), self._omega)
                rough[:, :, rows] = distances.swapaxes(0, 1)
        return rough

    def _tenth_distances(self) -> NDArray[np.float64]:
        """(queries, metrics)"""
        kept, tenth = min(_SCREENED, len(self._items)), []
        for query, scores in zip(self.queries, self._rough(), strict=True):
            nearest = np.unique(np.argpartition(scores, kept - 1)[:, :kept])
            tenth.append(np.sort(self._exact(query, nearest))[:, self._wanted - 1])
        return np.array(tenth)
