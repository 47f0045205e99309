"""CSV, TSV and whitespace tables: one vector, or one step of a signal, in each row."""

import dataclasses
import itertools
import math
import re
import unicodedata
from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers import dialects
from spanseek.readers.dialects import Row
from spanseek.readers.layouts import Layout, find_layout
from spanseek.readers.orientation import in_rows, orient
from spanseek.readers.sets import Context, VectorSet, ambiguous, unreadable
from spanseek.readers.signals import windows
from spanseek_client.protocol.wording import quoted

_PLAIN = re.compile(r"[-+0-9.eE]*")


@dataclasses.dataclass
class _Group:
    label: str
    line: int
    numbers: "array[float]" = dataclasses.field(default_factory=lambda: array("d"))


def _numbers(row: Row, layout: Layout, decimal: str) -> list[float]:
    line, cells = row
    chosen = [cells[at] for at in layout.values]
    joined = "".join(chosen)
    if _PLAIN.fullmatch(joined) and (decimal == "point" or "." not in joined):
        try:
            values = list(map(float, chosen))
            if math.isfinite(sum(values)):
                return values
        except ValueError:
            pass
    values = []
    for at, cell in zip(layout.values, chosen, strict=True):
        value = dialects.to_number(cell, decimal)
        if not cell:
            raise unreadable(f"{layout.place(line, at)} is empty")
        if value is None or not math.isfinite(value):
            hint = f"with a decimal {decimal}, as the rest are"
            if not dialects.is_number(cell):
                hint = "(for a column of text, give --label-column, --group-column or --columns)"
            raise unreadable(
                f"{layout.place(line, at)}: {quoted(cell)} is not a finite number {hint}"
            )
        values.append(value)
    return values


def _groups(
    rows: Iterable[Row], layout: Layout, decimal: str, context: Context
) -> dict[str, _Group]:
    group = layout.label if layout.group is None else layout.group
    label = group if layout.label is None else layout.label
    groups: dict[str, _Group] = {}
    for count, (line, cells) in enumerate(rows, 1):
        if len(cells) > layout.width:
            raise unreadable(
                f"row {line} has {len(cells)} columns, but the table has {layout.width}"
            )
        cells += [""] * (layout.width - len(cells))
        for at in (group, label):
            if at is not None and not cells[at]:
                raise unreadable(f"{layout.place(line, at)} is empty")
        name, text = (
            "" if at is None else unicodedata.normalize("NFC", cells[at]) for at in (group, label)
        )
        own = groups.get(name) or groups.setdefault(name, _Group(text, line))
        if own.label != text:
            raise unreadable(
                f"group {quoted(name)} has the label {quoted(own.label)} in row {own.line}, but "
                f"{quoted(text)} in row {line}"
            )
        own.numbers.extend(_numbers((line, cells), layout, decimal))
        context.check_size((count, len(layout.values)), 8)
    return groups


def _check_assumed_encoding(texts: Iterable[str], context: Context) -> None:
    foreign = [text for text in texts if not text.isascii()]
    for text in foreign:
        if re.search(r"[^\0-\x7f]{3}|[\udc80-\udcff]", text):  # not how Western text looks
            choices = {"--encoding cp1251": "Cyrillic", "--encoding cp932": "Japanese, and so on"}
            raise ambiguous("it is not Unicode, and its labels need its encoding:", choices)
        if not text.encode("cp1252", "surrogateescape").decode(errors="ignore").isascii():
            raise unreadable(
                f"it is partly UTF-8 and partly not, so {quoted(text)} may be misread; save it "
                "again as UTF-8, or give --encoding"
            )
    if foreign:
        shown = quoted(foreign[0])
        context.doubts.append(f"read as Windows-1252, which gives {shown}; see --encoding")


def _labels(texts: list[str]) -> list[Any]:
    """Integers if every label is written as one; "007" stays text."""
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) for text in texts):
        return list(map(int, texts))
    return [text or None for text in texts]


def _single(matrix: NDArray[Any], source: str, context: Context) -> VectorSet:
    options = context.options
    if options.dim == len(matrix) != matrix.shape[1] and not (options.vectors or options.kind):
        choices = {"--vectors columns": "samples in columns", "--as basis": "a basis in columns"}
        raise ambiguous(
            f"its rows have {matrix.shape[1]} numbers, not {options.dim}; if so meant:", choices
        )
    kind, direction = orient([matrix], context, None if options.kind else "rows")
    return VectorSet.of(source, kind, in_rows(matrix, direction), None, {"source": source})


def read_table(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    """One set, or one for each value of the group column, or else of the label column."""
    encoding, assumed = dialects.detect_encoding(path, context)
    delimiter = dialects.detect_delimiter(path, encoding)

    def rows(first_line: int) -> Iterator[Row]:
        return (
            row for row in dialects.read_rows(path, encoding, delimiter) if row[0] >= first_line
        )

    layout = find_layout(list(itertools.islice(rows(0), dialects.SAMPLE_ROWS)), context)
    decimal = dialects.detect_decimal(rows(layout.first_line), layout.values, delimiter, context)
    groups = _groups(rows(layout.first_line), layout, decimal, context)
    texts = [group.label for group in groups.values()]
    if assumed:
        _check_assumed_encoding([*texts, *groups], context)
    for (name, group), label in zip(groups.items(), _labels(texts), strict=True):
        matrix = np.frombuffer(group.numbers).reshape(-1, len(layout.values))
        id = f"{source}#{name}" if name else source
        if context.options.window:
            for window in windows(matrix, id, None, context):
                yield dataclasses.replace(window, label=label)
        elif name:
            metadata = {"source": source, "group": name}
            yield VectorSet.of(id, context.options.kind, matrix, label, metadata)
        else:
            yield _single(matrix, source, context)
