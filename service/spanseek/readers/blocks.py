"""From the rows of one set or signal, which may come in several blocks, to sets."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from spanseek.readers import values
from spanseek.readers.sets import Context

_BLOCK_VALUES = 1 << 20
_FEWEST_ROWS_A_DIM = 4  # with fewer, condensing saves too little


class Block(NamedTuple):
    numbers: NDArray[Any]
    positions: NDArray[np.int64]
    """Of each row among the file's rows of data, from 0."""


@dataclass(frozen=True)
class Rows:
    """The rows of one set or signal. The blocks can be read once."""

    blocks: Iterable[Block]
    count: int
    width: int
    interleaved: bool = False
    """Whether other signals' rows lie between this one's with no time passing."""
    names: Sequence[str] = field(default=())

    @classmethod
    def of(cls, matrix: NDArray[Any], context: Context, what: str) -> Self:
        """All the rows of a matrix in memory."""
        step = max(1, _BLOCK_VALUES // max(1, matrix.shape[1]))

        def blocks() -> Iterator[Block]:
            for at in range(0, len(matrix), step):
                part = matrix[at : at + step]
                values.require_complete(part, context, what, at)
                yield Block(part, np.arange(at, at + len(part)))

        return cls(blocks(), *matrix.shape)

    def mended(self, context: Context, what: str) -> Iterator[Block]:
        """The blocks with their missing values filled, if that was asked for."""
        if context.options.missing != "fill":
            yield from self.blocks
            return
        matrix, positions = map(_joined, zip(*self.blocks, strict=True))
        if not values.complete_rows(matrix).all():
            matrix = values.filled(matrix, context, what, self.names)
        yield Block(matrix, positions)

    def complete(self, context: Context, what: str) -> Iterator[Block]:
        """The blocks, less any rows that still lack a value."""
        for block in self.mended(context, what):
            if not (kept := values.complete_rows(block.numbers)).all():
                context.skipped["rows with missing values"] += int((~kept).sum())
                block = Block(block.numbers[kept], block.positions[kept])
            if len(block.numbers):
                yield block

    def matrix(self, context: Context, what: str, whole: bool = False) -> NDArray[Any] | None:
        """The rows as one matrix, or None if all were dropped. A `whole` one is never condensed."""
        parts = (block.numbers for block in self.complete(context, what))
        if self.is_condensed(context) and not whole:
            matrix = _condensed(parts, self.width, bool(context.options.center))
            context.tallies["large sets sent as fewer samples that give the same subspace"] += 1
        else:
            matrix = _joined(kept) if (kept := list(parts)) else None
        context.skipped["sets with no complete row"] += matrix is None
        return matrix

    def is_condensed(self, context: Context) -> bool:
        return (
            context.largest_set is not None
            and context.options.kind != "basis"
            and 8 * self.count * self.width > context.largest_set
            and self.count > _FEWEST_ROWS_A_DIM * self.width
        )


def _joined(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _condensed(parts: Iterable[NDArray[Any]], dim: int, center: bool) -> NDArray[Any] | None:
    """At most 2·dim rows with the same singular values and directions as all the samples X.

    They are a square root R of XᴴX. For centred samples they are ±R/√2, whose mean is zero, so
    that centring them again changes nothing.
    """
    gram, total, count, shift = np.zeros((dim, dim)), np.zeros(dim), 0, np.zeros(dim)
    for part in parts:
        if center and not count:  # or a large offset would cancel every digit of the scatter
            shift = values.doubles(part).mean(axis=0)
        for at in range(0, len(part), step := max(1, _BLOCK_VALUES // dim)):
            moved = part[at : at + step] - shift
            gram, total = gram + moved.T @ moved.conj(), total + moved.sum(axis=0)
        count += len(part)
    if not count:
        return None
    squares, axes = np.linalg.eigh(gram - center * np.outer(total, total.conj()) / count)
    root = (axes * np.sqrt(np.maximum(squares, 0))).T[::-1]
    return np.concatenate([root, -root]) / np.sqrt(2) if center else np.ascontiguousarray(root)
