"""Short vectors that are never farther apart than the subspaces that they stand for.

A subspace is a symmetric matrix: its projector, or M under the weighted metric. Its *sketch* is
that matrix's coordinates along a few orthonormal matrices, which can only shorten the Frobenius
distance. So two items whose sketches are far apart need no comparison. The matrices are learned
from a sample; a poor choice costs time, and never a pair.
"""

import math
from collections.abc import Iterator

import numpy as np

from spanseek.analysis.items import PER_PRODUCT_FLOP, Items
from spanseek.features.hadamard import Floats
from spanseek.geometry.tables import block_places
from spanseek.index.bounds.frame import leading_axes
from spanseek.model.meter import Meter
from spanseek.model.rows import Integers
from spanseek.native.pool import spread

WIDTH = 62  # `Sketches` adds two columns
_SAMPLE, _SAMPLE_FLOATS = 2000, 1 << 23
_ROUNDING = 1e-4  # times the rank: float32's error in a squared distance is under a fifth of it
_LEAF, _BOX_AXES = 512, 16


def _frame_size(items: Items) -> int:
    return min(items.dim, 96, max(32, 3 * int(items.ranks.max())))


def _work(items: Items) -> float:
    size = _frame_size(items)
    products = 2.0 * int(items.ranks.sum()) * size * (items.dim + size)
    return PER_PRODUCT_FLOP * products + len(items) * size * size * (PER_PRODUCT_FLOP * WIDTH + 20)


def _flattened(vectors: Floats, frame: Floats) -> Floats:
    """The upper triangle of each matrix within a frame, scaled so that distances are kept."""
    inside = (vectors.reshape(-1, vectors.shape[2]) @ frame.T).reshape(*vectors.shape[:2], -1)
    rows, columns = np.triu_indices(len(frame))
    twice = np.where(rows == columns, 1, math.sqrt(2)).astype(np.float32)
    return np.asarray((inside.mT @ inside)[:, rows, columns] * twice)


def _points(items: Items, meter: Meter) -> Floats:
    count = min(_SAMPLE, _SAMPLE_FLOATS // (items.dim * int(items.ranks.max())) + 1)
    sample = items.at(np.sort(np.random.default_rng(0).permutation(len(items))[:count]))
    stacks = [sample.block(places).vectors for places in block_places(sample)]
    vectors = np.concatenate([stack.reshape(-1, items.dim) for stack in stacks])
    frame = leading_axes(vectors, _frame_size(items), meter.checkpoint)
    flat = np.concatenate([_flattened(stack, frame) for stack in stacks])
    centre = flat.mean(axis=0)
    axes = leading_axes(flat - centre, WIDTH, meter.checkpoint)
    points, runs = np.empty((len(items), len(axes)), np.float32), list(block_places(items))

    def fill(part: slice) -> None:
        meter.checkpoint()
        for places in runs[part]:
            points[places] = (_flattened(items.block(places).vectors, frame) - centre) @ axes.T

    spread(fill, len(runs), 8)
    return points


def _leaves(points: Floats, places: Integers) -> Iterator[Integers]:
    """Compact groups of the places, by halving along the widest axis."""
    if len(places) <= _LEAF:
        yield places
        return
    some = points[places]
    order = np.argpartition(some[:, some.var(axis=0).argmax()], len(places) // 2)
    for half in np.split(places[order], [len(places) // 2]):
        yield from _leaves(points, half)


class Sketches:
    """Those of some items, for finding the pairs within a Frobenius distance."""

    def __init__(self, items: Items, meter: Meter) -> None:
        meter.charge(_work(items))
        points = _points(items.fetched(), meter)
        self._slack = _ROUNDING * int(items.ranks.max())
        # The product of a row of each is the squared distance.
        squares, ones = np.vecdot(points, points)[:, None], np.ones_like(points[:, :1])
        self._left = np.hstack([points, squares, ones])
        self._right = np.hstack([-2 * points, ones, squares])
        self._points = np.ascontiguousarray(points[:, :_BOX_AXES])

    def tiles(
        self, first: Integers, second: Integers, radius: float
    ) -> list[tuple[Integers, Integers]]:
        """Pairs of groups of places, which hold every near pair between two lists of places."""
        ours = list(_leaves(self._points, first))
        theirs = ours if first is second else list(_leaves(self._points, second))
        boxes = [self._points[leaf] for leaf in theirs]
        lows, highs = (np.array([end(box, axis=0) for box in boxes]) for end in (np.min, np.max))
        tiles = []
        for number, leaf in enumerate(ours):
            box = self._points[leaf]
            gaps = np.maximum(lows - box.max(axis=0), box.min(axis=0) - highs).clip(0)
            near = np.flatnonzero(np.vecdot(gaps, gaps) <= radius**2 + self._slack).tolist()
            tiles += [(leaf, theirs[at]) for at in near if at >= number or ours is not theirs]
        return tiles

    def near(self, rows: Integers, columns: Integers, radius: float) -> tuple[Integers, Integers]:
        """The pairs of places in a tile that may be within the distance."""
        squares = self._left[rows] @ self._right[columns].T
        down, across = np.divmod(np.flatnonzero(squares <= radius**2 + self._slack), len(columns))
        return rows[down], columns[across]
