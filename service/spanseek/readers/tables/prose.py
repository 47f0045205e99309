"""Tables of sentences in text files and sheets.

A table of numbers shows by those where its header, its data and its totals are. Here only the
rows' widths and the columns' names can, and every row below the header is data.
"""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from spanseek.readers.sets import Context, ambiguous, unreadable
from spanseek.readers.tables import dialects, spelling
from spanseek.readers.tables.dialects import SAMPLE_ROWS, Row
from spanseek.readers.tables.labelling import CLASS_NAMES, TEXT_NAMES
from spanseek.readers.tables.lines import joined_rows
from spanseek.readers.tables.source import Table
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.inputs.sets import name_key

Lines = Callable[[], Iterator[str]]
"""Reads a file from its start."""

_DELIMITERS = "\t;,|"
_NEVER = "\x1f"  # a delimiter that no sentence has
_MOST_TITLES = 10
_NUMBER = re.compile(r"(?<![\w.])\d[\d.]*")


def is_prose(lines: Iterable[str], context: Context) -> bool:
    """Whether a table holds sentences, and not a vector in each row."""
    options = context.options
    if not context.may_hold_sentences:
        return False
    if context.asked & {"encoder", "text_column"} or not options.dim:
        return True
    first = [line for line in itertools.islice(lines, SAMPLE_ROWS) if line.strip()]
    return 2 * sum(len(_NUMBER.findall(line)) >= options.dim for line in first) < len(first)


def _whole_lines(lines: Iterable[str], before: int) -> Iterator[Row]:
    for number, line in enumerate(lines, before + 1):
        if text := line.strip("\ufeff\x1a\0").strip():
            yield number, [text]


def _split(lines: Iterable[str], before: int, delimiter: str, quoting: int) -> Iterator[Row]:
    """Strictly, as a quotation mark that is never closed would swallow the rows below it."""
    cleaned = (line.lstrip("\ufeff").rstrip("\x1a\0") for line in lines)
    dialect = {"delimiter": delimiter, "quoting": quoting, "skipinitialspace": delimiter != " "}
    reader, done = csv.reader(cleaned, strict=True, **dialect), 0  # type: ignore[arg-type]
    try:
        for cells in reader:
            if any(cells := list(map(str.strip, cells))):
                yield before + done + 1, cells
            done = reader.line_num
    except csv.Error as error:
        cause = "is too long" if "limit" in str(error) else "has a stray quotation mark, or is cut"
        raise unreadable(f"a cell in row {before + done + 1} {cause} ({error})") from None


def _width(rows: list[Row]) -> tuple[int, float]:
    """The commonest number of cells, and the share of the rows that have it."""
    widths = Counter(len(cells) for _, cells in rows)
    width = max(widths, key=lambda each: (widths[each], -each), default=0)
    return width, widths[width] / max(1, len(rows))


def _known_names(context: Context) -> set[str]:
    options = context.options
    given = (options.text_column, options.label_column, options.group_column)
    named = {name_key(name) for name in given if name and not spelling.is_number(name)}
    return named - {"first", "last"} | {*TEXT_NAMES, *CLASS_NAMES, "id"}


def _header_at(rows: list[Row], context: Context) -> int | None:
    """The first row that has a column's name in it, above any row that is as full."""
    known, fullest = _known_names(context), max(sum(map(bool, cells)) for _, cells in rows)
    for at, (_, cells) in enumerate(rows[:_MOST_TITLES]):
        if known.intersection(name_key(cell.lstrip("# ")) for cell in cells):
            return at
        if sum(map(bool, cells)) >= min(2, fullest):
            break
    return None


def _delimiter(lines: list[str], is_plain_text: bool, context: Context) -> str | None:
    """None where each line is one sentence, commas and all."""
    if context.options.delimiter is not None:
        return dialects.given_delimiter(context.options.delimiter)
    scores = {}
    for delimiter in _DELIMITERS:
        rows = [
            (0, [cell.strip() for cell in cells])
            for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            if any(cells)
        ]
        at = _header_at(rows, context) if rows else None
        (width, share), is_named = _width(rows[at:]), at is not None and len(rows[at][1]) > 1
        is_even = width > 1 and share > 0.5 and (at is None or is_named)
        if is_named or (is_even and (delimiter == "\t" or not is_plain_text)):
            scores[delimiter] = is_named, share
    return max(scores, key=scores.__getitem__, default=None)


def _quoting(lines: Callable[[], Iterable[str]], delimiter: str, context: Context) -> int:
    """Files split at tabs are often written with no regard for quotation marks."""
    try:
        for _ in _split(lines(), 0, delimiter, csv.QUOTE_MINIMAL):
            pass
    except InvalidRequestError:
        rows = _split(lines(), 0, delimiter, csv.QUOTE_NONE)
        _, first = next(rows)
        if '"' not in "".join(first) and all(len(cells) == len(first) for _, cells in rows):
            context.note("took quotation marks as part of the sentences")
            return csv.QUOTE_NONE
    return csv.QUOTE_MINIMAL


def rows_of_text(
    lines: Lines, is_plain_text: bool, context: Context
) -> tuple[Callable[[], Iterator[Row]], str | None]:
    """What reads a file's rows from the start, and the delimiter, if it has one."""
    skipped = context.options.skip_lines or 0

    def below() -> Iterator[str]:
        return itertools.islice(lines(), skipped, None)

    first = [line.lstrip("\ufeff") for line in itertools.islice(below(), 2 * SAMPLE_ROWS)]
    if delimiter := _delimiter(first, is_plain_text, context):
        quoting = _quoting(below, delimiter, context)
        return lambda: _split(below(), skipped, delimiter, quoting), delimiter
    if not is_plain_text:  # a table of one column, which has quotation marks around any commas
        try:
            for _ in _split(below(), 0, _NEVER, csv.QUOTE_MINIMAL):
                pass
            return lambda: _split(below(), skipped, _NEVER, csv.QUOTE_MINIMAL), None
        except InvalidRequestError:
            context.note("took quotation marks as part of the sentences")
    return lambda: _whole_lines(below(), skipped), None


def _is_value(cell: str) -> bool:
    return spelling.is_number(cell) or bool(spelling.TIME.fullmatch(cell))


def _looks_like_names(rows: list[Row]) -> bool | None:
    """Whether a first row without any known name is a header. None if that cannot be told."""
    first, *below = (cells for _, cells in rows)
    columns = list(itertools.zip_longest(*below, fillvalue=""))
    pairs = [(cell, column) for cell, column in zip(first, columns, strict=False) if cell]
    if any(cell in column or _is_value(cell) for cell, column in pairs):
        return False
    if any(any(column) and all(map(_is_value, filter(None, column))) for _, column in pairs):
        return True
    if not below or any(len(cell.split()) > 3 or cell[-1:] in (".", "?", "!") for cell in first):
        return False
    # One word above sentences is a name. Above single words, it could be anything.
    for cell, column in pairs:
        if " " not in cell and 2 * sum(" " in each for each in column) > len(column):
            return True
    return None


def prose_table(rows: Callable[[], Iterator[Row]], context: Context, is_plain_text: bool) -> Table:
    """A plain text has a header only if the user says so, or if it starts with a known name."""
    if not (first := list(itertools.islice(rows(), 2 * SAMPLE_ROWS))):
        raise unreadable("it holds no rows")
    has_header, at = context.options.header, _header_at(first, context)
    if has_header is None:
        has_header = at is not None or (not is_plain_text and _looks_like_names(first))
    if has_header is None:
        choices = {"--header": "it names the columns", "--no-header": "it is data"}
        raise ambiguous(f"row {first[0][0]} could be a header; choose one:", choices)
    start = (at or 0) + 1 if has_header else 0
    if start > 1:
        context.note(f"passed over {start - 1} line{'s' * (start > 2)} of titles above the data")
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

    return Table(names, width, lambda last: joined_rows(data(last), width), typed=False)
