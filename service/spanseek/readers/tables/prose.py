"""Tables of sentences in text files and sheets.

A table of numbers shows by those where its header, its data and its totals are. Here only the
rows' widths and the columns' names can, and every row below the header is data.
"""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from spanseek.readers.sets import Context, ambiguous, unreadable
from spanseek.readers.tables import dialects
from spanseek.readers.tables.dialects import SAMPLE_ROWS, Row
from spanseek.readers.tables.lines import joined_rows
from spanseek.readers.tables.prose_headers import find_header, named_row
from spanseek.readers.tables.source import Table
from spanseek_client import InvalidRequestError

Lines = Callable[[], Iterator[str]]
"""Reads a file from its start."""

_DELIMITERS = "\t;,|"
_NEVER = "\x1f"  # a delimiter that no sentence has
_NUMBER = re.compile(r"(?<![\w.])\d[\d.]*")
_PHRASE = re.compile(r"[^\W\d] \w+ [^\W\d]")
_AS_TEXT = "took quotation marks as part of the sentences"


def is_prose(lines: Iterable[str], context: Context) -> bool:
    """Whether a table holds sentences, and not a vector in each row."""
    options = context.options
    if not context.may_hold_sentences:
        return False
    if context.asked & {"encoder", "text_column"} or not options.dim:
        return True
    first = [line for line in itertools.islice(lines, SAMPLE_ROWS) if line.strip()]
    return 2 * sum(len(_NUMBER.findall(line)) >= options.dim for line in first) < len(first)


def has_sentences(lines: Iterable[str]) -> bool:
    """Whether most of the first lines have a run of words, and hardly any numbers."""
    first = [line[:2000] for line in itertools.islice(lines, SAMPLE_ROWS) if line.strip()]
    wordy = [line for line in first if _PHRASE.search(line) and len(_NUMBER.findall(line)) < 5]
    return 2 * len(wordy) > len(first)


def _whole_lines(lines: Iterable[str], before: int) -> Iterator[Row]:
    for number, line in enumerate(lines, before + 1):
        if text := line.strip("\ufeff\x1a\0").strip():
            yield number, [text]


def _split(
    lines: Iterable[str], delimiter: str, *, quoted: bool, before: int = 0, strict: bool = True
) -> Iterator[Row]:
    """Strictly, as a quotation mark that is never closed would swallow the rows below it."""
    reader, done = (
        csv.reader(
            (line.lstrip("\ufeff").rstrip("\x1a\0") for line in lines),
            delimiter=delimiter,
            quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
            skipinitialspace=delimiter != " ",
            strict=strict,
        ),
        before,
    )
    try:
        for cells in reader:
            if any(cells := list(map(str.strip, cells))):
                yield done + 1, cells
            done = before + reader.line_num
    except csv.Error as error:
        cause = "is too long" if "limit" in str(error) else "has a stray quotation mark, or is cut"
        raise unreadable(f"a cell in row {done + 1} {cause} ({error})") from None


def _width(rows: list[Row]) -> tuple[int, float]:
    """The commonest number of cells, and the share of the rows that have it."""
    widths = Counter(len(cells) for _, cells in rows)
    width = max(widths, key=lambda each: (widths[each], -each), default=0)
    return width, widths[width] / max(1, len(rows))


def _fit(
    lines: list[str], delimiter: str, is_plain_text: bool, context: Context
) -> tuple[bool, float] | None:
    """Whether a delimiter finds known names, and how even its rows are. None if it does not fit."""
    rows = list[Row]()
    with suppress(InvalidRequestError):
        rows += _split(lines, delimiter, quoted=delimiter != "\t", strict=False)
    at = named_row(rows, context)
    (width, share), is_named = _width(rows[at:]), at is not None and len(rows[at][1]) > 1
    if is_plain_text:
        fits = width > 1 and share == 1 and len(rows) > 1 and (is_named or delimiter == "\t")
    else:
        fits = is_named or (at is None and width > 1 and share > 0.5)
    return (is_named, share) if fits else None


def _delimiter(lines: list[str], is_plain_text: bool, context: Context) -> str | None:
    """None where each line is one sentence, commas and all."""
    if (given := context.options.delimiter) is not None:
        return None if given.lower() == "none" else dialects.given_delimiter(given)
    fits = {mark: fit for mark in _DELIMITERS if (fit := _fit(lines, mark, is_plain_text, context))}
    best = max(fits, key=fits.__getitem__, default=None)
    if best in (",", ";") and not fits[best][0] and not re.search(rf"{best}[^ ]", "".join(lines)):
        choices = {"--delimiter none": "punctuation", f"--delimiter {best}": "between columns"}
        raise ambiguous(f"a space follows every {best!r}; choose what those are:", choices)
    return best


def _is_quoted(lines: Lines, delimiter: str, context: Context) -> bool:
    """Files are often written with no regard for quotation marks, above all those with tabs."""
    with suppress(InvalidRequestError):
        rows = _split(lines(), delimiter, quoted=True)
        joins_lines = sum("\n" in cell and "\t" in cell for _, cells in rows for cell in cells)
        if not (joins_lines and delimiter == "\t"):
            return True
    rows = _split(lines(), delimiter, quoted=False)
    _, first = next(rows)
    is_meant = any(len(cell) > 1 and cell[0] == cell[-1] == '"' for cell in first)
    if is_meant or any(len(cells) != len(first) for _, cells in rows):
        return True
    context.note(_AS_TEXT)
    return False


def rows_of_text(
    lines: Lines, is_plain_text: bool, context: Context
) -> tuple[Callable[[], Iterator[Row]], str | None]:
    """What reads a file's rows from the start, and the delimiter, if it has one."""
    skipped = context.options.skip_lines or 0

    def below() -> Iterator[str]:
        return itertools.islice(lines(), skipped, None)

    delimiter = _delimiter(list(itertools.islice(below(), 2 * SAMPLE_ROWS)), is_plain_text, context)
    if is_plain_text and not delimiter:
        return lambda: _whole_lines(below(), skipped), None
    quoted = _is_quoted(below, delimiter or _NEVER, context)
    return lambda: _split(below(), delimiter or _NEVER, quoted=quoted, before=skipped), delimiter


def prose_table(rows: Callable[[], Iterator[Row]], context: Context, is_plain_text: bool) -> Table:
    if not (first := list(itertools.islice(rows(), 2 * SAMPLE_ROWS))):
        raise unreadable("it holds no rows")
    start = find_header(first, is_plain_text, context)
    if not first[start:]:
        raise unreadable("it holds no rows below its header")
    names = dialects.trimmed(first[start - 1][1]) if start else []
    width = len(first[start - 1][1]) if start else _width(first)[0]

    def data(last_pass: bool) -> Iterator[Row]:
        for line, cells in itertools.islice(rows(), start, None):
            if (cells := dialects.trimmed(cells)) == names and len(names) > 1:
                context.skipped["repeated header rows"] += last_pass
            else:
                yield line, cells

    is_index = names[:1] == [""] and all(cells[0].isdecimal() for _, cells in first[start:])
    unused = {0: "row numbers with no name"} if is_index else {}
    return Table(names, width, lambda last: joined_rows(data(last), width), unused, typed=False)
