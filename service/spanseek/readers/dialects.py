"""How a text table is written: its encoding, its delimiter and its numbers."""

import codecs
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from spanseek.readers.sets import Context, ambiguous, unreadable

Row = tuple[int, list[str]]
"""A line number, from 1, and that line's cells."""

SAMPLE_ROWS = 60

_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_DELIMITERS = "\t;,| "
_SPACERS = "[ '’\u00a0\u202f]"
_EXPONENT = r"(?:[eE][-+]?\d+)?"


def _pattern(mark: str, grouper: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:[{grouper}]|{_SPACERS})\d{{3}})+)"
    fraction = rf"[{mark}]\d{'*' if mark == '.' else '+'}"
    return re.compile(rf"[-+−]?(?:{whole}(?:{fraction})?|[{mark}]\d+){_EXPONENT}", re.ASCII)


_NUMBERS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def is_number(cell: str) -> bool:
    """Whether a cell is a number in either style."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def to_number(cell: str, decimal: str) -> float | None:
    """A cell's value, or None if it is not a number in this style."""
    if not _NUMBERS[decimal].fullmatch(cell):
        return None
    plain = re.sub(f"{_SPACERS}|[{',' if decimal == 'point' else '.'}]", "", cell)
    return float(plain.replace(",", ".").replace("−", "-"))


def detect_encoding(path: Path, context: Context) -> tuple[str, bool]:
    """The encoding, and whether it is only assumed."""
    if context.options.encoding:
        try:
            "".encode(context.options.encoding)
        except LookupError:
            raise unreadable(f"--encoding {context.options.encoding} is not known") from None
        return context.options.encoding, False
    with path.open("rb") as file:
        start = file.read(4096)
    for name, marks in _MARKS.items():
        if start.startswith(marks):
            return name, False
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be", False
    try:
        with path.open(encoding="utf-8") as text:
            while text.read(1 << 20):
                pass
    except UnicodeDecodeError:
        return "cp1252", True
    return "utf-8", False


def read_rows(path: Path, encoding: str, delimiter: str) -> Iterator[Row]:
    """The rows that are not empty, with cells trimmed and no empty ones at their ends."""
    errors = "surrogateescape" if encoding == "cp1252" else "strict"
    with path.open(encoding=encoding, errors=errors, newline="") as file:
        lines = (line.lstrip("\ufeff").rstrip("\x1a") for line in file)
        if delimiter == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells


def usual_width(rows: Iterable[Row]) -> int:
    """The commonest number of cells among the rows that have a number; of equals, the largest."""
    widths = Counter(len(cells) for _, cells in rows if any(map(is_number, cells)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def detect_delimiter(path: Path, encoding: str) -> str:
    """The delimiter under which the most of the first rows' cells are numbers."""

    def score(delimiter: str) -> tuple[float, bool]:
        try:
            rows = list(itertools.islice(read_rows(path, encoding, delimiter), SAMPLE_ROWS))
        except csv.Error:  # one endless cell
            return 0, False
        cells = [cell for _, row in rows[len(rows) // 2 :] for cell in row if cell]
        several = usual_width(rows) > 1
        # A line such as "1,5" or "1 500" is two cells before it is one number.
        return (sum(map(is_number, cells)) / max(1, len(cells))) * (1 if several else 0.1), several

    return max(_DELIMITERS, key=score)


def detect_decimal(
    rows: Iterable[Row], columns: list[int], delimiter: str, context: Context
) -> str:
    """The style of the first number that only one style can read."""
    if context.options.decimal:
        return context.options.decimal
    doubtful = None
    for line, cells in rows:
        if any(mark in "".join(cells) for mark in ".,"):
            for cell in (cells[at] for at in columns if at < len(cells)):
                styles = [style for style, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
                if len(styles) == 1:
                    return styles[0]
                if styles and ("," in cell or ("." in cell and delimiter == ";")):
                    doubtful = doubtful or (line, cell)
    if doubtful:
        line, cell = doubtful
        choices = {f"--decimal {style}": f"{to_number(cell, style):g}" for style in _NUMBERS}
        raise ambiguous(f"{cell!r} in row {line} can be read in two ways; choose one:", choices)
    return "point"
