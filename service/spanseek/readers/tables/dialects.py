"""How a text table is written: its delimiter and its decimal mark."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress

from spanseek.readers.sets import Context, ambiguous, unreadable
from spanseek.readers.tables import spelling
from spanseek.readers.tables.source import Need, Table
from spanseek.readers.tables.spelling import Decimal

Row = tuple[int, list[str]]
"""A line number, from 1, and that line's cells."""

SAMPLE_ROWS = 60
DELIMITERS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}

_SCORED_CELLS = 100  # of each row


def trimmed(cells: Iterable[str]) -> list[str]:
    """Cells without their margins, and with no empty ones at the end."""
    kept = list(map(str.strip, cells))
    while kept and not kept[-1]:
        kept.pop()
    return kept


def split_rows(lines: Iterable[str], delimiter: str, before: int = 0) -> Iterator[Row]:
    """The rows that are not empty. `before` is the number of lines above these."""
    lines = (line.lstrip("\ufeff").rstrip("\x1a\0") for line in lines)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in map(trimmed, reader):
        if cells:
            yield before + reader.line_num, cells


def usual_width(rows: Iterable[Row]) -> int:
    """The commonest number of cells among the rows that have a number; of equals, the largest."""
    widths = Counter(len(cells) for _, cells in rows if any(map(spelling.is_data, cells)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _is_known(cell: str) -> bool:
    return (
        spelling.is_data(cell)
        or cell.lower() in spelling.MISSING
        or bool(spelling.TIME.fullmatch(cell))
    )


def _is_glued(cell: str, delimiter: str) -> bool:
    """Whether another delimiter would free a number, or the start of a vector, from a cell."""
    if delimiter != " " and len(words := cell.split()) > 1 and all(map(spelling.is_number, words)):
        return True
    others = (other for other in "\t;,|" if other != delimiter and other in cell)
    parts = (part.strip() for each in others for part in cell.split(each))
    return any(spelling.is_number(part) or part.startswith("[") for part in parts)


def _score(rows: list[Row], delimiter: str) -> tuple[bool, float, float]:
    """Whether it splits numbers from anything; how seldom it leaves any stuck; how clean it is."""
    later = [cells[:_SCORED_CELLS] for _, cells in rows[len(rows) // 2 :]]
    unknown = [[cell for cell in cells if not _is_known(cell)] for cells in later]
    glued = sum(any(_is_glued(cell, delimiter) for cell in cells) for cells in unknown)
    known = 1 - sum(map(len, unknown)) / max(1, sum(map(len, later)))
    # A line such as "1,5" or "1 500" is two cells before it is one number.
    return usual_width(rows[len(rows) // 2 :]) > 1, -round(glued / max(1, len(later))), known


def given_delimiter(given: str) -> str:
    named = {name: mark for mark, name in DELIMITERS.items()} | {"\\t": "\t"}
    if len(mark := named.get(given.lower(), given)) != 1 or mark in '"\r\n':
        raise unreadable(
            f"--delimiter is one character, or one of {', '.join(DELIMITERS.values())}"
        )
    return mark


def detect_delimiter(rows_under: Callable[[str], Iterator[Row]], context: Context) -> str:
    """The delimiter that the user or the file names, or the one that reads the first rows best."""
    if (given := context.options.delimiter) is not None:
        return given_delimiter(given)

    def score(delimiter: str) -> tuple[bool, float, float]:
        try:
            return _score(list(itertools.islice(rows_under(delimiter), SAMPLE_ROWS)), delimiter)
        except csv.Error:  # one endless cell
            return False, -1, 0

    scores = {delimiter: score(delimiter) for delimiter in DELIMITERS}
    # Spaces can free a number from any text, so they count only where tabs do not serve, and
    # must do better than leave the lines whole.
    if scores["\t"][:2] == (True, 0) or scores[" "][2] < scores["\t"][2]:
        del scores[" "]
    return max(scores, key=lambda delimiter: scores[delimiter])


def join_dates(dates: re.Pattern[str], line: str) -> str:
    """Keep a date such as "5 Jan 2024" in one cell of a table whose delimiter is the space."""
    return dates.sub(
        lambda date: date[0] if line.count('"', 0, date.start()) % 2 else f'"{date[0]}"', line
    )


def spaced_dates(lines: list[str]) -> re.Pattern[str] | None:
    """The dates to keep whole: those with which a table's first rows are as wide as its header."""
    later = [line[:1000] for line in lines[len(lines) // 2 :]]
    patterns = (spelling.WORDED_DATE, spelling.DATE_AND_CLOCK)
    if not (found := [each for each in patterns if any(map(each.search, later))]):
        return None
    for dates in (*found, None):
        with suppress(csv.Error):
            rows = list(
                split_rows((join_dates(dates, line) if dates else line for line in lines), " ")
            )
            headers = {
                len(cells) - (cells[0] == "#")
                for _, cells in rows
                if not any(map(spelling.is_data, cells))
            }
            if usual_width(rows) in headers:
                return dates
    return spelling.WORDED_DATE


def _marked_cells(table: Table, columns: Sequence[int]) -> Iterator[tuple[int, str]]:
    for lines, cells, whole_numbers in (
        table.read(False, Need(columns, (), None)) if columns else ()
    ):
        if whole_numbers is not None:
            continue
        texts = [cells[at] for at in columns if getattr(cells[at], "dtype", object) == object]  # noqa: E721
        if not texts:
            return
        for line, row in zip(lines, zip(*texts, strict=True), strict=True):
            try:
                if not re.search("[.,]", "".join(row)):
                    continue
            except TypeError:  # not every cell is text
                pass
            yield from ((line, cell.strip()) for cell in row if isinstance(cell, str))


def detect_decimal(table: Table, columns: Sequence[int], context: Context) -> Decimal:
    """The style of the first number that only one style can read."""
    if context.options.decimal:
        return context.options.decimal
    doubtful = None
    for line, cell in _marked_cells(table, columns):
        styles = [style for style, pattern in spelling.NUMBERS.items() if pattern.fullmatch(cell)]
        if len(styles) == 1:
            return styles[0]
        if styles and ("," in cell or ("." in cell and table.delimiter == ";")):
            doubtful = doubtful or (line, cell)
    if doubtful:
        line, cell = doubtful
        choices = {
            f"--decimal {style}": f"{float(spelling.plain_number(cell, style) or 0):g}"
            for style in spelling.NUMBERS
        }
        raise ambiguous(f"{cell!r} in row {line} can be read in two ways; choose one:", choices)
    return "point"
