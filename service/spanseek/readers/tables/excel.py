"""Excel workbooks. A sheet's cells are read as a text table's are, so it too may have a title."""

import datetime
import functools
import itertools
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from spanseek.readers import lengths
from spanseek.readers.extras import need
from spanseek.readers.sets import Context, VectorSet, ambiguous, unreadable
from spanseek.readers.tables.dialects import SAMPLE_ROWS, Row, trimmed, usual_width
from spanseek.readers.tables.grouping import table_sets
from spanseek.readers.tables.lines import table_from_rows
from spanseek.readers.values import EMBED_FIRST
from spanseek_client.protocol.wording import unknown

Cells = list[list[Any]]

_STEP, _CELL_BYTES = 1 << 20, 64
_FILLED = re.compile(rb"""[<:]c\s[^<>]{0,99}?\br=["']([A-Z]{1,7})(\d{1,10})["'][^<>/]{0,200}>""")
_DECLARED = re.compile(rb"""[<:]dimension ref=["'][A-Z]+\d+:[A-Z]+(\d{1,10})""")


def _check_range(sheet: IO[bytes], source: str, context: Context) -> None:
    """calamine makes room for the whole range at once, however few of its cells are filled."""
    text, rows, width = sheet.read(_STEP), 0, 0
    declared = _DECLARED.search(text)
    while text:
        if filled := _FILLED.findall(text):
            columns, numbers = map(set, zip(*filled, strict=True))
            letters = max(columns, key=lambda name: (len(name), name))
            width = max(width, functools.reduce(lambda sum, each: 26 * sum + each - 64, letters, 0))
            rows = max(rows, *map(int, numbers))
        text = (more := sheet.read(_STEP)) and text[-400:] + more
    context.check_size((rows, width), _CELL_BYTES)
    if declared and int(declared[1]) < rows:  # it may well be larger, for the sake of formatting
        lengths.compare(context, source, "rows in a sheet", int(declared[1]), rows)


def _cells(book: Any, name: str) -> Cells:
    """A merged cell holds for every row that it spans."""
    sheet = book.get_sheet_by_name(name)
    cells: Cells = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in cells[top + 1 : bottom + 1]:
            if left < len(row) and any(value != "" for value in row):
                row[left] = cells[top][left]
    return cells


def _text(value: Any, mark: str) -> str:
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() else repr(value)
        # A fourth decimal says that 1.234 is not a thousand, whatever the cells of text suggest.
        return (text + "0" * (text[-4:-3] == "." and "e" not in text)).replace(".", mark)
    return f"{value} 00:00:00" if type(value) is datetime.date else str(value)


def _rows(cells: Cells, context: Context, last_pass: bool) -> Iterator[Row]:
    mark, skipped = (
        "," if context.options.decimal == "comma" else ".",
        context.options.skip_lines or 0,
    )
    for line, values in enumerate(cells[skipped:], skipped + 1):
        if texts := trimmed(_text(value, mark) for value in values):
            yield line, texts
        if last_pass and not line % 256:
            context.advance(line / len(cells) / 2)


def _sheet(book: Any, calamine: Any, context: Context) -> Cells:
    """The one that is asked for, or the only visible one with numbers in it."""
    sheets = [each for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    if (wanted := context.options.sheet) is not None:
        numbered = {str(at): name for at, name in enumerate(names, 1)}
        folded = {name.casefold(): name for name in names}
        if (name := (numbered | folded).get(wanted.casefold())) is None:
            raise unreadable(unknown("sheet", wanted, names))
        return _cells(book, name)
    widths, chosen = {}, Cells()
    for name in (each.name for each in sheets if each.visible == calamine.SheetVisibleEnum.Visible):
        rows = _rows(cells := _cells(book, name), context, False)
        if width := usual_width(itertools.islice(rows, 2 * SAMPLE_ROWS)):
            widths[name], chosen = width, cells
    if len(widths) > 1:
        choices = {f"--sheet {name!r}": f"{width} columns" for name, width in widths.items()}
        raise ambiguous("several sheets hold numbers; choose one:", choices)
    if not widths:
        raise unreadable(
            "no sheet holds numbers, and a formula has none until Excel has saved its result; "
            + EMBED_FIRST
        )
    if len(sheets) > 1:
        context.note(f"read the sheet {next(iter(widths))!r}, the only visible one with numbers")
    return chosen


def read_excel(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    calamine = need("python_calamine", "excel")
    with zipfile.ZipFile(path) as archive:
        context.check_size((sum(member.file_size for member in archive.infolist()),))
        for name in archive.namelist():
            with archive.open(name) as member:
                _check_range(member, source, context)
    try:
        with path.open("rb") as file, calamine.CalamineWorkbook.from_filelike(file) as book:
            cells = _sheet(book, calamine, context)
    except BaseException as error:
        if type(error).__name__ == "PanicException":  # Rust's, which is no Exception
            raise ValueError(error) from None
        raise
    rows = functools.partial(_rows, cells, context)
    yield from table_sets(table_from_rows(rows, context), source, context)
