"""CSV, TSV and whitespace tables."""

import functools
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path

from spanseek.readers.sets import Context, VectorSet
from spanseek.readers.tables import dialects
from spanseek.readers.tables.encodings import check_assumed_encoding, detect_encoding
from spanseek.readers.tables.grouping import table_sets
from spanseek.readers.tables.lines import table_from_rows

_STEP = 1 << 16  # characters between reports of progress


def text_lines(path: Path, encoding: str, context: Context | None) -> Iterator[str]:
    """A file's lines. With a context, they count as the first half of the file's progress."""
    errors = "surrogateescape" if encoding == "cp1252" else "strict"
    size = path.stat().st_size
    with path.open(encoding=encoding, errors=errors, newline="") as file:
        while lines := file.readlines(_STEP):
            yield from lines
            if context:
                context.advance(os.lseek(file.fileno(), 0, os.SEEK_CUR) / size / 2)


def read_text(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    options = context.options
    context.check_size((path.stat().st_size,))
    encoding, assumed = detect_encoding(path, context)

    def rows(delimiter: str, last_pass: bool = False) -> Iterator[dialects.Row]:
        lines = text_lines(path, encoding, context if last_pass else None)
        if delimiter == " " and dates:
            lines = map(functools.partial(dialects.join_dates, dates), lines)
        return dialects.split_rows(lines, delimiter, options.skip_lines or 0)

    start = list(itertools.islice(text_lines(path, encoding, None), 2 * dialects.SAMPLE_ROWS))
    # Numbers in --columns have always counted a date's parts.
    dates = (
        None if re.search(r"(^|,)\s*\d", options.columns or "") else dialects.spaced_dates(start)
    )
    delimiter = dialects.detect_delimiter(rows, context)
    table = table_from_rows(functools.partial(rows, delimiter), context)
    table.delimiter = delimiter
    if assumed:
        table.check_texts = functools.partial(check_assumed_encoding, context=context)
    header = "a header" if table.names else "no header"
    name = dialects.DELIMITERS.get(delimiter, repr(delimiter))
    context.note(f"read as {encoding.upper()} text with {header}, split at each {name}")
    yield from table_sets(table, source, context)
