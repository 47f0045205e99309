"""What a user would run instead: a NumPy scan, or a FAISS index with a NumPy rerank.

They hold the same float32 bases as Spanseek, trust a query to be orthonormal, store nothing, and
return only row numbers and distances.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from benchmarks.measure import Hits
from benchmarks.truth import LIMIT
from benchmarks.workloads import Floats

FORMS = ("items first", "query first", "stacked")
"""Ways to write a product with many bases. Which is quickest depends on the BLAS and the shape."""

_TRAINING = 20_000  # items that a PCA learns from
_CHUNK = 250
_CACHED_BYTES = 1 << 19


def _best(overlaps: Floats, most: float) -> Hits:
    """The places of the largest overlaps, and their distances. `most` is that of distance 0."""
    best = np.argpartition(overlaps, -LIMIT)[-LIMIT:]
    best = best[np.argsort(-overlaps[best])]
    return Hits(best, np.sqrt(np.abs(most - overlaps[best])))


def _overlaps(bases: Floats, query: Floats, form: str = "stacked") -> Floats:
    """‖UᵀQ‖² for each basis U."""
    flat = bases.reshape(-1, bases.shape[2])
    if form == "query first":
        cross = query @ flat.T
        squares = np.einsum("ij,ij->j", cross, cross)
    else:
        cross = (bases if form == "stacked" else flat) @ query.T
        squares = np.square(cross, out=cross)
    rows = squares.reshape(len(bases), -1)
    return np.asarray(rows @ np.ones(rows.shape[1], np.float32))


def scan(items: Floats, form: str, query: Floats) -> Hits:
    """The ten nearest under `projection`, by one product in one of the FORMS."""
    return _best(_overlaps(items, query, form), (items.shape[1] + len(query)) / 2)


def _axes(rows: Floats, count: int) -> Floats:
    """The leading right singular vectors, as columns."""
    return np.asarray(np.linalg.eigh((rows.T @ rows).astype(float))[1][:, ::-1][:, :count], "f4")


def _sample(items: Floats) -> Floats:
    return items[np.random.default_rng(0).permutation(len(items))[:_TRAINING]]


class GaussianBits:
    """The signs of aᵀPb, for a projector P and Gaussian a and b."""

    def __init__(self, dim: int, bits: int) -> None:
        self._probes = np.random.default_rng(0).standard_normal((dim, 2 * bits), np.float32)
        self._thresholds = np.zeros(bits, np.float32)

    def centre(self, bases: Floats) -> None:
        """Take signs about these bases' mean projector, so that no bit is the same for all."""
        rows = bases.reshape(-1, bases.shape[2])
        left, right = np.split(self._probes, 2, axis=1)
        self._thresholds = (left * (rows.T @ rows @ right)).sum(axis=0) / len(bases)

    def __call__(self, bases: Floats) -> NDArray[Any]:
        sides = (bases.reshape(-1, bases.shape[2]) @ self._probes).reshape(*bases.shape[:2], 2, -1)
        products = np.einsum("nkm,nkm->nm", sides[:, :, 0], sides[:, :, 1])
        return np.packbits(products > self._thresholds, axis=1)


class Projectors:
    """Each projector's upper triangle as a vector (Basri, Hassner and Zelnik-Manor), after PCA."""

    def __init__(self, bases: Floats, length: int, rotate: bool) -> None:
        dim = bases.shape[2]
        rows, columns = np.triu_indices(dim)
        self._places = rows * dim + columns
        weights = np.where(rows == columns, 1, 2**0.5).astype(np.float32)
        chunks = np.split(bases, range(_CHUNK, len(bases), _CHUNK))
        vectors = np.concatenate([self._triangles(chunk) * weights for chunk in chunks])
        mean = vectors.mean(axis=0)
        axes = _axes(vectors - mean, length)
        if rotate:
            axes @= np.linalg.qr(np.random.default_rng(0).standard_normal((length, length)))[0]
        self._matrix, self._offset = weights[:, None] * axes, mean @ axes

    def _triangles(self, bases: Floats) -> Floats:
        # The copy keeps NumPy from calling syrk, which is slower than gemm at these sizes.
        projectors = (bases.mT @ bases.copy()).reshape(len(bases), -1)
        return np.asarray(projectors.take(self._places, axis=1))

    def __call__(self, bases: Floats) -> NDArray[Any]:
        return np.asarray(self._triangles(bases) @ self._matrix - self._offset)


@dataclass(frozen=True)
class Recipe:
    """How to build a FAISS pipeline."""

    frame: int
    """PCA reduces the bases to this dim, if theirs is larger."""
    length: int
    """The number of bits for a binary index, and otherwise of a projector's components."""
    factory: str
    """The index, as FAISS's factory spells it. Binary ones start with B."""
    centred: bool = False
    """Whether bits are signs about the mean projector."""

    @property
    def binary(self) -> bool:
        return self.factory.startswith("B")

    def __str__(self) -> str:
        kind = f"{'centred ' * self.centred}bits" if self.binary else "projector components"
        return f"{self.factory} on {self.length} {kind} of dim {self.frame}"


class Pipeline:
    """An index that finds a shortlist, which is then compared exactly."""

    def __init__(self, recipe: Recipe, items: Floats) -> None:
        sample, dim = _sample(items), items.shape[2]
        self._frame = _axes(sample.reshape(-1, dim), recipe.frame) if recipe.frame < dim else None
        reduced = self._reduced(sample)
        self._encode: GaussianBits | Projectors
        self._index: Any
        if recipe.binary:
            self._encode = GaussianBits(reduced.shape[2], recipe.length)
            if recipe.centred:
                self._encode.centre(reduced)
            self._index = faiss.index_binary_factory(recipe.length, recipe.factory)
        else:
            # RaBitQ wants every component to vary alike, and Panorama the largest first.
            self._encode = Projectors(reduced, recipe.length, rotate="RaBitQ" in recipe.factory)
            self._index = faiss.index_factory(recipe.length, recipe.factory)
        if hasattr(self._index, "hnsw"):
            self._index.hnsw.efConstruction = 128
        chunks = np.split(items, range(_CHUNK, len(items), _CHUNK))
        vectors = np.concatenate([self._encode(self._reduced(chunk)) for chunk in chunks])
        self._index.train(vectors)
        self._index.add(vectors)
        self._effort = 0

    def __getstate__(self) -> dict[str, Any]:
        """FAISS pickles its other indexes itself, but not the binary ones."""
        if isinstance(self._index, faiss.IndexBinary):
            return {**vars(self), "_index": faiss.serialize_index_binary(self._index)}
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(self._index, np.ndarray):
            self._index = faiss.deserialize_index_binary(self._index)

    def _reduced(self, bases: Floats) -> Floats:
        if self._frame is None:
            return bases
        return (bases.reshape(-1, bases.shape[2]) @ self._frame).reshape(*bases.shape[:2], -1)

    @property
    def knob(self) -> str | None:
        """FAISS's name for the effort of a search. A flat index has none."""
        if hasattr(self._index, "hnsw"):
            return "efSearch"
        return "nprobe" if hasattr(self._index, "nprobe") else None

    def _shortlists(self, effort: int, size: int, queries: Floats) -> NDArray[np.int64]:
        """Where FAISS finds too few it gives -1, which then stands for the last item."""
        if effort != self._effort and self.knob:
            setattr(getattr(self._index, "hnsw", self._index), self.knob, effort)
            self._effort = effort
        return np.asarray(self._index.search(self._encode(self._reduced(queries)), size)[1])

    def search(self, items: Floats, effort: int, shortlist: int, query: Floats) -> Hits:
        found = self._shortlists(effort, shortlist, query[None])[0]
        best, distances = _best(_overlaps(items.take(found, axis=0), query), len(query))
        return Hits(found[best], distances)

    def search_batch(self, items: Floats, effort: int, shortlist: int, queries: Floats) -> Hits:
        """One call of FAISS, and products for as many queries at once as the cache holds."""
        found = self._shortlists(effort, shortlist, queries)
        step = max(1, _CACHED_BYTES // (shortlist * items[0].nbytes))
        overlaps = np.empty(found.shape, np.float32)
        for part in (slice(at, at + step) for at in range(0, len(found), step)):
            bases = items.take(found[part], axis=0)
            cross = bases.reshape(len(bases), -1, items.shape[2]) @ queries[part].mT
            rows = cross.reshape(len(bases), shortlist, -1)
            overlaps[part] = np.vecdot(rows, rows)
        best = np.argsort(-overlaps, axis=1)[:, :LIMIT]
        squares = queries.shape[1] - np.take_along_axis(overlaps, best, 1)
        return Hits(np.take_along_axis(found, best, 1), np.sqrt(np.abs(squares)))

    def search_in_threads(
        self, pool: Executor, parts: int, items: Floats, effort: int, size: int, queries: Floats
    ) -> Hits:
        """The same, in parts that a pool's threads share, so that the rerank uses every core."""

        def search(some: Floats) -> Hits:
            faiss.omp_set_num_threads(1)  # each thread has its own setting
            return self.search_batch(items, effort, size, some)

        found = pool.map(search, np.array_split(queries, min(parts, len(queries))))
        return Hits(*map(np.concatenate, zip(*found, strict=True)))
