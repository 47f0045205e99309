"""Weka's ARFF files: tables, and series as the UEA and UCR archives write them.

SciPy's reader refuses text columns and sparse rows, and liac-arff the nested tables of series.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spanseek.readers import values
from spanseek.readers.blocks import Rows
from spanseek.readers.labels import typed_labels
from spanseek.readers.sets import Context, VectorSet, unreadable
from spanseek.readers.tables.encodings import detect_encoding
from spanseek.readers.tables.grouping import group_sets, table_sets
from spanseek.readers.tables.source import Chunk, Table
from spanseek.readers.tables.text import text_lines
from spanseek.readers.uea import Case, series_sets, unpadded
from spanseek_client.protocol.wording import quoted

Lines = Iterator[tuple[int, str]]
Records = Iterator[tuple[int, list[str]]]

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_CELL = re.compile(rf"""\s*+({_QUOTED}|[^,'"][^,]*+|)\s*+(?:,|$)""")
_WORD = re.compile(rf"""{_QUOTED}|[%'"]|[^\s,%]++""")
_ATTRIBUTE = re.compile(rf"@attribute\s++({_QUOTED}|[^\s{{]++)\s*+(.+)", re.IGNORECASE)
_WEIGHT = re.compile(r",\s*+\{[\d.]++\}$")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}
_KINDS = dict.fromkeys(("numeric", "real", "integer"), "numbers")
_KINDS |= {"string": "text", "date": "times", "relational": "a table"}
_CHUNK_CELLS = 1 << 16


@dataclass
class _Attribute:
    name: str
    kind: str
    classes: list[str] = field(default_factory=list)
    inner: list["_Attribute"] = field(default_factory=list)


def _unquoted(cell: str) -> str:
    if cell[:1] not in ("'", '"'):
        return "" if cell == "?" else cell
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), cell[1:-1])


def _cells(text: str) -> list[str]:
    """Between commas, where a missing value is empty. None at all if a quote is out of place."""
    if not re.search("['\"]", text):
        return [_unquoted(cell.strip()) for cell in text.split(",")]
    cells, at = list[str](), 0
    while at < len(text):
        if not (match := _CELL.match(text, at)):
            return []
        cells.append(_unquoted(match[1].strip()))
        at = match.end()
    return cells


def _words(text: str) -> list[str]:
    """As Weka itself splits a line: at spaces too, and up to a comment."""
    words = itertools.takewhile(lambda word: word not in ("%", "'", '"'), _WORD.findall(text))
    return list(map(_unquoted, words))


def _header(lines: Lines) -> list[_Attribute]:
    attributes, is_nested = list[_Attribute](), False
    for line, text in lines:
        if (word := text.split()[0].lower()) == "@data" and attributes:
            return attributes
        is_nested &= word != "@end"
        if match := _ATTRIBUTE.match(text):
            name, spec = _unquoted(match[1]), match[2]
            if spec.startswith("{"):
                parts = [spec[1:]]
                while "}" not in parts[-1] and (more := next(lines, None)):
                    parts.append(more[1])
                listed = " ".join(parts).rpartition("}")[0]
                found = _Attribute(name, "categories", _cells(listed) + _words(listed))
            elif kind := _KINDS.get(re.split(r"\W", spec.lower())[0]):
                found = _Attribute(name, kind)
            else:
                raise unreadable(f"line {line} has the unknown type {quoted(spec)}")
            (attributes[-1].inner if is_nested else attributes).append(found)
            is_nested |= found.kind == "a table"
        elif word not in ("@relation", "@end"):
            raise unreadable(f"line {line} is no part of an ARFF header: {quoted(text)}")
    raise unreadable("it is not an ARFF file, as no line with @data follows its attributes")


def _sparse(text: str, line: int, attributes: list[_Attribute]) -> list[str]:
    """What is left out is zero, or the first category."""
    cells = [each.classes[0] if each.classes else "0" for each in attributes]
    entry = re.compile(rf"\s*+([0-9]{{1,9}})\s++({_QUOTED}|[^,}}]++)\s*+[,}}]")
    at = 1
    while (match := entry.match(text, at)) and int(match[1]) < len(cells):
        cells[int(match[1])], at = _unquoted(match[2].strip()), match.end()
    if not text.endswith("}") or text[at:].strip() not in ("", "}"):
        raise unreadable(f"line {line} is not a whole sparse row of {len(cells):,} columns")
    return cells


def _record(text: str, line: int, attributes: list[_Attribute]) -> list[str]:
    text = _WEIGHT.sub("", text) if text.endswith("}") else text
    cells = _sparse(text, line, attributes) if text.startswith("{") else _cells(text)
    if (len(cells) != len(attributes) or "%" in text) and text[:1] != "{":
        cells = words if len(words := _words(text)) == len(attributes) else cells
    if len(cells) != len(attributes):
        raise unreadable(
            f"line {line} has {len(cells):,} values, but there are {len(attributes):,} attributes"
        )
    for cell, each in zip(cells, attributes, strict=True):
        if each.classes and cell and cell not in each.classes:
            raise unreadable(
                f"line {line} has {quoted(cell)}, which is no value of {quoted(each.name)}"
            )
    return cells


def _matrix(rows: list[list[str]], line: int) -> NDArray[np.float64]:
    try:
        return np.array([values.parsed((cell or "nan" for cell in row), len(row)) for row in rows])
    except ValueError as error:
        raise unreadable(f"line {line}: {error}") from None


def _nested(
    attributes: list[_Attribute], records: Records, label: int | None, source: str, context: Context
) -> Iterator[VectorSet]:
    """With only a class beside it, a nested table's rows are channels. With an id, samples."""
    context.refuse("to nested tables", "columns", "group_column", "label_column", "each_row")
    at, cases = [each.kind for each in attributes].index("a table"), []
    for line, cells in records:
        rows = [
            _record(text, line, attributes[at].inner) for text in cells[at].splitlines() or [""]
        ]
        cases.append(Case(line, _matrix(rows, line), "" if label is None else cells[label]))
    usual = "columns" if len(attributes) == 1 + (label is not None) else "rows"
    if (context.options.vectors or usual) == "columns":
        context.note("took each nested row as a channel; --vectors rows takes it as a sample")
        yield from series_sets(
            [case._replace(steps=unpadded(case.steps.T)) for case in cases], source, context
        )
        return
    context.note("took each nested row as a sample; --vectors columns takes it as a channel")
    labels = typed_labels([case.label for case in cases])
    for number, case in enumerate(cases):
        rows_of_case = Rows.of(case.steps, context, f"line {case.line}")
        yield from group_sets(rows_of_case, source, str(number), labels[number], context)


def _is_ucr(attributes: list[_Attribute], context: Context) -> bool:
    """That archive calls the steps att1, att2 and so on, and the class target."""
    names = [each.name for each in attributes]
    is_table = context.asked & {"label_column", "group_column", "columns", "each_row"}
    return names == [*(f"att{at}" for at in range(1, len(names))), "target"] and not is_table


def _table(
    attributes: list[_Attribute], records: Callable[[bool], Records], label: int | None
) -> Table:
    def chunks(last_pass: bool) -> Iterator[Chunk]:
        every = records(last_pass)
        while some := list(itertools.islice(every, 1 + _CHUNK_CELLS // len(attributes))):
            lines, rows = zip(*some, strict=True)
            yield Chunk(lines, list(zip(*rows, strict=True)))

    unused = {at: each.kind for at, each in enumerate(attributes) if each.kind != "numbers"}
    return Table([each.name for each in attributes], len(attributes), chunks, unused, label=label)


def read_arff(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    context.check_size((path.stat().st_size,))
    encoding = detect_encoding(path, context)[0]

    def lines(last_pass: bool) -> Lines:
        texts = text_lines(path, encoding, context if last_pass else None)
        numbered = enumerate((text.strip().lstrip("\ufeff").strip() for text in texts), 1)
        return ((line, text) for line, text in numbered if text and text[0] != "%")

    def records(last_pass: bool) -> Records:
        _header(rest := lines(last_pass))
        for count, (line, text) in enumerate(rest, 1):
            context.check_size(
                (count, len(attributes))
            )  # which a sparse file's size does not bound
            yield line, _record(text, line, attributes)

    attributes = _header(lines(False))
    label = len(attributes) - 1 if attributes[-1].classes else None
    if any(each.kind == "a table" for each in attributes):
        return _nested(attributes, records(True), label, source, context)
    if label and _is_ucr(attributes, context):
        context.note("took each row as a series; --label-column target takes it as a sample")
        cases = [
            Case(line, unpadded(_matrix([row[:-1]], line).T), row[-1])
            for line, row in records(True)
        ]
        return series_sets(cases, source, context)
    return table_sets(_table(attributes, records, label), source, context)
