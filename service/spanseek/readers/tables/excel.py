"""Excel workbooks. A sheet's cells are read as a text table's are, so it too may have a title."""

import datetime
import functools
import itertools
import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from spanseek.readers import lengths
from spanseek.readers.extras import need
from spanseek.readers.sets import Context, VectorSet, ambiguous, unreadable
from spanseek.readers.tables import prose
from spanseek.readers.tables.dialects import SAMPLE_ROWS, Row, trimmed, usual_width
from spanseek.readers.tables.grouping import table_sets
from spanseek.readers.tables.lines import table_from_rows
from spanseek.readers.values import EMBED_FIRST
from spanseek_client.protocol.wording import unknown

Cells = list[list[Any]]

_STEP, _OVERLAP, _CELL_BYTES = 1 << 20, 1 << 14, 64
_FILLED = re.compile(rb"""[<:]c\s[^<>]{0,99}?\br=["']([A-Z]{1,7})(\d{1,10})["'][^<>/]{0,200}>""")
_ERROR = re.compile(
    rb"""[<:]c\s(?=[^<>]{0,200}\bt=["']e["'])[^<>]{0,99}?\br=["']([A-Z]{1,3})(\d{1,7})["'][^<>/]*+>"""
    rb"""(?:<(?:\w+:)?f\b[^<>]*+>(?:[^<]*+</[\w:]++>)?)?<[\w:]++>(#[^<]++)"""
)
_DECLARED = re.compile(rb"""[<:]dimension ref=["'][A-Z]+\d+:[A-Z]+(\d{1,10})""")


def _column(letters: bytes) -> int:
    return functools.reduce(lambda number, letter: 26 * number + letter - 64, letters, 0)


class _Book:
    """calamine reads the cells. What it does not tell is taken from the sheets' own text."""

    def __init__(self, book: Any, archive: zipfile.ZipFile, source: str, context: Context) -> None:
        self._book, self._archive, self._source, self._context = book, archive, source, context
        self._members = {name.lower(): name for name in archive.namelist()}
        links, sheets = (
            ElementTree.fromstring(archive.read(self._members[name]))
            for name in ("xl/_rels/workbook.xml.rels", "xl/workbook.xml")
        )
        targets = {each.get("Id"): each.get("Target", "") for each in links}
        self._paths = {
            sheet.get("name"): posixpath.join("/xl", targets.get(value, ""))[1:].lower()
            for sheet in sheets.iterfind(".//{*}sheet")
            for key, value in sheet.attrib.items()
            if key.endswith("}id")
        }

    def _errors(self, name: str) -> list[tuple[bytes, bytes, bytes]]:
        """The cells such as #N/A. It also checks the range, as calamine makes room for it all."""
        rows, width, errors = 0, 0, []
        with self._archive.open(self._members[self._paths[name]]) as sheet:
            declared = _DECLARED.search(text := sheet.read(_STEP))
            while text:
                if filled := _FILLED.findall(text):
                    columns, numbers = map(set, zip(*filled, strict=True))
                    width, rows = max(width, *map(_column, columns)), max(rows, *map(int, numbers))
                errors += _ERROR.findall(text) if b">#" in text else []
                text = (more := sheet.read(_STEP)) and text[-_OVERLAP:] + more
        self._context.check_size((rows, width), _CELL_BYTES)
        if (
            declared and int(declared[1]) < rows
        ):  # it may well be larger, for the sake of formatting
            lengths.compare(
                self._context, self._source, f"rows in {name!r}", int(declared[1]), rows
            )
        return errors

    def cells(self, name: str) -> Cells:
        """A merged cell holds for every row that it spans."""
        errors, sheet = self._errors(name), self._book.get_sheet_by_name(name)
        cells: Cells = sheet.to_python(skip_empty_area=False)
        for letters, number, error in errors:
            with suppress(IndexError):
                cells[int(number) - 1][_column(letters) - 1] = error.decode(errors="replace")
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


def _is_prose(cells: Cells, context: Context) -> bool:
    return prose.is_prose((" ".join(texts) for _, texts in _rows(cells, context, False)), context)


def _sheet(book: Any, cells_of: Callable[[str], Cells], context: Context) -> Cells:
    """The one that is asked for, or the only visible one with numbers or sentences in it."""
    calamine = need("python_calamine", "excel")
    sheets = [each for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    if (wanted := context.options.sheet) is not None:
        numbered = {str(at): name for at, name in enumerate(names, 1)}
        folded = {name.casefold(): name for name in names}
        if (name := (numbered | folded).get(wanted.casefold())) is None:
            raise unreadable(unknown("sheet", wanted, names))
        return cells_of(name)
    widths, chosen, what = {}, Cells(), "data" if context.options.encoder else "numbers"
    for name in (each.name for each in sheets if each.visible == calamine.SheetVisibleEnum.Visible):
        rows = _rows(cells := cells_of(name), context, False)
        first = list(itertools.islice(rows, 2 * SAMPLE_ROWS))
        fullest = max((len(texts) for _, texts in first), default=0)
        if width := fullest if _is_prose(cells, context) else usual_width(first):
            widths[name], chosen = width, cells
    if len(widths) > 1:
        choices = {f"--sheet {name!r}": f"{width} columns" for name, width in widths.items()}
        raise ambiguous(f"several sheets hold {what}; choose one:", choices)
    if not widths:
        raise unreadable(
            f"no sheet holds {what}, and a formula has none until Excel has saved its result"
            + ("" if context.options.encoder else f"; {EMBED_FIRST}")
        )
    context.settle(sheet=next(iter(widths)))
    if len(sheets) > 1:
        context.note(f"read the sheet {next(iter(widths))!r}, the only visible one with {what}")
    return chosen


def read_excel(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    calamine = need("python_calamine", "excel")
    try:
        with zipfile.ZipFile(path) as archive, path.open("rb") as file:
            context.check_size((sum(member.file_size for member in archive.infolist()),))
            with calamine.CalamineWorkbook.from_filelike(file) as book:
                cells = _sheet(book, _Book(book, archive, source, context).cells, context)
    except BaseException as error:
        if type(error).__name__ == "PanicException":  # Rust's, which is no Exception
            raise ValueError(error) from None
        raise
    rows = functools.partial(_rows, cells, context)
    if _is_prose(cells, context):
        table = prose.prose_table(functools.partial(rows, False), context, False)
    else:
        table = table_from_rows(rows, context)
    yield from table_sets(table, source, context)
