"""The bounds of some versions of one rank, in this process's memory."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from spanseek.backends.milvus.tables import Entry
from spanseek.index.bounds.frame import Frame
from spanseek.index.bounds.packing import coarse_blocks, fine_records
from spanseek.index.bounds.scanning import Levels
from spanseek.model.rows import Bases
from spanseek.native.jit import frozen
from spanseek.native.registers import WIDTH

_NAMES_BYTES = 300  # a key and a version, as Python holds them


def bytes_per_item(rank: int, coarse: int, fine: int) -> int:
    return 2 * rank * (coarse + fine) + 4 * rank + _NAMES_BYTES


class Bounded(NamedTuple):
    """What a search needs. It stays valid while the bounds grow."""

    levels: Levels
    """Its rows are places in `keys`."""
    keys: Sequence[str]
    unbounded: list[str]
    """The keys of versions whose bases could not be read. A search must try them all."""


class _Growing:
    """An array that is only appended to, so that earlier views of it stay as they were."""

    def __init__(self, dtype: DTypeLike, *shape: int) -> None:
        self.filled = self._room = np.empty((0, *shape), dtype)

    def append(self, more: NDArray[Any]) -> None:
        start, end = len(self.filled), len(self.filled) + len(more)
        if end > len(self._room):
            self._room = np.empty((2 * end, *more.shape[1:]), self._room.dtype)
            self._room[:start] = self.filled
        self._room[start:end] = more
        self.filled = self._room[:end]


class GrowingLevels:
    """A version's bounds never change, and are kept when it stops being current."""

    def __init__(self, frame: Frame, rank: int, weighting: float) -> None:
        self._frame, self._rank, self._weighting = frame, rank, weighting
        self.keys: list[str] = []
        self.versions: set[str] = set()
        fine = len(frame.directions)
        self._loose = np.empty((0, rank, fine), np.float32)
        """The coordinates of the last items, which fill no block yet."""
        self._arrays = (
            _Growing(np.int32, rank, frame.coarse // 2, WIDTH),
            _Growing(np.int32, rank, fine // 2),
            _Growing(np.float32, rank if weighting else 0),
            _Growing(np.uint32),
        )

    @property
    def size(self) -> int:
        """In bytes."""
        frame = self._frame
        return len(self.keys) * bytes_per_item(self._rank, frame.coarse, len(frame.directions))

    @property
    def levels(self) -> Levels:
        return Levels(self._frame.directions, *(frozen(each.filled) for each in self._arrays))

    def append(self, entries: Sequence[Entry], bases: Bases) -> None:
        """The bases must lie end to end."""
        frame, rank, count = self._frame, self._rank, len(entries)
        dim = frame.directions.shape[1]
        coordinates = (bases.floats.reshape(-1, dim) @ frame.directions.T).reshape(count, rank, -1)
        unblocked = np.concatenate([self._loose, coordinates])
        weights = np.empty((count, 0))
        if self._weighting:
            weights = bases.scales(rank, dim, self._weighting).clip(0, 1) ** 2
        places = len(self.keys) + np.arange(count)
        more: list[NDArray[Any]] = [coarse_blocks(unblocked, frame.coarse)]
        more += fine_records(coordinates), weights, places
        for array, added in zip(self._arrays, more, strict=True):
            array.append(added)
        self._loose = unblocked[len(unblocked) // WIDTH * WIDTH :].copy()
        self.keys += (entry.key for entry in entries)
        self.versions.update(entry.version for entry in entries)
