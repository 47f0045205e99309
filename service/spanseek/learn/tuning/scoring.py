"""What a vote would answer in one fold, for many ranks and metrics from one product."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanseek.features.hadamard import Floats
from spanseek.features.probes import Stack
from spanseek.geometry.bases import DEFAULT_TOLERANCE
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.spectra import pivots, squared_cosines
from spanseek.learn.tuning.kernels import judge, overlaps
from spanseek.model.rows import Integers
from spanseek_client.protocol.requests import CreateCollection
from spanseek_client.protocol.values import Metric

NEIGHBORS = np.array([1, 3, 5, 9])
DEFAULT_STEP = NEIGHBORS.tolist().index(CreateCollection.model_fields["neighbors"].default)
_FLOATS_AT_ONCE = 1 << 24  # fewer would leave a product too few rows to run at full speed
_CACHED = 1 << 18  # doubles
ROUNDING = 5e-7  # of float32, in a squared distance, for each unit of the largest overlap


class Comparison(NamedTuple):
    """How sets are compared once they are transformed."""

    rank: int
    metric: Metric
    weighting: float = 0.0


class Bases(NamedTuple):
    vectors: Floats
    """(set, direction, dim). Zero past a set's numerical rank."""
    values: Floats
    """(set, direction), relative to the first."""

    def weights(self, weightings: Sequence[float]) -> Floats:
        """(set, weighting, direction), not yet scaled."""
        powers = np.array(weightings, np.float32)[:, None]
        return np.asarray(self.values[:, None] ** powers * (self.values[:, None] > 0))

    def scaled(self, comparison: Comparison) -> Stack:
        """The scaled bases that a collection with these settings would have."""
        weights = self.weights([comparison.weighting])[:, 0, : comparison.rank]
        weights /= np.linalg.norm(weights, axis=1, keepdims=True).clip(1)
        return Stack.of_equals(self.vectors[:, : comparison.rank] * np.sqrt(weights)[..., None])


def judged(squares: NDArray[Any], labels: Integers, truth: Integers) -> Floats:
    """As `judge` fills it, from squared distances as (query, candidate, item)."""
    found = np.empty((*squares.shape[:2], 2 + len(NEIGHBORS)), np.float32)
    judge(np.ascontiguousarray(squares, np.float32), labels, truth, NEIGHBORS, found)
    return found


def decomposed(samples: Doubles, center: bool, sets: Sequence[Integers], rank: int) -> Bases:
    """The leading directions of each set of rows."""
    sizes, dim = np.array([len(each) for each in sets]), samples.shape[1]
    rank = min(rank, sizes.max(), dim)
    vectors = np.zeros((len(sets), rank, dim), np.float32)
    values = np.zeros((len(sets), rank), np.float32)
    for size in np.unique(sizes).tolist():
        alike, kept = np.flatnonzero(sizes == size), min(rank, size)
        step = max(1, _CACHED // (size * dim))
        for some in np.split(alike, range(step, len(alike), step)):
            rows = samples[np.array([sets[at] for at in some])]
            if center:
                rows -= rows.mean(axis=1, keepdims=True)
            squares, axes = np.linalg.eigh(rows @ rows.mT if size < dim else rows.mT @ rows)
            squares, axes = squares[:, ::-1][:, :kept], axes.mT[:, ::-1][:, :kept]
            counts = squares > DEFAULT_TOLERANCE**2 * squares[:, :1]
            lengths = np.sqrt(np.where(counts, squares, 1))
            axes = axes * counts[..., None]
            vectors[some, :kept] = (axes / lengths[..., None]) @ rows if size < dim else axes
            values[some, :kept] = counts * lengths / lengths[:, :1]
    return Bases(vectors, values)


def _smallest_angles(cross: Floats, overlap: Floats, right: NDArray[np.bool_]) -> Floats:
    """Squared, from (query, i, j, item). Those that cannot affect the outcome are given as π².

    The items of the largest overlap are measured first. They give a cosine that another item must
    reach to be a neighbour, or the nearest of the right or the wrong label.
    """
    products = cross.transpose(0, 3, 1, 2)
    order, queries = np.argsort(-overlap, axis=1), np.arange(len(cross))[:, None]
    ranked = right[queries, order]
    firsts = order[queries, np.column_stack([ranked.argmax(axis=1), ranked.argmin(axis=1)])]
    probes = products[queries, np.hstack([order[:, : NEIGHBORS[-1]], firsts])].astype(np.float64)
    cosines = squared_cosines(np.ascontiguousarray(probes.reshape(-1, *probes.shape[2:])))[:, -1]
    bars = np.maximum(cosines.reshape(len(cross), -1).min(axis=1) * (1 - 1e-4), 1e-30)
    query, item = np.nonzero(overlap >= bars[:, None])
    near = np.ascontiguousarray(products[query, item] / np.sqrt(bars)[query, None, None])
    reach = pivots(near, 1.0, -1.0).min(axis=0, initial=1) <= 1e-9
    query, item = query[reach], item[reach]
    cosines = squared_cosines(near[reach])[:, -1] * bars[query]
    squares = np.full(overlap.shape, np.pi**2, np.float32)
    squares[query, item] = np.arccos(np.sqrt(cosines.clip(0, 1))) ** 2
    return squares


def _inverse_norms(weights: Floats, ranks: Integers) -> Floats:
    """1/‖w‖ of the weights up to each rank, as (set, weighting, rank)."""
    squares = np.cumsum(weights**2, axis=2)[..., ranks.clip(max=weights.shape[2]) - 1]
    return np.asarray(1 / np.sqrt(squares.clip(1)))


def score(
    stored: Bases,
    labels: Integers,
    asked: Bases,
    truth: Integers,
    comparisons: Sequence[Comparison],
    checkpoint: Callable[[], None],
) -> Floats:
    """(query, comparison, 2 + neighbours), as `judge` fills it."""
    ranks = np.unique([each.rank for each in comparisons])
    weightings = sorted({0.0, *(each.weighting for each in comparisons)})
    (items, other, dim), own = stored.vectors.shape, asked.vectors.shape[1]
    columns = stored.vectors.transpose(1, 0, 2).reshape(-1, dim).T
    ours, theirs = asked.weights(weightings), stored.weights(weightings)
    our_norms, their_norms = _inverse_norms(ours, ranks), _inverse_norms(theirs, ranks).T.copy()
    our_ranks, their_ranks = ours[:, 0].sum(axis=1, keepdims=True), theirs[:, 0].sum(axis=1)
    theirs = np.ascontiguousarray(theirs.transpose(1, 2, 0))
    found = np.empty((len(truth), len(comparisons), 2 + len(NEIGHBORS)), np.float32)
    step = max(1, _FLOATS_AT_ONCE // (items * max(own * other, 16 * len(comparisons))))
    for start in range(0, len(truth), step):
        checkpoint()
        part = slice(start, start + step)
        cross = (asked.vectors[part].reshape(-1, dim) @ columns).reshape(-1, own, other, items)
        sums = overlaps(cross, ours[part], theirs, ranks)
        squares = np.empty((len(cross), len(comparisons), items), np.float32)
        for at, (rank, metric, weighting) in enumerate(comparisons):
            place, kind = int(np.searchsorted(ranks, rank)), weightings.index(weighting)
            overlap, largest = sums[:, place, kind], np.float32(1)
            if metric == "min_angle":
                right = labels == truth[part, None]
                square = _smallest_angles(cross[:, :rank, :rank], overlap, right)
            elif metric == "weighted":
                square = 1 - overlap * their_norms[place, kind] * our_norms[part, kind, place, None]
            else:
                sides = our_ranks[part].clip(1, rank), their_ranks.clip(1, rank)
                largest = np.minimum(*sides) if metric == "containment" else np.add(*sides) / 2
                square = largest - overlap
            np.multiply(square, square > ROUNDING * largest, out=squares[:, at])
        found[part] = judged(squares, labels, truth[part])
    return found
