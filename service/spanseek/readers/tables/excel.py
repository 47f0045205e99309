"""Excel workbooks. A sheet's cells are read as a text table's are, so it too may have a title."""

import functools
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from spanseek.readers.extras import need
from spanseek.readers.sets import Context, VectorSet, ambiguous, unreadable
from spanseek.readers.tables.dialects import SAMPLE_ROWS, Row, trimmed, usual_width
from spanseek.readers.tables.grouping import table_sets
from spanseek.readers.tables.lines import table_from_rows
from spanseek_client.protocol.wording import unknown


def _text(value: Any, mark: str) -> str:
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() else repr(value)
        # A fourth decimal says that 1.234 is not a thousand, whatever the cells of text suggest.
        return (text + "0" * (text[-4:-3] == "." and "e" not in text)).replace(".", mark)
    return "" if value is None else str(value)


def _rows(sheet: Any, context: Context, last_pass: bool) -> Iterator[Row]:
    mark = "," if context.options.decimal == "comma" else "."
    first, count, size = (context.options.skip_lines or 0) + 1, sheet.max_row, 0
    for line, values in enumerate(sheet.iter_rows(first, values_only=True), first):
        context.check_size((size := size + len(values),), 8)
        if cells := trimmed(_text(value, mark) for value in values):
            yield line, cells
        if last_pass and count and not line % 256:
            context.advance(line / count / 2)


def _sheet(book: Any, context: Context) -> Any:
    """The one that is asked for, or the only visible one with numbers in it."""
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    for sheet in sheets.values():
        if sheet.max_row == 1:  # some writers declare that size whatever follows
            sheet.reset_dimensions()
    if (wanted := context.options.sheet) is not None:
        numbered = {str(at): sheet for at, sheet in enumerate(sheets.values(), 1)}
        folded = {title.casefold(): sheet for title, sheet in sheets.items()}
        if (sheet := (numbered | folded).get(wanted.casefold())) is None:
            raise unreadable(unknown("sheet", wanted, sheets))
        return sheet
    widths = {
        title: usual_width(itertools.islice(_rows(sheet, context, False), 2 * SAMPLE_ROWS))
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible"
    }
    if len(filled := [title for title, width in widths.items() if width]) > 1:
        choices = {f"--sheet {title!r}": f"{widths[title]} columns" for title in filled}
        raise ambiguous("several sheets hold numbers; choose one:", choices)
    if not filled:
        raise unreadable(
            "no sheet holds numbers; a formula has none until Excel has saved its result"
        )
    if len(sheets) > 1:
        context.note(f"read the sheet {filled[0]!r}, the only visible one with numbers")
    return sheets[filled[0]]


def read_excel(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    openpyxl = need("openpyxl", "excel")
    with path.open("rb") as file:
        with zipfile.ZipFile(file) as archive:
            context.check_size((sum(member.file_size for member in archive.infolist()),))
        with warnings.catch_warnings(action="ignore"):  # of styles that it does not know
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            rows = functools.partial(_rows, _sheet(book, context), context)
            yield from table_sets(table_from_rows(rows, context), source, context)
