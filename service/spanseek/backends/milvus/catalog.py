"""The collections in one Milvus database.

A collection exists while its *head* does: an empty table, made last, whose description names the
tables that hold it. Every request lists the tables, so replicas need not tell each other anything.
"""

import json
import logging
import re
import secrets
import threading
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from spanseek.backends.milvus.address import Address
from spanseek.backends.milvus.backend import MilvusBackend
from spanseek.backends.milvus.boundcache import BoundCache
from spanseek.backends.milvus.connection import Connection
from spanseek.backends.milvus.generations import Generations
from spanseek.backends.milvus.stored import Stored, save_manifest
from spanseek.backends.milvus.sweeping import ROUND_SECONDS, Sweeper
from spanseek.backends.milvus.tables import Tables, claim, note_of, stem_of
from spanseek.backends.milvus.writing import write_versions
from spanseek.model.backend import ItemBatch
from spanseek.model.errors import FORMAT, name_taken, require_known_format
from spanseek.model.manifest import Manifest
from spanseek_client import NotFoundError, SpanseekError, UnavailableError

log = logging.getLogger("spanseek")

_STEM = r"spanseek_\w+_[0-9a-f]{16}"
_DOOMED = "doomed"
_UID = "[0-9a-f]{12}"


def _head_of(name: str) -> str:
    return f"{stem_of(name)}_head"


class MilvusCatalog:
    """With `nprobe`, new collections get an inverted file, and searches scan that many lists."""

    in_process = False

    def __init__(self, address: Address, nprobe: int | None = None, shards: int = 1) -> None:
        self._connection, self._nprobe, self._shards = Connection(address), nprobe, shards
        self._names: dict[str, str] = {}
        self._opened: dict[str, Stored] = {}
        self._sweepers: dict[str, Sweeper] = {}
        self._bounds = BoundCache()
        self._closing = threading.Event()
        self._sweeping = threading.Thread(target=self._keep_sweeping, daemon=True)
        self._sweeping.start()

    def _tables(self, pattern: str) -> list[str]:
        return [table for table in self._connection.tables() if re.fullmatch(pattern, table)]

    def _head(self, table: str) -> dict[str, Any] | None:
        note = note_of(self._connection, table)
        return None if note is None else dict(json.loads(note))

    def names(self) -> list[str]:
        known, names = self._names, {}
        for table in self._tables(f"{_STEM}_head"):
            if table in known:
                names[table] = known[table]
            elif head := self._head(table):
                names[table] = head["name"]
        self._names = names
        return sorted(names.values())

    def _located(self, name: str, existing: set[str]) -> tuple[Tables, bool] | None:
        """A collection's tables, and whether its index is an inverted file.

        A deletion marks the tables before it drops their head, and drops the mark last. So while
        the items are there with no mark, the head still names them.
        """
        if _head_of(name) in existing and (stored := self._opened.get(name)):
            generations = Generations(stored.tables, existing)
            if stored.tables.prefix + _DOOMED not in existing and generations.holds_collection:
                return generations.of(generations.in_force), stored.inverted
        if _head_of(name) not in existing or (head := self._head(_head_of(name))) is None:
            self._opened.pop(name, None)
            return None
        require_known_format(head["format"], f"collection {name!r} in Milvus")
        generations = Generations(Tables(self._connection, name, head["uid"]), existing)
        return generations.of(generations.in_force), head["index"] == "ivf"

    def _open(self, name: str) -> MilvusBackend | None:
        since = self._connection.now()  # first, so that its time tick comes sooner
        existing = self._connection.tables()
        if (located := self._located(name, existing)) is None:
            return None
        stored = self._opened.get(name)
        if stored is None or stored.tables != located[0]:
            stored = self._opened[name] = Stored(*located, self._nprobe)
        stored.refresh(existing)
        return MilvusBackend(stored, self._bounds, since, existing)

    def get(self, name: str) -> MilvusBackend | None:
        with suppress(NotFoundError):  # a rebuild may have dropped the tables that were listed
            return self._open(name)
        return self._open(name)

    def create(self, manifest: Manifest, parts: Iterable[ItemBatch] = ()) -> MilvusBackend:
        name, inverted = manifest.settings.name, self._nprobe is not None
        if _head_of(name) in self._connection.tables():
            raise name_taken(name)
        tables = Tables(self._connection, name, secrets.token_hex(6))
        try:
            tables.create(manifest, inverted, self._shards)
            save_manifest(tables, manifest)
            stored = Stored(tables, inverted, self._nprobe)
            for records, rows in parts:
                write_versions(stored, records, [rows], stored.entries_of(records))
            begun = self._tables(rf"{stem_of(name)}_{_UID}_[a-z0-9]+")
        except BaseException as error:
            with suppress(SpanseekError):
                self._drop_all(tables.prefix)
            if isinstance(error, NotFoundError) and self._head(_head_of(name)):
                raise name_taken(name) from None  # the replica that came first took them away
            raise
        index = "ivf" if inverted else "flat"
        head = json.dumps({"format": FORMAT, "name": name, "uid": tables.uid, "index": index})
        won = claim(self._connection, _head_of(name), head)
        with suppress(SpanseekError):  # the losers' tables, and any that a crash left
            for table in begun:
                if table.startswith(tables.prefix) != won:
                    self._connection.call("drop_collection", table)
        if not won:
            raise name_taken(name)
        self._opened[name] = stored
        return MilvusBackend(stored, self._bounds)

    def _drop_all(self, prefix: str) -> None:
        for table in sorted(self._tables(f"{prefix}[a-z0-9]+"), key=lambda t: t.endswith(_DOOMED)):
            self._connection.call("drop_collection", table)

    def _finish_drops(self, stem: str) -> None:
        """Drop the tables of collections whose deletion got as far as their heads."""
        for mark in self._tables(f"{stem}_{_UID}_{_DOOMED}"):
            own, uid, _ = mark.rsplit("_", 2)
            heads = map(self._head, self._tables(f"{own}_head"))
            if not any(head and head["uid"] == uid for head in heads):
                self._drop_all(mark.removesuffix(_DOOMED))

    def drop(self, name: str) -> bool:
        if located := self._located(name, self._connection.tables()):
            claim(self._connection, located[0].prefix + _DOOMED, "")
            self._connection.call("drop_collection", _head_of(name))
            self._opened.pop(name, None)
        self._finish_drops(stem_of(name))
        return located is not None

    def sweep(self) -> None:
        """One round of reclaiming space, in every collection."""
        self._finish_drops(_STEM)
        names, existing, sweepers = self.names(), self._connection.tables(), {}
        for name in set(self._opened).difference(names):
            self._opened.pop(name, None)
        for name in names:
            try:
                if not self._closing.is_set() and (located := self._located(name, existing)):
                    tables = located[0]
                    if stored := self._opened.get(name):
                        self._bounds.maintain(stored, self._stop_if_closing)
                    sweepers[tables.items] = self._sweepers.get(tables.items) or Sweeper(tables)
                    sweepers[tables.items].sweep()
            except SpanseekError as error:
                log.warning("could not reclaim space in collection %r: %s", name, error)
        self._sweepers = sweepers

    def _stop_if_closing(self) -> None:
        if self._closing.is_set():
            raise UnavailableError("the server is stopping")

    def _keep_sweeping(self) -> None:
        while not self._closing.wait(ROUND_SECONDS):
            try:
                self.sweep()
            except Exception as error:
                log.warning("could not reclaim space in Milvus: %s", error)

    def check_writable(self) -> None:
        self.check_ready()

    def check_ready(self) -> None:
        self._connection.tables()

    def close(self) -> None:
        self._closing.set()
        self._sweeping.join(5)
        self._connection.close()
