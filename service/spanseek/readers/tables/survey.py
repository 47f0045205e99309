"""What each column holds, judged by a table's first rows."""

import itertools
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.sets import unreadable
from spanseek.readers.tables import cells, counters
from spanseek.readers.tables.cells import CellError, Content
from spanseek.readers.tables.source import Column, Table

_ROWS = 200


def _head(parts: Sequence[Column]) -> Column:
    if len(parts) == 1:
        return parts[0][:_ROWS]
    return list(itertools.islice(itertools.chain(*parts), _ROWS))


def _filled(column: Column) -> Column:
    return list(
        itertools.islice((cell for cell in column if cells.content(cell) != "empty"), _ROWS)
    )


class Survey:
    """A column that is empty in those rows is followed until it has a value."""

    def __init__(self, table: Table) -> None:
        self._table, chunks, first, count = table, table.chunks(False), [], 0
        for chunk in chunks:
            first.append(chunk.columns)
            if (count := count + len(chunk.lines)) >= _ROWS:
                break
        if not first:
            raise unreadable("it holds no rows")
        self.first = [_head(parts) for parts in zip(*first, strict=True)]
        self._examples = list(self.first)
        self.contents: list[Content] = list(map(cells.column_content, self.first))
        empty = {at for at, each in enumerate(self.contents) if each == "empty"} - set(table.unused)
        for columns in itertools.chain(first, (chunk.columns for chunk in chunks)) if empty else ():
            for at in list(empty):
                if (found := cells.column_content(columns[at])) != "empty":
                    self.contents[at], self._examples[at] = found, _filled(columns[at])
                    empty.remove(at)
            if not empty:
                break

    def length(self, column: int) -> int | None:
        """The length of a column's vectors, or None if most of them differ."""
        lengths = Counter[int]()
        for cell in self._examples[column]:
            with suppress(CellError):
                if (vector := cells.as_vector(cell)) is not None:
                    lengths[len(vector)] += 1
        if not lengths:  # the fault is reported, with its place, when the column is read
            return 1
        length, count = lengths.most_common(1)[0]
        return length if 2 * count > lengths.total() else None

    def texts(self, column: int) -> list[str]:
        return list(map(cells.as_text, cells.as_keys(self.first[column])))

    def numbers(self, column: int) -> NDArray[Any]:
        for decimal in ("point", "comma"):
            with suppress(CellError):
                return cells.as_numbers(self.first[column], decimal)
        return np.full(len(self.first[column]), np.nan)

    def counters(
        self, columns: list[int], key: int | None
    ) -> tuple[dict[int, str], dict[int, str]]:
        """Those of some columns of numbers that only count or tell the time, and those that may."""
        names = [counters.words(self._table.name(at)) for at in range(self._table.width)]
        keys = None if key is None else self.texts(key)
        certain, possible = {}, {}
        for at in columns:
            numbers = self.numbers(at)
            if not counters.needs_judging(self._table.name(at), numbers):
                continue
            groups = np.unique(keys, return_inverse=True)[1] if keys else np.zeros(len(numbers))
            reason, suspicion = counters.judge(self._table.name(at), numbers, groups, names)
            if reason:
                certain[at] = reason
            elif suspicion:
                possible[at] = suspicion
        return certain, possible
