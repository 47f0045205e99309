"""Labels and metadata, flattened into the scalars that filters test."""

import functools
import hashlib
from collections.abc import Iterator
from typing import Any

from spanseek.model.filters import Kind, Value, value_of
from spanseek.model.records import Record

FieldRow = tuple[int, int, str | int | float, int]
"""A field's number, a kind, a value, and the item's serial number."""

_CONTAINER = 3  # marks an object or a list, for `exists`
NO_LABEL = 4  # every vote asks who lacks a label, and that is usually the shorter list


@functools.lru_cache(maxsize=1024)
def path_of(field: str) -> int:
    """The number that stands for a field, such as "metadata.year"."""
    digest = hashlib.blake2b(field.encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def _flatten(field: str, value: Any, serial: int) -> Iterator[FieldRow]:
    if isinstance(value, dict | list):
        yield path_of(field), _CONTAINER, 0, serial
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flatten(f"{field}.{key}", inner, serial)
    elif isinstance(value, list):
        for element in value:
            yield from _flatten(field, element, serial)
    elif value is not None:
        kind, content = value_of(value)
        yield path_of(field), int(kind), content, serial
        if kind == Kind.HUGE:
            yield path_of(field), int(Kind.NUMBER), float(value), serial


def field_rows(serial: int, label: str | int | None, metadata: dict[str, Any]) -> list[FieldRow]:
    """The rows of `fields` that describe one item."""
    rows = list(_flatten("label", label, serial)) or [(path_of("label"), NO_LABEL, 0, serial)]
    for key, value in metadata.items():
        rows += _flatten(f"metadata.{key}", value, serial)
    return rows


def values_at(record: Record, field: str) -> list[Value]:
    """An item's distinct values in "label" or "metadata.key", as filters see them."""

    def scalars(name: str, value: Any) -> Iterator[Any]:
        if isinstance(value, list):
            for element in value:
                yield from scalars(name, element)
        elif isinstance(value, dict):
            for key, inner in value.items() if field.startswith(f"{name}.") else ():
                yield from scalars(f"{name}.{key}", inner)
        elif name == field and value is not None:
            yield value

    found = (
        scalars(field, record.label) if field == "label" else scalars("metadata", record.metadata)
    )
    return list(dict.fromkeys(map(value_of, found)))
