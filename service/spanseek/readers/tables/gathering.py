"""One pass over a table, which turns its cells into numbers and gives each row its group."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers import values
from spanseek.readers.sets import Context, unreadable
from spanseek.readers.tables import cells
from spanseek.readers.tables.cells import CellError
from spanseek.readers.tables.dialects import detect_decimal
from spanseek.readers.tables.keys import Keys
from spanseek.readers.tables.roles import Roles
from spanseek.readers.tables.source import Chunk, Need, Table
from spanseek_client.protocol.wording import quoted

_FEWEST_SUMMED = 3


class Gatherer:
    def __init__(self, table: Table, roles: Roles, context: Context) -> None:
        self._table, self._roles, self._context = table, roles, context
        scalars = [at for at in roles.values if at not in roles.lengths]
        self._decimal = detect_decimal(table, scalars, context)
        context.settle(decimal=self._decimal)
        if self._decimal == "comma":
            context.note("read the numbers with decimal commas")
        self.keys = Keys(table, roles, context)

    def _column(self, chunk: Chunk, at: int) -> NDArray[Any]:
        if len(column := chunk.columns[at]) != len(chunk.lines):
            raise unreadable(
                f"{self._table.title(at)} is {self._table.unused.get(at)}; ask for it by name"
            )
        try:
            if at in self._roles.lengths:
                return cells.as_vectors(column, self._roles.lengths[at])
            return cells.as_numbers(column, self._decimal)[:, None]
        except CellError as error:
            raise unreadable(
                f"{self._table.place(chunk.lines[error.row], at)}: {error.reason}"
            ) from None

    def _numbers(self, chunk: Chunk) -> NDArray[Any]:
        if chunk.numbers is not None:
            return chunk.numbers
        chosen, count = self._roles.values, len(chunk.lines)
        if not self._table.typed and not self._roles.lengths:
            texts = list(itertools.chain.from_iterable(chunk.columns[at] for at in chosen))
            if (plain := cells.plain_numbers(texts, len(texts), self._decimal)) is not None:
                return np.ascontiguousarray(plain.reshape(-1, count).T)
        parts = [self._column(chunk, at) for at in chosen]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def _require_complete(self, chunk: Chunk, numbers: NDArray[Any]) -> None:
        if self._context.options.missing or values.complete_rows(numbers).all():
            return
        row, column = np.argwhere(~np.isfinite(numbers))[0]
        ends = np.cumsum([self._roles.lengths.get(at, 1) for at in self._roles.values])
        at = self._roles.values[np.searchsorted(ends, column, side="right")]
        cell = chunk.columns[at][row]
        shown = quoted(cell) if isinstance(cell, str) else numbers[row, column]
        is_empty = cell is None or (isinstance(cell, str) and not cell)
        fault = " is empty" if is_empty else f": {shown} is not a finite number"
        raise unreadable(f"{self._table.place(chunk.lines[row], at)}{fault}; {values.WAYS_ON}")

    def _is_unmarked_total(self, chunk: Chunk, last: NDArray[Any], total: NDArray[Any]) -> bool:
        """Whether the last row adds up the others, and lacks a cell that the row above it has."""
        if np.count_nonzero(last) < 2 or not np.allclose(2 * last, total, rtol=1e-4, atol=0):
            return False
        others = set(range(self._table.width)) - set(self._roles.values)
        ends = [chunk.columns[at][-2:] for at in others if len(chunk.columns[at])]
        if any(cells.content(end[-1]) == "empty" != cells.content(end[0]) for end in ends):
            return True
        self._context.doubt(
            f"kept row {chunk.lines[-1]}, though it is the sum of the rows above it"
        )
        return False

    def parts(self) -> Iterator[tuple[NDArray[Any], NDArray[np.int32]]]:
        """Some rows' numbers, with NaN for what is missing, and their groups' numbers."""
        need = Need(self._roles.values, self.keys.columns, self._decimal)
        chunks, count, total = self._table.read(True, need), 0, np.zeros(1)
        for chunk, following in itertools.pairwise(itertools.chain(chunks, [None])):
            assert chunk is not None
            numbers, count = self._numbers(chunk), count + len(chunk.lines)
            if not self._table.typed:
                with np.errstate(all="ignore"):
                    total = total + (np.nansum if chunk.numbers is None else np.sum)(
                        numbers, axis=0
                    )
                    is_total = (
                        not following
                        and count > _FEWEST_SUMMED
                        and self._is_unmarked_total(chunk, numbers[-1], total)
                    )
                if is_total:
                    self._context.skipped["rows of totals"] += 1
                    numbers = numbers[:-1]
                    chunk = Chunk(chunk.lines[:-1], [column[:-1] for column in chunk.columns])
            self._require_complete(chunk, numbers)
            yield numbers, self.keys.groups(chunk)
