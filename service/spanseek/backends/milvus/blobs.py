"""Named strings of bytes that never change, in pieces that fit Milvus's longest field."""

import binascii
import math
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import pybase64

from spanseek.backends.milvus.connection import ANY_TIME, MESSAGE_BYTES
from spanseek.backends.milvus.syntax import among
from spanseek.backends.milvus.tables import LONGEST_TEXT, Tables

T = TypeVar("T")

_PIECE = LONGEST_TEXT // 4 * 3  # before base64
_CHECKSUM = 4
_NAMES = 8192  # in one reply
KEYS_AT_ONCE = 1000


def in_groups(values: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (values[start : start + size] for start in range(0, len(values), size))


def in_messages(rows: Iterable[tuple[T, int]]) -> Iterator[list[T]]:
    """Rows, given with their sizes, in lists that one request can carry."""
    message: list[T] = []
    total = 0
    for row, size in rows:
        if message and total + size > MESSAGE_BYTES:
            yield message
            message, total = [], 0
        message.append(row)
        total += size
    if message:
        yield message


def _checksum(name: str, content: bytes) -> bytes:
    return zlib.crc32(content, zlib.crc32(name.encode())).to_bytes(_CHECKSUM, "little")


def _rows(name: str, content: bytes) -> Iterator[tuple[dict[str, Any], int]]:
    sealed = content + _checksum(name, content)
    pieces = math.ceil(len(sealed) / _PIECE)
    for number in range(pieces):
        body = pybase64.b64encode_as_string(sealed[number * _PIECE : (number + 1) * _PIECE])
        row = {"key": f"{name}.{number}", "pieces": pieces, "body": body, "unused": [0.0, 0.0]}
        yield row, len(body) + 100


class Blobs:
    """Names are of our own making: letters, digits and '-'."""

    def __init__(self, tables: Tables) -> None:
        """Reads see the blobs that were written up to the tables' timestamp."""
        self._connection, self._table, self._since = tables.connection, tables.blobs, tables.since

    def write(self, contents: Iterable[tuple[str, bytes]]) -> None:
        """Store blobs under new names, in order."""
        for message in in_messages(row for pair in contents for row in _rows(*pair)):
            self._connection.call("insert", self._table, message)

    def _pieces(self, keys: list[str], fields: list[str]) -> dict[str, dict[str, Any]]:
        found = {}
        for group in in_groups(keys, KEYS_AT_ONCE):  # at most 63 MiB of replies
            # A piece never changes, so any copy of it will do.
            for since in (ANY_TIME, self._since):
                if wanted := [key for key in group if key not in found]:
                    test = among("key", wanted)
                    rows = self._connection.query(self._table, test, fields, since)
                    found.update({row["key"]: row for row in rows})
        return found

    def read(self, sizes: Mapping[str, int]) -> dict[str, bytes]:
        """Those of the named blobs that are there and intact.

        A blob's size in bytes saves a round trip; give 0 where it is not known.
        """
        counts = {name: math.ceil((size + _CHECKSUM) / _PIECE) for name, size in sizes.items()}
        found = self._pieces(_keys(counts), ["pieces", "body"])
        counts = {name: found[key]["pieces"] for name in sizes if (key := f"{name}.0") in found}
        found |= self._pieces([key for key in _keys(counts) if key not in found], ["body"])
        blobs = {}
        for name, count in counts.items():
            try:
                bodies = (found.pop(f"{name}.{number}")["body"] for number in range(count))
                sealed = b"".join(map(pybase64.b64decode, bodies))
            except (KeyError, binascii.Error):
                continue
            content = sealed[:-_CHECKSUM]
            if sealed[-_CHECKSUM:] == _checksum(name, content):
                blobs[name] = content
        return blobs

    def names(self, prefix: str) -> list[str]:
        """The blobs whose names start with a prefix."""
        keys = [prefix]
        while True:
            test = f'(key > "{keys[-1]}") and (key < "{prefix}~")'
            rows = self._connection.query(self._table, test, ["key"], self._since, limit=_NAMES)
            keys += sorted(row["key"] for row in rows)
            if len(rows) < _NAMES:
                return [key.removesuffix(".0") for key in keys if key.endswith(".0")]

    def delete(self, names: Sequence[str]) -> None:
        """Delete blobs. The first piece, which counts the others, goes last."""
        firsts = self._pieces([f"{name}.0" for name in names], ["pieces"])
        counts = {key.removesuffix(".0"): row["pieces"] for key, row in firsts.items()}
        for group in in_groups(_keys(counts)[::-1], KEYS_AT_ONCE):
            self._connection.call("delete", self._table, filter=among("key", group))


def _keys(counts: Mapping[str, int]) -> list[str]:
    return [f"{name}.{number}" for name, count in counts.items() for number in range(count)]
