"""CSV, TSV and whitespace tables."""

import functools
import io
import itertools
import os
import re
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from spanseek.readers import lengths
from spanseek.readers.formats import plain_name
from spanseek.readers.sets import Context, VectorSet
from spanseek.readers.tables import dialects, prose
from spanseek.readers.tables.bulk import BulkParser
from spanseek.readers.tables.dialects import Row
from spanseek.readers.tables.encodings import check_assumed_encoding, detect_encoding
from spanseek.readers.tables.grouping import table_sets
from spanseek.readers.tables.lines import table_from_rows
from spanseek.readers.tables.source import Chunk
from spanseek.readers.tables.spelling import is_number
from spanseek.readers.values import EMBED_FIRST
from spanseek_client import InvalidRequestError

_STEP = 1 << 16  # characters between reports of progress
_BLOCK = 1 << 19
_LAST_ROWS, _FEWEST_LAST_ROWS = 50, 8


def _opened(path: Path, encoding: str) -> IO[str]:
    errors = "surrogateescape" if encoding == "cp1252" else "strict"
    return path.open(encoding=encoding, errors=errors, newline="")


def _position(file: IO[str]) -> int:
    return os.lseek(file.fileno(), 0, os.SEEK_CUR)


def text_lines(path: Path, encoding: str, context: Context | None) -> Iterator[str]:
    """A file's lines. With a context, they count as the first half of the file's progress."""
    size = path.stat().st_size
    with _opened(path, encoding) as file:
        while lines := file.readlines(_STEP):
            yield from lines
            if context:
                context.advance(_position(file) / size / 2)


def _looks_cut(cells: list[str]) -> bool:
    """Whether the last of a column's cells is only the start of one."""
    *earlier, last = cells
    if len(earlier) < _FEWEST_LAST_ROWS or last in earlier:
        return False
    if is_number(last):
        return len(last) + 3 <= min(map(len, earlier))
    return any(cell.startswith(last) for cell in earlier)


class _TextFile:
    def __init__(self, path: Path, source: str, encoding: str, context: Context) -> None:
        self._path, self._source, self._encoding, self._context = path, source, encoding, context
        self._skipped = context.options.skip_lines or 0
        start = list(itertools.islice(text_lines(path, encoding, None), 2 * dialects.SAMPLE_ROWS))
        # Numbers in --columns have always counted a date's parts.
        by_number = re.search(r"(^|,)\s*\d", context.options.columns or "")
        self._dates = None if by_number else dialects.spaced_dates(start)
        self.delimiter = dialects.detect_delimiter(self._rows_under, context)

    def _split(self, lines: Iterable[str], delimiter: str, before: int) -> Iterator[Row]:
        if delimiter == " " and self._dates:
            lines = map(functools.partial(dialects.join_dates, self._dates), lines)
        return dialects.split_rows(lines, delimiter, before)

    def _rows_under(self, delimiter: str) -> Iterator[Row]:
        lines = text_lines(self._path, self._encoding, None)
        return self._split(itertools.islice(lines, self._skipped, None), delimiter, self._skipped)

    def rows(self, _: bool) -> Iterator[Row]:
        """The last pass is made by `rows_and_chunks`."""
        return self._rows_under(self.delimiter)

    def rows_and_chunks(
        self, parser: BulkParser, head: int, last_pass: bool
    ) -> Iterator[Row | Chunk]:
        """The end is left to the rows, as it may hold totals."""
        size, ends, last = self._path.stat().st_size, deque[str](maxlen=_LAST_ROWS), "\n"
        with _opened(self._path, self._encoding) as file:
            done = sum(1 for _ in itertools.islice(file, self._skipped))
            while block := file.read(_BLOCK if done > head else _STEP) + file.readline():
                position, last = _position(file), block[-1]
                if last_pass:
                    self._context.advance(position / size / 2)
                if done > head and position + _STEP < size and (chunk := parser.chunk(block, done)):
                    yield chunk
                    done = chunk.lines[-1]
                    continue
                end = done + len(lines := io.StringIO(block, newline="").readlines())
                # A quoted cell may go on into the next block.
                for row in self._split(itertools.chain(lines, file), self.delimiter, done):
                    ends.append(row[1][-1])
                    yield row
                    if (done := row[0]) >= end:
                        break
        if last_pass and ends and last not in "\r\n" and _looks_cut(list(ends)):
            lengths.lacks_its_end(self._context, self._source)


def read_text(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    """A table of sentences can fail in many ways when it is read for numbers."""
    context.check_size((path.stat().st_size,))
    encoding, assumed = detect_encoding(path, context)
    try:
        yield from _sets(path, source, encoding, assumed, context)
    except InvalidRequestError as error:
        is_explained = context.options.encoder or EMBED_FIRST in error.message
        if is_explained or not prose.has_sentences(text_lines(path, encoding, None)):
            raise
        message = f"it seems to hold sentences; {EMBED_FIRST}. Read for numbers, {error.message}"
        raise type(error)(message, code=error.code) from None


def _sets(
    path: Path, source: str, encoding: str, assumed: bool, context: Context
) -> Iterator[VectorSet]:
    lines = functools.partial(text_lines, path, encoding, None)
    if prose.is_prose(lines(), context):
        is_plain = plain_name(source).suffix.lower() == ".txt"
        rows, delimiter = prose.rows_of_text(lines, is_plain, context)
        table = prose.prose_table(rows, context, is_plain and not delimiter)
    else:
        text = _TextFile(path, source, encoding, context)
        table, delimiter = table_from_rows(text.rows, context, text), text.delimiter
    table.delimiter = delimiter
    if assumed:
        table.check_texts = functools.partial(check_assumed_encoding, context=context)
    header = "a header" if table.names else "no header"
    name = dialects.DELIMITERS.get(delimiter, repr(delimiter)) if delimiter else "line"
    context.settle(delimiter=name if delimiter else "none")
    context.note(f"read as {encoding.upper()} text with {header}, split at each {name}")
    yield from table_sets(table, source, context)
