"""The Milvus collections, here called *tables*, that hold one Spanseek collection.

`items` has a row for each id, with its code as the vector and its current *version*. `blobs` holds
each version's record, basis and samples, and the collection's settings and probes.
"""

import hashlib
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spanseek.backends.milvus.connection import (
    DEADLINE,
    CollectionSchema,
    Connection,
    DataType,
    FieldSchema,
)
from spanseek.backends.milvus.syntax import all_of
from spanseek.features.codes import Bytes
from spanseek.model.manifest import Manifest
from spanseek_client import LimitError, SpanseekError, UnavailableError

LONGEST_TEXT = 65_535
MOST_TERMS = 4096
LISTS = 1024
"""In the inverted file of each of Milvus's segments."""

_MOST_DIMENSIONS = 32_768
_LONGEST_KEY = 8192  # 1024 characters of up to 4 bytes, in hexadecimal
_PAGE = 4096
_SOME_VECTOR = FieldSchema("unused", DataType.FLOAT_VECTOR, dim=2)  # a table must have one


class Entry(NamedTuple):
    """One stored version of one item."""

    key: str
    version: str
    rank: int


def stem_of(name: str) -> str:
    """How the names of a collection's tables start. Milvus allows no '-' or '.' in them."""
    readable = re.sub(r"\W", "_", name)[:64]
    return f"spanseek_{readable}_{hashlib.sha256(name.encode()).hexdigest()[:16]}"


def vector_of(code: Bytes, binary: bool) -> Any:
    """A code as Milvus wants it."""
    return code.tobytes() if binary else code.astype(np.float32) - 128


def _key_field(length: int) -> Any:
    return FieldSchema("key", DataType.VARCHAR, is_primary=True, max_length=length)


def claim(connection: Connection, table: str, note: str) -> bool:
    """Make an empty table that bears a note. False if one with another note came first.

    Milvus refuses to create a table again with another description, so of several replicas that
    try at once, exactly one succeeds.
    """
    try:
        schema = CollectionSchema([_key_field(1), _SOME_VECTOR], note)
        connection.call("create_collection", table, schema=schema)
    except SpanseekError:
        if (found := note_of(connection, table)) is None:
            raise
        return found == note
    return True


def note_of(connection: Connection, table: str) -> str | None:
    """The note that a table was claimed with, or None if there is no such table."""
    try:
        return str(connection.call("describe_collection", table)["description"])
    except LookupError:
        return None


@dataclass(frozen=True)
class Tables:
    """A collection that is made again under the same name gets a new `uid`, and so new tables."""

    connection: Connection
    name: str
    uid: str
    generation: int = 0
    """Each rebuild makes the tables of a later one."""
    since: int | None = None
    """Reads of items see the writes up to this timestamp at least. By default, all writes."""

    def named(self, suffix: str) -> str:
        """The name of one of this generation's tables."""
        return self.prefix + (f"g{self.generation}{suffix}" if self.generation else suffix)

    @property
    def prefix(self) -> str:
        """How the names start, in every generation."""
        return f"{stem_of(self.name)}_{self.uid}_"

    @property
    def items(self) -> str:
        return self.named("items")

    @property
    def blobs(self) -> str:
        return self.named("blobs")

    def create(self, manifest: Manifest, inverted: bool, shards: int) -> None:
        """Create both tables and load them."""
        kind, width = manifest.settings.feature_map, manifest.layout.code_width
        binary = kind == "binary"
        dim = 8 * width if binary else width
        if dim > _MOST_DIMENSIONS:
            most = _MOST_DIMENSIONS // (2 if kind == "periodic" else 1)
            raise LimitError(f"features: on Milvus, the limit for a {kind} collection is {most:,}")
        vector = DataType.BINARY_VECTOR if binary else DataType.FLOAT_VECTOR
        mapped = {"mmap_enabled": True}
        fields = [
            _key_field(_LONGEST_KEY),
            FieldSchema("version", DataType.VARCHAR, max_length=32),
            FieldSchema("rank", DataType.INT64),
            FieldSchema(
                "terms",
                DataType.ARRAY,
                element_type=DataType.INT64,
                max_capacity=MOST_TERMS,
                **mapped,
            ),
            FieldSchema("extremes", DataType.JSON, **mapped),
            FieldSchema("code", vector, dim=dim),
        ]
        index = f"{'BIN_' * binary}{'IVF_' * inverted}FLAT"
        lists = {"nlist": LISTS} if inverted else {}
        self._create(self.items, fields, index, "HAMMING" if binary else "L2", lists, shards)
        fields = [
            _key_field(64),
            FieldSchema("pieces", DataType.INT64),
            FieldSchema("body", DataType.VARCHAR, max_length=LONGEST_TEXT, **mapped),
            _SOME_VECTOR,
        ]
        self._create(self.blobs, fields, "FLAT", "L2", {}, shards)
        self._await_loading()

    def _create(
        self,
        table: str,
        fields: list[Any],
        index: str,
        metric: str,
        options: dict[str, int],
        shards: int,
    ) -> None:
        call = self.connection.call
        schema = CollectionSchema(fields, f"Part of the Spanseek collection {self.name}")
        call(
            "create_collection", table, schema=schema, consistency_level="Strong", num_shards=shards
        )
        indexes = call("prepare_index_params")
        indexes.add_index(fields[-1].name, index_type=index, metric_type=metric, params=options)
        call("create_index", table, indexes, sync=False)
        call("load_collection", table, _async=True)  # or pymilvus would wait for ever

    def _await_loading(self) -> None:
        """A server takes seconds over a table, but loads several at once."""
        call, deadline = self.connection.call, time.monotonic() + DEADLINE
        both = self.items, self.blobs
        while any(call("get_load_state", table)["state"].name != "Loaded" for table in both):
            if time.monotonic() > deadline:
                message = (
                    f"Milvus did not load an empty table in {DEADLINE} s; has it a query node?"
                )
                raise UnavailableError(message, code="milvus_unavailable")
            time.sleep(0.1)

    def count(self, test: str) -> int:
        """The number of items that pass a test."""
        return int(self.connection.query(self.items, test, ["count(*)"], self.since)[0]["count(*)"])

    def first(self, test: str, limit: int) -> list[Entry]:
        """The first `limit` items that pass a test, in order of key."""
        rows = self.connection.query(self.items, test, list(Entry._fields), self.since, limit=limit)
        return sorted(Entry(row["key"], row["version"], row["rank"]) for row in rows)

    def pages(self, test: str) -> Iterator[list[Entry]]:
        """All the items that pass a test. Paging by key has no cap, as offsets have."""
        page = self.first(test, _PAGE)
        while page:
            yield page
            if len(page) < _PAGE:
                return
            page = self.first(all_of(test, f'key > "{page[-1].key}"'), _PAGE)
