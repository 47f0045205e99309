"""From the rows of one set or signal, which may come in several blocks, to sets."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from spanseek.model.moments import MOST_SAMPLES, even_choice, streamed_moments
from spanseek.readers import values
from spanseek.readers.sets import Context, VectorSet

_BLOCK_VALUES = 1 << 20
_FEWEST_ROWS_A_DIM = 4  # with fewer, condensing saves too little
_FEWEST_KEPT = 256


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
    originals: list[str] | None = None
    """Of embedded rows, none of which lacks a value."""

    @classmethod
    def of(
        cls, matrix: NDArray[Any], context: Context, what: str, originals: list[str] | None = None
    ) -> Self:
        """All the rows of a matrix in memory."""
        step = max(1, _BLOCK_VALUES // max(1, matrix.shape[1]))

        def blocks() -> Iterator[Block]:
            for at in range(0, len(matrix), step):
                part = matrix[at : at + step]
                values.require_complete(part, context, what, at)
                yield Block(part, np.arange(at, at + len(part)))

        return cls(blocks(), len(matrix), matrix.shape[1], originals=originals or None)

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

    def matrix(self, context: Context, what: str) -> NDArray[Any] | None:
        """The rows as one matrix, or None if all were dropped."""
        kept = [block.numbers for block in self.complete(context, what)]
        context.skipped["sets with no complete row"] += not kept
        return _joined(kept) if kept else None

    def as_set(
        self,
        context: Context,
        what: str,
        id: str,
        kind: str | None,
        label: Any,
        metadata: dict[str, Any],
    ) -> VectorSet | None:
        """None if all the rows were dropped. Too many samples for a request are condensed."""
        if kind == "basis" or not self.is_condensed(context):
            if (matrix := self.matrix(context, what)) is None:
                return None
            each = VectorSet.of(id, kind, matrix, label, metadata)
            return replace(each, originals=self.originals) if self.originals else each
        room = (context.largest_set or 0) // (8 * self.width) - self.width  # beside the root
        wanted, chosen = even_choice(self.count, min(MOST_SAMPLES, max(_FEWEST_KEPT, room))), []
        wanted[0] = 0  # so that one is chosen, however many are dropped

        def parts() -> Iterator[NDArray[Any]]:
            seen = 0
            for part, _ in self.complete(context, what):
                first, end = wanted.searchsorted([seen, seen + len(part)])
                chosen.append(part[wanted[first:end] - seen])
                seen += len(part)
                yield part

        if (moments := streamed_moments(parts(), self.width)) is None:
            context.skipped["sets with no complete row"] += 1
            return None
        context.tallies["large sets sent as some of their samples and the moments of all"] += 1
        each = VectorSet(id, np.concatenate(chosen), None, label, metadata, moments=moments)
        return replace(each, originals=self.originals and [self.originals[at] for at in wanted])

    def is_condensed(self, context: Context) -> bool:
        return (
            context.largest_set is not None
            and context.options.kind != "basis"
            and 8 * self.count * self.width + sum(map(len, self.originals or ()))
            > context.largest_set
            and self.count > _FEWEST_ROWS_A_DIM * self.width
        )


def _joined(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
