"""Writing versions into one generation of a collection's tables, and deleting items from it."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from spanseek.backends.milvus.blobs import KEYS_AT_ONCE, in_groups, in_messages
from spanseek.backends.milvus.connection import freshness
from spanseek.backends.milvus.stored import Stored, new_versions, version_blobs
from spanseek.backends.milvus.sweeping import ROUND_SECONDS, receipt
from spanseek.backends.milvus.syntax import all_of, among, key_of
from spanseek.backends.milvus.tables import Entry, vector_of
from spanseek.backends.milvus.terms import filter_fields
from spanseek.model.records import Record
from spanseek.model.rows import Rows
from spanseek_client import UnavailableError


@contextmanager
def maybe_in_part(advice: str) -> Iterator[None]:
    try:
        yield
    except UnavailableError as error:
        message = f"{error.message}. Milvus has no transactions, so {advice}"
        raise UnavailableError(message, code=error.code) from error


def write_versions(
    stored: Stored,
    records: Sequence[Record],
    parts: Sequence[Rows],
    replaced: Sequence[Entry],
    versions: Sequence[str] = (),
    is_outdated: Callable[[list[str]], bool] = lambda _: False,
) -> bool:
    """An item changes in one step, when its row names a version whose blobs are all stored.

    It gives up, and is False, once `is_outdated` is true of the keys that it is about to change.
    """
    start, tables = time.monotonic(), stored.tables
    codes = [code for part in parts for code in part.codes]
    bases = [basis for part in parts for basis in part.bases()]
    summaries = [summary for part in parts for summary in part.each_summary()]
    kept = [piece for part in parts for piece in part.each_kept()]
    versions = versions or new_versions(len(records))
    pairs = zip(records, versions, strict=True)
    new = [Entry(key_of(record.id), version, record.rank) for record, version in pairs]

    def blobs() -> Iterator[tuple[str, bytes]]:
        yield receipt([*replaced, *new])
        for contents in zip(versions, records, codes, bases, summaries, kept, strict=True):
            yield from version_blobs(*contents)

    def rows() -> Iterator[tuple[dict[str, Any], int]]:
        for entry, record, code in zip(new, records, codes, strict=True):
            fields, size = filter_fields(record)
            size += len(entry.key) + len(code) * (1 if stored.binary else 4) + 100
            yield {**entry._asdict(), **fields, "code": vector_of(code, stored.binary)}, size

    stored.blobs.write(blobs())
    with maybe_in_part("this write may be partly done; adding the same ids again is safe"):
        for message in in_messages(rows()):
            with stored.switching:
                if is_outdated([row["key"] for row in message]):
                    return False
                if time.monotonic() - start > ROUND_SECONDS / 2:  # a sweep could take the blobs
                    raise UnavailableError("the write took too long; send fewer items at once")
                tables.connection.call("upsert", tables.items, message)
    return True


def delete_entries(stored: Stored, entries: Sequence[Entry], still: str) -> None:
    """Delete those of the items that pass the test `still`."""
    if entries:
        stored.blobs.write([receipt(entries)])
    for group in in_groups(entries, KEYS_AT_ONCE):
        doomed = all_of(among("key", (entry.key for entry in group)), still)
        stored.tables.connection.call(
            "delete", stored.tables.items, filter=doomed, **freshness(None)
        )
