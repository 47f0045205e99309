"""Rows sorted into their groups. Beyond a few megabytes they wait in a temporary file."""

import itertools
import tempfile
from collections.abc import Iterator, Sequence
from typing import IO, Any, Self

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.blocks import Block, Rows

_BUFFER_BYTES = 32 << 20


class Spool:
    """Takes rows in the file's order, each with its group's number, and gives them by group.

    A full buffer is sorted by group and written out, so a group is one piece of each buffer.
    """

    def __init__(self) -> None:
        self._waiting: list[tuple[NDArray[Any], NDArray[Any], NDArray[Any]]] = []
        self._waiting_bytes = self._rows = self._runs = self._width = 0
        self._last_group = -1
        self._file: IO[bytes] | None = None
        self._kept: Block | None = None
        """The last buffer, which stays in memory."""
        self._written: list[tuple[int, int, np.dtype[Any]]] = []
        """Where each other buffer's numbers and positions start, and the numbers' type."""
        self._pieces: list[NDArray[np.int64]] = []
        """For each buffer, rows of: the group, the buffer, the first row, the number of rows."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file:
            self._file.close()

    def add(self, numbers: NDArray[Any], groups: NDArray[Any]) -> None:
        """The next rows of the file. Those of group -1 are dropped, and leave a gap."""
        if self._waiting_bytes > _BUFFER_BYTES:
            self._write(self._sorted())
        positions = np.arange(self._rows, self._rows + len(numbers))
        self._rows, self._width = self._rows + len(numbers), numbers.shape[1]
        if not (kept := groups >= 0).all():
            numbers, positions, groups = numbers[kept], positions[kept], groups[kept]
        if len(groups):
            self._runs += int(np.count_nonzero(np.diff(groups, prepend=self._last_group)))
            self._last_group = int(groups[-1])
            self._waiting.append((numbers, positions, groups))
            self._waiting_bytes += numbers.nbytes + positions.nbytes + groups.nbytes

    def _sorted(self) -> Block:
        numbers, positions, groups = map(np.concatenate, zip(*self._waiting, strict=True))
        self._waiting, self._waiting_bytes = [], 0
        if (np.diff(groups) < 0).any():
            order = np.argsort(groups, kind="stable")
            numbers, positions, groups = numbers[order], positions[order], groups[order]
        present, firsts, counts = np.unique(groups, return_index=True, return_counts=True)
        buffer = np.full(len(present), len(self._written))
        self._pieces.append(np.column_stack([present, buffer, firsts, counts]))
        return Block(np.ascontiguousarray(numbers), positions)

    def _write(self, block: Block) -> None:
        self._file = self._file or tempfile.TemporaryFile(prefix="spanseek-rows-")  # noqa: SIM115
        start = self._file.tell()
        self._file.writelines([block.numbers.data, block.positions.data])
        self._written.append((start, start + block.numbers.nbytes, block.numbers.dtype))

    def _load(self, array: NDArray[Any], start: int, first: int) -> NDArray[Any]:
        file: Any = self._file
        file.seek(start + first * array.strides[0])
        file.readinto(array.data)
        return array

    def _block(self, buffer: int, first: int, count: int) -> Block:
        if self._kept and buffer == len(self._written):
            return Block(*(array[first : first + count] for array in self._kept))
        numbers, positions, dtype = self._written[buffer]
        return Block(
            self._load(np.empty((count, self._width), dtype), numbers, first),
            self._load(np.empty(count, np.int64), positions, first),
        )

    def groups(self, names: Sequence[str] = ()) -> Iterator[tuple[int, Rows]]:
        """Each group's number and rows, once all have been added. `names` are the columns'."""
        if self._waiting:
            self._kept = self._sorted()
        pieces = np.concatenate([np.empty((0, 4), np.int64), *self._pieces])
        self._pieces = []
        pieces = pieces[np.argsort(pieces[:, 0], kind="stable")]
        edges = np.flatnonzero(np.diff(pieces[:, 0], prepend=-1, append=-1))
        # Groups that take turns row by row were recorded side by side, and not one after another.
        interleaved = self._runs > max(len(edges) - 1, pieces[:, 3].sum() / 2)
        for start, end in itertools.pairwise(edges):
            own = pieces[start:end].tolist()
            blocks = (self._block(*piece[1:]) for piece in own)
            count = sum(piece[3] for piece in own)
            yield own[0][0], Rows(blocks, count, self._width, bool(interleaved), names)
