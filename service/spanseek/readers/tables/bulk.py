"""The plain rows of a text table, by NumPy's parser. Any doubtful block goes the slow way."""

import itertools
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from spanseek.readers.tables.source import Chunk, Column, Need

_SWAPPED_MARKS = str.maketrans(".,", ",.")


class BulkParser:
    def __init__(
        self,
        need: Need,
        width: int,
        lead: int,
        delimiter: str,
        are_data: Callable[[Iterable[str]], bool],
    ) -> None:
        """`are_data` judges the cells of the `lead` column, where a row of totals has its word."""
        self._need, self._width, self._lead, self._are_data = need, width, lead, are_data
        self._delimiter = None if delimiter == " " else delimiter
        self._texts = {*need.texts, lead} - set(need.numbers)
        kinds = dict.fromkeys(range(width), "U1") | dict.fromkeys(self._texts, "O")
        kinds |= dict.fromkeys(need.numbers, "f8" if need.decimal else "i8")
        self._fields: list[Any] = []
        for kind, run in itertools.groupby(kinds, kinds.get):
            names = list(map(str, run))
            if kind == "O":
                self._fields += [(name, kind) for name in names]
            else:  # side by side, they come as one matrix
                self._fields.append((names[0], kind, (len(names),)))
        self._runs = [name for name, kind, *_ in self._fields if kind in ("f8", "i8")]
        self._order = np.searchsorted(sorted(set(need.numbers)), need.numbers)

    def _records(self, block: str) -> Any:
        """None unless each line is one row. Some writers end every row with the delimiter."""
        *lines, rest = block.split("\n")
        if rest:
            return None
        has_spare = self._delimiter and lines[0].rstrip("\r").endswith(self._delimiter)
        fields = self._fields + [("spare", "U1")] * bool(has_spare)
        quote = '"' if '"' in block else None  # looking for one takes a fifth of the time
        try:
            with warnings.catch_warnings(action="error"):
                records = np.loadtxt(
                    lines,
                    fields,
                    comments=None,
                    delimiter=self._delimiter,
                    quotechar=quote,
                    ndmin=1,
                )
        except (ValueError, TypeError, OverflowError, Warning):
            return None
        is_whole = len(records) == len(lines) and not lines[-1].count('"') % 2
        return records if is_whole and not (has_spare and any(records["spare"])) else None

    def chunk(self, block: str, before: int) -> Chunk | None:
        """`before` is the number of lines above it."""
        if swaps := self._need.decimal == "comma":
            block = block.translate(_SWAPPED_MARKS)
        if (swaps and self._delimiter in (",", ".")) or (records := self._records(block)) is None:
            return None
        columns: list[Column] = [()] * self._width
        for at in self._texts:
            cells = records[str(at)].tolist()
            cells = [cell.translate(_SWAPPED_MARKS) for cell in cells] if swaps else cells
            columns[at] = list(map(str.strip, cells))
            if any(mark in "".join(cells) for mark in '"\ufeff\0'):
                return None
        numbers = np.hstack([records[name] for name in self._runs])
        if not (np.isfinite(numbers).all() and self._are_data(set(columns[self._lead]))):
            return None
        if (np.diff(self._order) != 1).any():
            numbers = numbers.take(self._order, axis=1)
        return Chunk(range(before + 1, before + 1 + len(records)), columns, numbers)
