"""The plain rows of a text table, a block at a time. Any doubtful block goes the slow way."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from spanseek.readers.tables.source import Chunk, Column, Need

_MARKS = {"point": ord("."), "comma": ord(","), None: -1}
_ODD = re.compile("[\t\ufeff\0]")  # which the slow way changes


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
        self._delimiter = delimiter
        self._texts = sorted({*need.texts, lead} - set(need.numbers))

    def chunk(self, block: str, before: int) -> Chunk | None:
        """`before` is the number of lines above it."""
        from spanseek.readers.tables.scanning import UNUSED, scan_lines

        chosen, text = self._need.numbers, block.encode(errors="surrogatepass")
        if not (block.endswith("\n") and self._delimiter.isascii()) or len(set(chosen)) < len(
            chosen
        ):
            return None
        places, count = np.full(self._width, UNUSED), text.count(b"\n")
        places[list(chosen)], places[self._texts] = (
            range(len(chosen)),
            -2 - np.arange(len(self._texts)),
        )
        if count * self._width > len(text):  # too short for full rows
            return None
        numbers, spans = (
            np.empty((count, len(chosen))),
            np.empty((len(self._texts), count, 2), np.int64),
        )
        dialect = ord(self._delimiter), _MARKS[self._need.decimal]
        is_plain = scan_lines(np.frombuffer(text, np.uint8), places, *dialect, numbers, spans)
        if not (is_plain and np.isfinite(numbers).all()):
            return None
        columns: list[Column] = [()] * self._width
        for at, own in zip(self._texts, spans.tolist(), strict=True):
            columns[at] = [
                text[start:end].decode(errors="surrogatepass").strip() for start, end in own
            ]
            if _ODD.search("".join(columns[at])):
                return None
        lines = range(before + 1, before + 1 + count)
        return Chunk(lines, columns, numbers) if self._are_data(set(columns[self._lead])) else None
