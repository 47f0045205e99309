"""What a user would run instead. Each gets every core, and the same bases as Spanseek."""

import faiss
import numpy as np

from benchmarks.truth import LIMIT
from benchmarks.workloads import Floats


def _best(overlaps: Floats) -> list[int]:
    best = np.argpartition(-overlaps, min(LIMIT, len(overlaps) - 1))[:LIMIT]
    return [int(at) for at in best[np.argsort(-overlaps[best])]]


class ExactScan:
    """(a) One float32 matrix product against every basis, held in memory."""

    def __init__(self, items: Floats) -> None:
        self._count, self._flat = len(items), items.reshape(-1, items.shape[2])

    def search_batch(self, queries: Floats) -> list[list[int]]:
        products = self._flat @ queries.reshape(-1, queries.shape[2]).T
        cross = products.reshape(self._count, -1, len(queries), queries.shape[1])
        if len(queries) == 1:
            flat = cross.reshape(self._count, -1)
            return [_best(np.vecdot(flat, flat))]
        squares = np.einsum("nij,nij->nj", *[products.reshape(*cross.shape[:2], -1)] * 2)
        return [_best(row) for row in squares.reshape(self._count, len(queries), -1).sum(axis=2).T]

    def search(self, query: Floats) -> list[int]:
        return self.search_batch(query[None])[0]


class DoItYourself:
    """(b) QR, Gaussian probes by BLAS, IndexBinaryFlat and a NumPy rerank. It stores nothing."""

    def __init__(self, items: Floats, bits: int) -> None:
        self._items, self.bits = items, bits
        shape = (items.shape[2], 2 * bits)
        self._probes = np.random.default_rng(0).standard_normal(shape, np.float32)
        self._index = faiss.IndexBinaryFlat(bits)

    def encode(self, bases: Floats) -> np.ndarray:
        """Bits from orthonormal bases of the shape (count, rank, dim)."""
        sides = (bases.reshape(-1, bases.shape[2]) @ self._probes).reshape(*bases.shape[:2], 2, -1)
        return np.packbits(np.einsum("nkm,nkm->nm", sides[:, :, 0], sides[:, :, 1]) > 0, axis=1)

    def ingest(self) -> None:
        for start in range(0, len(self._items), 250):
            bases = np.linalg.qr(self._items[start : start + 250].mT)[0].mT
            self._index.add(self.encode(bases))

    def search(self, shortlist: int, query: Floats) -> list[int]:
        basis = np.linalg.qr(query.T)[0]
        candidates = self._index.search(self.encode(basis.T[None]), shortlist)[1][0]
        cross = (self._items[candidates].reshape(-1, len(basis)) @ basis).reshape(shortlist, -1)
        return [int(candidates[at]) for at in _best(np.vecdot(cross, cross))]


class ProjectorHnsw:
    """(c) FAISS HNSW over each projector's upper triangle (Basri, Hassner and Zelnik-Manor)."""

    def __init__(self, items: Floats, links: int) -> None:
        dim = items.shape[2]
        rows, columns = np.triu_indices(dim)
        self._places = rows * dim + columns
        self._weights = np.where(rows == columns, 1, 2**0.5).astype(np.float32)
        self.index = faiss.IndexHNSWFlat(len(rows), links)
        self.index.hnsw.efConstruction = 200
        self.index.add(self._vectors(items))

    def _vectors(self, bases: Floats) -> Floats:
        projectors = (bases.mT @ bases).reshape(len(bases), -1)
        return np.asarray(projectors.take(self._places, axis=1) * self._weights)

    def search_batch(self, queries: Floats, effort: int) -> list[list[int]]:
        self.index.hnsw.efSearch = effort
        return list(self.index.search(self._vectors(queries), LIMIT)[1].tolist())

    def search(self, effort: int, query: Floats) -> list[int]:
        return self.search_batch(query[None], effort)[0]

    def bytes(self) -> int:
        return len(faiss.serialize_index(self.index))
