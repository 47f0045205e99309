"""What filters know of an item's label and metadata.

`terms` holds a hash of each field, and of each field with each of its values. `extremes` holds each
field's least and greatest number and text, as hexadecimal digits that sort as the values do.
Milvus's own comparisons of JSON are not used, as their rules differ from ours and between versions.
"""

import hashlib
import struct
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from spanseek.backends.milvus.syntax import key_of
from spanseek.backends.milvus.tables import MOST_TERMS
from spanseek.model.fields import FieldRow, field_rows
from spanseek.model.filters import Kind
from spanseek.model.records import Record

CROWDED = 0
"""The term of an item whose metadata has too many values to describe."""
PREFIX = 128
"""The digits kept of a text in `extremes`."""

_EXTREMES_BYTES = 60_000  # Milvus's limit on JSON is 64 KiB


def sortable(content: str | int | float) -> str:
    """A text, or a number that is a float or fits 64 bits. 1 and 1.0 give the same digits."""
    if isinstance(content, str):
        return key_of(content)
    nearest = float(content) + 0.0  # and -0.0 is 0.0
    bits = int.from_bytes(struct.pack(">d", nearest))
    ordered = bits ^ (2**64 - 1 if nearest < 0 else 2**63)
    rest = content - int(nearest) if isinstance(content, int) else 0
    return f"{ordered:016x}{rest + 2048:03x}"


def term(path: int, kind: int | None = None, content: str | int | float = "") -> int:
    """The term of a field, or of one value in it."""
    digest = hashlib.blake2b(f"{path} {kind} {sortable(content)}".encode(), digest_size=8).digest()
    return int.from_bytes(digest) >> 1


def kind_term(path: int, kind: int) -> int:
    """The term of a field that has extremes of one kind."""
    return term(path, None, int(kind))


def extreme_keys(path: int, kind: int) -> tuple[str, str]:
    """The keys in `extremes` of a field's least and greatest value of one kind."""
    stem = f"{kind:d}{path % 2**64:x}"
    return f"l{stem}", f"g{stem}"


def values_of(record: Record) -> list[FieldRow]:
    """An item's label and metadata, flattened as the embedded store flattens them."""
    rows = field_rows(0, record.label, record.metadata)
    return rows[1:] if record.label is None else rows


def _described(rows: Iterable[FieldRow]) -> tuple[set[int], dict[str, str]]:
    terms, ordered = set(), defaultdict(list)
    for path, kind, content, _ in set(rows):
        terms |= {term(path), term(path, kind, content)}
        if kind in (Kind.NUMBER, Kind.TEXT):
            terms.add(kind_term(path, kind))
            ordered[extreme_keys(path, kind)].append(sortable(content)[:PREFIX])
    extremes = {}
    for (least, greatest), values in ordered.items():
        extremes[least], extremes[greatest] = min(values), max(values)
    return terms, extremes


def filter_fields(record: Record) -> tuple[dict[str, Any], int]:
    """An item's `terms` and `extremes`, and about how many bytes they take."""
    terms, extremes = _described(values_of(record))
    size = sum(len(key) + len(value) + 8 for key, value in extremes.items())
    if len(terms) > MOST_TERMS or size > _EXTREMES_BYTES:
        terms, extremes = _described(values_of(record._replace(metadata={})))
        terms.add(CROWDED)
    return {"terms": sorted(terms), "extremes": extremes}, size + 10 * len(terms)
