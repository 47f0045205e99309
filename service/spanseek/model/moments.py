"""Sets that are too large to keep or to send whole: some of their samples, and the moments of all.

The count n, the mean m and any root R of the scatter, RᴴR = Σ (x − m)ᴴ(x − m), give a set's
subspace exactly, under any offset and matrix: the rows R and √n m have the same XᴴX as the samples.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek_client.protocol.requests import Moments

MOST_SAMPLES = 4096
"""That an item keeps."""
LONGEST_WHOLE = 2048
"""The dim up to which a root is always whole. Beyond it, its leading directions are kept."""
_BLOCK_VALUES = 1 << 20
_GOLDEN = (math.sqrt(5) - 1) / 2


def even_choice(count: int, most: int, seed: int = 0) -> NDArray[np.int64]:
    """Up to `most` ascending positions among `count`, evenly spread but with no period.

    They are those at which i·φ has the lowest fractions, after a shift that the seed gives.
    """
    if count <= most:
        return np.arange(count)
    turns = (np.arange(count) * _GOLDEN + np.random.default_rng(seed).random()) % 1
    return np.sort(np.argpartition(turns, most)[:most])


def _wide(array: NDArray[Any]) -> NDArray[Any]:
    return array.astype(np.result_type(array, np.float64), copy=False)


def _root_of(scatter: NDArray[Any]) -> NDArray[Any]:
    """Each coordinate is scaled first, or rounding would drown those with small units."""
    scales = np.sqrt(scatter.diagonal().real.clip(0))
    safe = np.where(scales > 0, scales, 1)
    squares, axes = np.linalg.eigh(scatter / safe / safe[:, None])
    squares[squares < len(squares) * np.finfo(float).eps * squares[-1]] = 0
    return np.ascontiguousarray((axes * np.sqrt(squares)).conj().T * scales)


def _most_rows(dim: int) -> int:
    return max(1, LONGEST_WHOLE**2 // dim)


def is_whole(moments: Moments) -> bool:
    """Whether the root is sure to have every direction of the samples."""
    rows, dim = moments.root.shape
    return bool(dim <= LONGEST_WHOLE or rows < _most_rows(dim))


def _shortened(rows: NDArray[Any]) -> NDArray[Any]:
    """As few rows as give the same RᴴR, or else as many leading directions as may be kept."""
    if len(rows) > rows.shape[1]:
        rows = _root_of(rows.conj().T @ rows)
    if len(rows) > (most := _most_rows(rows.shape[1])):
        rows = np.linalg.eigh(rows @ rows.conj().T)[1][:, -most:].conj().T @ rows
    return rows


def moments_of(samples: NDArray[Any]) -> Moments:
    rows = _wide(samples) - samples[0]  # so that equal samples have no scatter at all
    mean = rows.mean(axis=0)
    return Moments(count=len(rows), mean=mean + samples[0], root=_shortened(rows - mean))


def streamed_moments(parts: Iterable[NDArray[Any]], dim: int) -> Moments | None:
    """Those of many more samples than `dim`, which come in parts. None if there are none."""
    gram, total, count, shift = np.zeros((dim, dim)), np.zeros(dim), 0, np.zeros(dim)
    for part in parts:
        if not count:  # or a large offset would cancel every digit of the scatter
            shift = _wide(part).mean(axis=0)
        for at in range(0, len(part), step := max(1, _BLOCK_VALUES // dim)):
            moved = part[at : at + step] - shift
            gram, total = gram + moved.conj().T @ moved, total + moved.sum(axis=0)
        count += len(part)
    if not count:
        return None
    root = _shortened(_root_of(gram - np.outer(total.conj(), total) / count))
    return Moments(count=count, mean=shift + total / count, root=root)


def joined_moments(first: Moments, second: Moments) -> Moments:
    """The scatter of both is their own, and that between their means."""
    count, step = first.count + second.count, _wide(second.mean) - first.mean
    between = math.sqrt(first.count * second.count / count) * step
    root = _shortened(np.vstack([first.root, second.root, between]))
    return Moments(count=count, mean=first.mean + step * (second.count / count), root=root)
