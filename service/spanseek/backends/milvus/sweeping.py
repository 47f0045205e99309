"""Deleting the blobs of versions that are no longer, or never became, an item's current one.

Before anything else, a write leaves a *receipt* of the versions that it makes and replaces. Any
replica deals with a receipt in three rounds: it notices it; once the write must have ended, it
finds which of those versions are not current; and once their readers must have ended, it deletes
them. No clocks need agree, and a replica that stops half-way only leaves the receipt to another.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from pydantic_core import from_json, to_json

from spanseek.backends.milvus.blobs import KEYS_AT_ONCE, Blobs, in_groups
from spanseek.backends.milvus.generations import Generations
from spanseek.backends.milvus.stored import blob_names, new_token
from spanseek.backends.milvus.syntax import among
from spanseek.backends.milvus.tables import Entry, Tables
from spanseek_client import NotFoundError, UnavailableError

ROUND_SECONDS = 300.0

_PREFIX = "w"
_RECEIPTS_AT_ONCE = 20
_IDLE_ROUNDS = 3


def receipt(entries: Iterable[Entry]) -> tuple[str, bytes]:
    """The blob that names some versions."""
    return _PREFIX + new_token(), to_json(list(entries))


def receipt_names(blobs: Blobs) -> list[str]:
    return blobs.names(_PREFIX)


def receipted(blobs: Blobs, names: Sequence[str]) -> Iterator[tuple[str, list[Entry]]]:
    """Those of the receipts that can be read whole, each with its versions."""
    for group in in_groups(names, _RECEIPTS_AT_ONCE):
        for name, content in blobs.read(dict.fromkeys(group, 0)).items():
            yield name, [Entry(*fields) for fields in from_json(content)]


class Sweeper:
    """One replica's progress with one collection's receipts."""

    def __init__(self, tables: Tables) -> None:
        self._tables, self._blobs = tables, Blobs(tables)
        self._noticed: list[str] = []
        self._judged: list[str] = []
        self._dead: list[str] = []
        self._rebuilt: list[tuple[int, int]] = []
        """The generation being built in each of the last rounds, and its number of blobs."""

    def _not_current(self, receipts: Sequence[str]) -> set[str]:
        entries = [entry for _, named in receipted(self._blobs, receipts) for entry in named]
        dead = {entry.version for entry in entries}
        for keys in in_groups(sorted({entry.key for entry in entries}), KEYS_AT_ONCE):
            for page in self._tables.pages(among("key", keys)):
                dead.difference_update(entry.version for entry in page)
        return dead

    def _end_dead_rebuild(self) -> None:
        """One that has written nothing for some rounds has lost its replica."""
        connection = self._tables.connection
        generations, blobs = Generations(self._tables, connection.tables()), 0
        if number := generations.pending:
            with suppress(NotFoundError, UnavailableError):  # it died before its tables were ready
                table = generations.of(number).blobs
                blobs = connection.query(table, "", ["count(*)"])[0]["count(*)"]
            self._rebuilt = [*self._rebuilt, (number, blobs)][-_IDLE_ROUNDS:]
            if self._rebuilt == [(number, blobs)] * _IDLE_ROUNDS and generations.stop_pending():
                generations = generations.again()
        generations.tidy()

    def sweep(self) -> None:
        """One round. The next must start ROUND_SECONDS after this one ends, or later."""
        self._end_dead_rebuild()
        self._blobs.delete([name for version in self._dead for name in blob_names(version)])
        self._blobs.delete(self._judged)
        groups = in_groups(self._noticed, _RECEIPTS_AT_ONCE)
        dead = [version for group in groups for version in self._not_current(group)]
        noticed = set(receipt_names(self._blobs)).difference(self._noticed)
        self._dead, self._judged, self._noticed = dead, self._noticed, sorted(noticed)
