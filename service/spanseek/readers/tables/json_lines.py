"""JSON Lines: an object, or a list of numbers, on each line."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic_core import from_json

from spanseek.readers.sets import Context, VectorSet, unreadable
from spanseek.readers.tables.encodings import check_assumed_encoding, detect_encoding
from spanseek.readers.tables.grouping import table_sets
from spanseek.readers.tables.source import Chunk, Table
from spanseek.readers.tables.text import text_lines

_CHUNK_CHARACTERS = 1 << 20
_NAMING_ROWS = 1000
_MOST_FIELDS = 1 << 18


def _fields(value: Any, prefix: str = "") -> dict[str, Any]:
    """An object within an object gives names such as "sensor.x"."""
    if dict not in map(type, value.values()) and not prefix:
        return value  # type: ignore[no-any-return]
    fields: dict[str, Any] = {}
    for name, inner in value.items():
        fields |= (
            _fields(inner, f"{prefix}{name}.") if type(inner) is dict else {prefix + name: inner}
        )
    return fields


def _records(lines: Iterator[str]) -> Iterator[tuple[int, int, dict[str, Any]]]:
    """Each line's number, its length and its fields."""
    for number, line in enumerate(lines, 1):
        if text := line.strip("\ufeff \t\r\n\x1a\x1e\0"):
            try:
                value = from_json(text.encode(errors="surrogatepass"))
            except ValueError as error:
                raise unreadable(
                    f"line {number} is not JSON ({str(error).replace(' line 1', '')}); "
                    "each line must hold one whole object"
                ) from None
            yield number, len(text), _fields(value) if type(value) is dict else {"": value}


def read_json_lines(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    context.check_size((path.stat().st_size,))
    encoding, assumed = detect_encoding(path, context)
    first = itertools.islice(_records(text_lines(path, encoding, None)), _NAMING_ROWS)
    known = dict.fromkeys(name for _, _, record in first for name in record)
    names, late = list(known), set[str]()
    if len(names) > _MOST_FIELDS:
        raise unreadable(f"its lines have over {_MOST_FIELDS:,} different fields")

    def chunks(last_pass: bool) -> Iterator[Chunk]:
        records = _records(text_lines(path, encoding, context if last_pass else None))
        while True:
            lines, rows, size = [], [], 0
            for line, length, record in records:
                lines.append(line)
                rows.append(list(map(record.get, names)))
                late.update(record.keys() - known.keys())
                if (size := size + max(length, len(names))) > _CHUNK_CHARACTERS:
                    break
            if not lines:
                break
            yield Chunk(lines, list(zip(*rows, strict=True)))
        context.skipped[f"fields that first appear after line {_NAMING_ROWS:,}"] += last_pass * len(
            late
        )

    table = Table(names, len(names), chunks)
    if assumed:
        table.check_texts = lambda texts: check_assumed_encoding(texts, context)
    yield from table_sets(table, source, context)
